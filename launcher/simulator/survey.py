"""A different small network, and different options, for each seed: the search for faults of the protocol."""

import random
from dataclasses import replace

import numpy as np

from launcher.simulator.faults import NetworkConditions
from launcher.simulator.reckless import RECKLESS
from launcher.simulator.trial import Experiment
from underlay.models import generate
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.schedules import SCHEDULES
from underlay.problem.snapshot import Snapshot
from underlay.problem.timing import Timing

STEPS = 4
DRIFT = 0.1
STATION_SHARE, ANTENNA_SHARE = 0.2, 0.1
RECKLESS_SHARE, TARGET_SHARE = 0.08, 0.15
SUMS = [name for name, kind in OBJECTIVES.items() if kind.has_terms]


def draw_experiment(seed: int) -> Experiment:
    """Return two to four links, with random faults, under any schedule, objective and kind of budgets."""
    chance = random.Random(f"experiment {seed}")
    motion = chance.choices(("still", "jumping", "drifting"), (80, 10, 10))[0]
    paper = chance.random() < 0.3
    options = Options(
        algorithm=_draw_algorithm(seed),
        paper=paper,
        objective=Options.objective if paper else chance.choice((Options.objective, *SUMS)),
        search="off" if paper else chance.choice(("off", "off", "off", 3, 3, 6, 6, 30)),
        seed=seed,
        tol=chance.choice((1e-6, 1e-4, 1e-4, 1e-4)),  # a long, slow tail adds little but time
        budgets=chance.choice(("shared", "shared", "shared", "fixed")),
        schedule=chance.choice(tuple(SCHEDULES)),
    )
    timing = Timing(
        lease_s=None if chance.random() < 0.15 else 1.0,
        step_interval_s=chance.choice((0.02, 0.5)),
        drift=DRIFT if motion == "drifting" else None,
    )
    conditions = NetworkConditions(delay_s=(1e-4, chance.choice((1e-4, 5e-3))))
    experiment = Experiment(_draw_network(chance, seed, motion), options, timing, conditions, faults=None)
    return _with_targets(experiment, seed)


def _with_targets(experiment: Experiment, seed: int) -> Experiment:
    """Give some experiments any objective, and floors that range from idle to out of reach."""
    chance, (snapshot, options) = random.Random(f"targets {seed}"), (experiment.snapshot, experiment.options)
    if chance.random() >= TARGET_SHARE or options.algorithm != Options.algorithm:
        return experiment
    objective = OBJECTIVES[chance.choice((*OBJECTIVES, *(name for name in OBJECTIVES if name not in SUMS)))]
    if not objective.levelled or chance.random() < 0.3:
        most = 10 ** chance.uniform(-1, 0.7)
        floors = [most * chance.choice((0, 0.5, 1, 1)) for _ in range(snapshot.links - 1)]
        snapshot = snapshot.replace(min_rate=[most, *floors])
    return replace(experiment, snapshot=snapshot, options=replace(options, objective=objective.name))


def _draw_algorithm(seed: int) -> str | type:
    chance = random.Random(f"algorithm {seed}")  # a stream of its own, so that no other draw depends on it
    return chance.choice(RECKLESS) if chance.random() < RECKLESS_SHARE else Options.algorithm


def _draw_network(chance: random.Random, seed: int, motion: str) -> Snapshot:
    """In a series the channels are drawn anew at each step, or the primaries' grow by all of `DRIFT`."""
    links, primaries = chance.choice((2, 3, 3, 4)), chance.choice((1, 1, 2))
    steps = 1 if motion == "still" else STEPS
    draws = [generate("c1", links, STEPS * seed + step, primaries=primaries) for step in range(steps)]
    # Some links do not hear some others, and not always both ways round.
    audible = np.array([[k == j or chance.random() < 0.8 for j in range(links)] for k in range(links)])
    channels = np.array(
        [each.dense_channels().reshape(links, links, *each.blocks.shape[-2:]) for each in draws]
    )
    estimates = np.concatenate([each.G for each in draws])
    radii = np.concatenate([each.epsilon for each in draws])
    if motion == "drifting":
        estimates = estimates[:1] * (1 + DRIFT) ** np.arange(steps).reshape(-1, 1, 1, 1, 1)
        radii = radii[[0] * steps]
    # In some networks the last two links share a transmitter, and in some each antenna has a limit.
    station = np.minimum(np.arange(links), links - 1 - (chance.random() < STATION_SHARE))
    audible |= station[:, None] == station
    estimates, radii, power = estimates[:, :, station], radii[:, :, station], draws[0].max_power[station]
    outward = 1 + radii / np.linalg.norm(estimates, axis=(3, 4))
    return Snapshot(
        (channels * audible[..., None, None])[:, :, station],
        estimates,
        G_true=estimates * outward[..., None, None],  # on the edge of each error set
        epsilon=radii,
        noise_power=draws[0].noise_power,
        max_power=power,
        interference_limit=draws[0].interference_limit,
        station=station,
        weights=[chance.choice((1.0, 1.0, 0.5, 2.0)) for _ in range(links)],
        antenna_power=0.6 * power.min() if chance.random() < ANTENNA_SHARE else None,
    )
