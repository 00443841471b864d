"""Settles the options that are left to Underlay, for `solve` and for the plan of a run alike."""

from dataclasses import replace

from underlay.algorithms import load_algorithm
from underlay.errors import InputError
from underlay.problem.diagnosis import require_targets
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.slicing import floors_of
from underlay.problem.snapshot import Snapshot


def in_effect(options: Options, snapshot: Snapshot, has_start: bool) -> Options:
    """Return the options with `auto` read as the algorithm asks. From a given start, `auto` is no search."""
    require_targets(snapshot, options.objective)
    kind = load_algorithm(options.algorithm)
    options = options.from_start(has_start or not kind.search)
    schedule = kind.schedule
    if floors_of(snapshot, options) is not None:
        if not kind.targets:
            raise InputError(
                f"The algorithm {kind.__name__} does not pursue rate targets, which min_rate and the "
                "objectives maxmin and power need. Use best-response, or an algorithm with `targets = True`."
            )
        # With one receive antenna these objectives have no optimum but the global one.
        if snapshot.rx_antennas.max() == 1 and not OBJECTIVES[options.objective].has_terms:
            options = options.from_start(True)
        schedule = "jacobi" if schedule == "auto" else schedule  # no turn order makes multipliers converge
    return replace(options, schedule=schedule) if options.schedule == "auto" else options
