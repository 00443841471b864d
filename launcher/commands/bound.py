"""`underlay bound`"""

import json
from typing import Annotated

import typer

from launcher.commands.output import AsJson
from launcher.commands.reading import ChannelFile, Reading, with_reading
from launcher.errors import RunError
from launcher.table import MAX_ROWS, columns
from underlay.problem.network import link_rate_bits
from underlay.problem.options import Budgets


@with_reading
def command(
    snapshot: ChannelFile,
    objective: Annotated[
        str | None, typer.Option(metavar="maxmin|power", show_default="power if there is a min_rate")
    ] = None,
    budgets: Annotated[
        Budgets, typer.Option(help="Share each limit, or keep the file's budgets.")
    ] = "shared",
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Prove the optimum of maxmin or power, where each receiver has one antenna."""
    from underlay.bound.optimum import NotProven, bound  # CVXPY takes a second, which `--help` should not

    network = reading.load(snapshot)
    try:
        found = bound(network, objective, budgets)
    except NotProven as error:
        raise RunError(f"No proof was found. {error}") from None
    rates, powers = link_rate_bits(network, found.Q), found.Q.trace(axis1=1, axis2=2).real
    if as_json:
        figures = {key: value for key, value in vars(found).items() if key != "Q"}
        print(json.dumps(figures | {"rate_bits": rates.tolist(), "power_w": powers.tolist()}))
    else:
        rows = [(k, f"{rates[k]:.4f}", f"{powers[k]:.4g}") for k in range(min(network.links, MAX_ROWS))]
        more = f"\n... and {network.links - MAX_ROWS} more with --json" * (network.links > MAX_ROWS)
        print(columns(("link", "rate (bit/s/Hz)", "power (W)"), rows) + more, end="\n\n")
        if found.unreached:
            print(f"No channel reaches these links, which are left out: {str(found.unreached)[1:-1]}.")
        if found.optimum is None:
            print(f"The targets cannot all be met. The largest common share of them is {found.share:.2%}.")
        elif found.objective == "power":
            print(f"Least power: {found.optimum:.6g} W. No design needs less than {found.proven:.6g} W.")
        else:
            title = "rate" if (network.weights == 1).all() else "rate / weight"
            print(f"Least {title}: {found.optimum:.6g} bit/s/Hz. No design has more than {found.proven:.6g}.")
    raise typer.Exit(3 if found.optimum is None else 0)
