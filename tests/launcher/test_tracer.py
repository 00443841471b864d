"""A trace holds what the simulated radios radiated, and leaves the run as it was."""

import csv

import numpy as np
import pytest

import launcher
import underlay
from agents.monitor.history import gather
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.trial import Experiment, play, run_to_end, stage
from protocol.codec import encode
from underlay import Options, Timing
from underlay.errors import InputError
from underlay.problem.network import objective_value

QUICK = Options(objective="rate", search="off", tol=1e-3)
NETWORK = underlay.example()
STATIONS = NETWORK.replace(
    H=NETWORK.dense_channels().reshape(4, 4, 2, 2)[:, [0, 1, 2, 2]],
    G=NETWORK.G[:, :, [0, 1, 2, 2]],
    epsilon=NETWORK.epsilon[:, :, [0, 1, 2, 2]],
    max_power=NETWORK.max_power[[0, 1, 2, 2]],
    G_true=None,
    station=[0, 1, 2, 2],
)


@pytest.mark.parametrize("snapshot", [NETWORK, STATIONS], ids=["links", "stations"])
@pytest.mark.parametrize("timing", [Timing(), Timing(duration_s=2)], ids=["converged", "timed"])
def test_a_trace_ends_with_the_result(snapshot, timing):
    (trial,) = launcher.simulate(snapshot, QUICK, timing, delay_s=(0.001, 0.005), loss=0.05)
    trace, result = trial.trace, trial.result
    assert trial.failure is None
    assert trace["objective"][-1] == pytest.approx(result.objective_value, rel=1e-9)
    assert trace["load"][-1] == pytest.approx((result.worst_case_w.sum(axis=1) / result.limit_w).max())
    assert trace["load"].max() == pytest.approx(trial.peak_load)
    assert all((np.diff(trace[name]) >= 0).all() for name in ("time_s", "messages", "bytes"))
    assert 0 < trace["messages"][-1] <= result.messages


def test_tracing_changes_nothing():
    experiment = Experiment(NETWORK, QUICK, Timing(lease_s=1.0), NetworkConditions(0.1), faults=None)
    assert play(experiment, 3, traced=True) == play(experiment, 3)
    assert play(experiment, 3).trace is None


def test_the_end_of_a_lease_is_a_row():
    crash = Fault("crash", 0.5, 4.0, ("link-0",))
    world, _ = stage(Experiment(NETWORK, QUICK, Timing(lease_s=1.0), faults=[crash]), 0, traced=True)
    world.run(0.49)
    covariances = gather(NETWORK, world.monitor.on_air())[0]
    covariances[0] = 0
    world.run(0.6)
    end = world.safety._ends[0]
    run_to_end(world)
    trace = world.tracer.trace(ended=True)
    (row,) = np.flatnonzero(trace["time_s"] == end)
    assert 0.5 < end < 1.6
    assert trace["objective"][row] == pytest.approx(objective_value(NETWORK, covariances, "rate"))
    assert trace["load"][row] < trace["load"][row - 1]


def test_bytes_are_those_of_the_delivered_frames(monkeypatch):
    world, _ = stage(Experiment(NETWORK, QUICK, Timing(), NetworkConditions(0.2, 0.2)), 0, traced=True)
    publish, sizes, delivered = world._publish, {}, []

    def measure(topic, message):
        sizes.setdefault(id(message), (message, set()))[1].add(len(encode(topic, message)))
        publish(topic, message)

    monkeypatch.setattr(world, "_publish", measure)
    world.tap = lambda message, receiver: delivered.append(sizes[id(message)][1])
    run_to_end(world)
    last = world.tracer.trace(ended=True)[-1]
    counted = delivered[: last["messages"]]
    assert sum(map(min, counted)) <= last["bytes"] <= sum(map(max, counted))


def test_the_command_writes_each_seeds_rows(cli, tmp_path):
    arguments = "simulate --objective rate --search off --tol 1e-3 --delay 5 --runs 2 --seed 4 --jobs 1"
    cli(*arguments.split(), "--trace", "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert list(rows[0]) == ["run", "time_s", "messages", "bytes", "objective", "load"]
    assert {row["run"] for row in rows} == {"4", "5"}
    (trial,) = launcher.simulate(NETWORK, QUICK, delay_s=0.005, seed=5)
    assert [float(row["objective"]) for row in rows if row["run"] == "5"] == trial.trace["objective"].tolist()
    assert "--force" in cli("simulate", "--trace", "trace.csv", status=2).stderr


@pytest.mark.parametrize(
    "bad", [{"loss": "20%"}, {"delay_s": (1, 2, 3)}, {"delay_s": "soon"}, {"runs": 0}, {"timing": 3}]
)
def test_bad_arguments_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        launcher.simulate(NETWORK, **bad)
