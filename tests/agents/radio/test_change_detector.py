"""Radios whose R is the mean of a few samples, in the simulator."""

import numpy as np
import pytest

import underlay
from launcher.simulator.faults import Fault
from launcher.simulator.trial import Experiment, stage
from underlay import Options, Timing


def world_of(options, samples, timing=None, faults=()):
    world, _ = stage(Experiment(underlay.example(), options, timing or Timing(), faults=faults), seed=0)
    for host in world.hosts.values():
        host.noisy_samples = samples
    return world


@pytest.mark.parametrize(
    "options", [Options(paper=True), Options(search="off"), Options(budgets="fixed", search="off")]
)
def test_noisy_measurements_fall_quiet_within_three_times_the_sweeps(options):
    exact, noisy = (world_of(options, samples) for samples in (0, 1000))
    exact.run(60)
    noisy.run(60)
    assert noisy.result().status == "converged"
    assert noisy.result().sweeps <= 3 * exact.result().sweeps
    assert noisy.result().utility > 0.99 * exact.result().utility


@pytest.mark.parametrize("samples", [0, 1000])
def test_a_quiet_network_answers_an_interferer_and_falls_quiet_again(samples):
    interferer = Fault("interferer", 10, 100, ("link-0",), size=1000)
    world = world_of(Options(search="off"), samples, Timing(duration_s=60), [interferer])
    links = [host for name, host in world.hosts.items() if name.startswith("link")]
    world.run(9.9)
    before = links[0].agent.transmitter.beams.total
    assert max(host.last_move for host in links) < 2
    world.run(20)
    assert 10 < max(host.last_move for host in links) < 13
    assert (
        np.linalg.matrix_rank(before, 1e-3) == 2
        and np.linalg.matrix_rank(links[0].agent.transmitter.beams.total, 1e-3) == 1
    )
