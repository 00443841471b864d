"""One run of a study on the simulator."""

import numpy as np

from launcher.simulator.faults import NetworkConditions
from launcher.simulator.trial import Experiment, run_to_end, stage
from launcher.studies.traces import COSTS, thinned
from underlay.arrays import Reals
from underlay.problem.network import objective_value
from underlay.problem.options import Options
from underlay.problem.snapshot import Snapshot
from underlay.problem.timing import Timing
from underlay.results.merit import merit_of
from underlay.results.result import Result


def simulated(
    snapshot: Snapshot, options: Options, conditions: NetworkConditions, seed: int
) -> tuple[Result, Reals]:
    """Return the result, and the trace as a study keeps it. That begins with the silence before the run."""
    world, _ = stage(Experiment(snapshot, options, Timing(), conditions), seed, traced=True)
    run_to_end(world)
    changes, result = world.conclude()
    values = np.r_[objective_value(snapshot, 0 * result.Q, options.objective), changes["objective"]]
    merit = merit_of(result)
    columns = [np.r_[0, changes[name]] for name in (*COSTS, "load")]
    return result, thinned(np.stack([*columns, merit.objective.shown(values, merit.streams)], axis=1))
