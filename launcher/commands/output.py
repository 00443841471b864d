"""Where a result goes: its folder, the terminal, and the exit status."""

import json
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from launcher.commands.groups import option_group
from launcher.table import describe
from underlay.results.claiming import claimed, new_folder, require_usable
from underlay.results.result import Result

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


@dataclass(frozen=True)
class Output:
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder.", show_default="runs/<time>")
    ] = None
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier run in that folder.")] = False
    as_json: AsJson = False

    def __post_init__(self) -> None:
        if self.out:
            require_usable(self.out, self.force)

    def claimed(self) -> AbstractContextManager[Path]:
        return claimed(self.out or new_folder(Path("runs")), self.force)


def conclude(result: Result, folder: Path, as_json: bool) -> NoReturn:
    """Print a result, and exit with its status."""
    if as_json:  # the file's own words, which also seal the air logs
        print(json.dumps(json.loads((folder / "summary.json").read_bytes())), flush=True)
    else:
        print(f"{describe(result)}\n\nWritten to {folder}", flush=True)
    succeeded = result.status in ("converged", "ran_duration") and result.targets_met
    raise typer.Exit(1 if result.failed else 0 if succeeded else 3)


with_output = option_group("output", Output)
