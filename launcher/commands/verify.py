"""`underlay verify`"""

import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from launcher.commands.output import AsJson
from launcher.commands.reading import Reading, with_reading
from launcher.table import MAX_ROWS
from underlay.results.certificate import CANNOT_TELL, CLAIM, Certificate, verify
from underlay.results.limits import percent


@with_reading
def command(
    snapshot: Annotated[Path, typer.Argument(help="The channels and limits to check against.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Recompute from a run's files that every primary was protected, at every instant."""
    network = reading.load(snapshot)
    found = verify(network, folder)
    if as_json:
        fields = (asdict(found) | {"verdict": found.verdict}).items()
        print(
            json.dumps({k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields})
        )
    else:
        print("\n".join(_account(found, network.primaries)))
    raise typer.Exit(int(bool(found.faults)))


def _account(found: Certificate, primaries: int) -> Iterator[str]:
    yield f"Sum-MSE {found.sum_mse:.5f}. The result uses at most {percent(found.final_load)} of a limit."
    gaps = [each.removeprefix(CANNOT_TELL) for each in found.faults if each.startswith(CANNOT_TELL)]
    if found.air_events and not gaps:
        peak = percent(found.peak_load)
        yield f"Over {found.air_events} changes on the air, the peak was {peak} of a limit."
        if found.true_peak_load is not None:
            yield f"The true channels carried at most {percent(found.true_peak_load)} of a limit."
    yield from (f"FAULT: {fault}" for fault in found.faults if not fault.startswith(CANNOT_TELL))
    if gaps:
        yield "The evidence is incomplete, so this check cannot tell what was on the air:"
        yield from (f"  {gap}" for gap in gaps[:MAX_ROWS])
    yield from found.caveats
    if found.faults:
        return
    if not primaries:
        yield "The snapshot has no primary."
    elif found.air_events:
        yield "Every primary is protected."
        yield textwrap.fill(f"{CLAIM} The air logs are the links' own account, by clocks that agree.", 100)
    else:
        yield "Every primary is protected by this result, for every channel within the stated radii."
        yield "The folder records no time on the air."
