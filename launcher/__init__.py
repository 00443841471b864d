"""The command line, and the public API for work in many processes: `run`, `simulate` and `solve_each`."""

from typing import TYPE_CHECKING

from launcher.errors import RunError

if TYPE_CHECKING:
    from launcher.local.launch import run
    from launcher.simulator.batch import simulate
    from launcher.studies.each import solve_each

__all__ = ["RunError", "run", "simulate", "solve_each"]


def __getattr__(name: str) -> object:
    # The command must set up its environment before anything loads NumPy.
    if name == "run":
        from launcher.local.launch import run

        return run
    if name == "simulate":
        from launcher.simulator.batch import simulate

        return simulate
    if name == "solve_each":
        from launcher.studies.each import solve_each

        return solve_each
    raise AttributeError(f"module 'launcher' has no attribute {name!r}")
