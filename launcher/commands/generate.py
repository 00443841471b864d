"""`underlay generate`"""

from pathlib import Path
from typing import Annotated

import typer

from launcher.commands.destination import Force, Sparse, writing, written
from launcher.commands.reading import MinRate, MinSinr, targets_given
from underlay import files
from underlay.files.units import watts
from underlay.models import PRESETS, generate


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The snapshot to write, a .npz file.")],
    preset: Annotated[str, typer.Option(metavar="|".join(PRESETS), help="The kind of network.")] = "c1",
    links: Annotated[int | None, typer.Option(metavar="K", show_default="the preset's")] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same fading.")] = 0,
    count: Annotated[int, typer.Option(metavar="N", help="Independent networks, for `solve --each`.")] = 1,
    snr_db: Annotated[float, typer.Option(help="Of a direct path at full power, before fading.")] = 15.0,
    limit: Annotated[
        str, typer.Option("--interference-limit", "--limit", metavar="POWER", help="Of each primary.")
    ] = "4e-7",
    max_power: Annotated[
        str, typer.Option(metavar="POWER", help="Of each transmitter, such as 23dBm.")
    ] = "1 W",
    rho: Annotated[float, typer.Option(help="The size of the estimates' error: ε² = rho ‖G‖².")] = 0.05,
    antennas: Annotated[
        tuple[int, int, int] | None,
        typer.Option(
            metavar="M N L", help="Transmit, receive and primary antennas.", show_default="the preset's"
        ),
    ] = None,
    primaries: Annotated[int | None, typer.Option(metavar="P", show_default="the preset's")] = None,
    stations: Annotated[
        int | None,
        typer.Option(metavar="S", help="Of the preset cellular.", show_default="one for three links"),
    ] = None,
    min_rate: MinRate = None,
    min_sinr_db: MinSinr = None,
    sparse: Sparse = None,
    force: Force = False,
) -> None:
    """Draw a snapshot from the paper's channel model, with its geometry or another."""
    with writing(out, force, ".npz"):
        snapshot = generate(
            preset,
            links,
            seed,
            snr_db=snr_db,
            limit_w=watts("--interference-limit", limit),
            rho=rho,
            max_power_w=watts("--max-power", max_power),
            antennas=antennas,
            primaries=primaries,
            stations=stations,
            count=count,
            **targets_given(min_rate, min_sinr_db),
        )
        files.save(snapshot, out, sparse=sparse)
    print(written(snapshot, out))
