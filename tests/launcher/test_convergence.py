"""The objective on the air against time, as the report and the live page draw it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import launcher
from agents.monitor.history import History
from agents.monitor.outcome import view
from launcher.report.convergence import from_reports
from launcher.report.data import ReportData, read_report_data
from launcher.report.page import render
from launcher.simulator.faults import Fault
from launcher.simulator.trial import Experiment, stage
from underlay import Options, Timing, example, generate, save_result, solve
from underlay.problem.network import link_rate_bits
from underlay.results.airlog import Emission, log_path
from underlay.results.merit import merit_of

FAIR = Options(objective="fair", search="off", tol=1e-3)
ALL_BUT_2 = (np.arange(4) != 2)[:, None, None]


def mean_of_those_on_air(covariances):
    rates = link_rate_bits(example(), covariances)[covariances.any(axis=(1, 2))]
    return np.exp(np.log(rates).mean())


@pytest.fixture
def logged(tmp_path):
    """A run of 4 s at a tenth of the power and then all of it. Link 2's lease ends at 2 s, for a second."""
    result = replace(solve(example(), FAIR), seconds=4.0)
    save_result(result, tmp_path)
    log_path(tmp_path, 0).parent.mkdir()
    for k, q in enumerate(result.Q):
        lines = [(100.0, 102.0, 0.1 * q), (101.0, 102.0 if k == 2 else 105.0, q), (103.0, 105.0, q)]
        lines.append((103.9 + k / 100, None, 0 * q))
        log_path(tmp_path, k).write_bytes(b"".join(Emission(t, end, 0, q).line() for t, end, q in lines))
    return result


def test_the_report_draws_what_the_air_logs_hold(logged, tmp_path):
    data = read_report_data(tmp_path, with_baselines=False)
    seconds, figures = data.logged
    expected = [mean_of_those_on_air(scale * logged.Q) for scale in (0.1, 1, ALL_BUT_2, 1)]
    assert (seconds[:4].tolist(), seconds[-1]) == ([0, 1, 2, 3], 4)
    assert figures[:4] == pytest.approx(expected)
    assert figures[4:] == pytest.approx(logged.objective_value)  # the halt is no loss
    assert b"Geometric mean rate over time, from the air logs" in render(data)


def test_a_damaged_log_counts_up_to_the_damage(logged, tmp_path):
    first, *_ = log_path(tmp_path, 1).read_bytes().splitlines(keepends=True)
    log_path(tmp_path, 1).write_bytes(first + b"nonsense\n")
    figures = read_report_data(tmp_path, with_baselines=False).logged.figures
    assert figures[0] == pytest.approx(mean_of_those_on_air(0.1 * logged.Q)) and figures.min() > 0.1


def test_a_run_without_a_primary_and_one_of_release_1_end_on_their_results(tmp_path):
    launcher.run(generate("c1", 2, primaries=0), Options(search="off", tol=1e-3), out=tmp_path / "free")
    shutil.copytree(Path(__file__).parents[1] / "formats" / "run-1", tmp_path / "old")
    for name in ("free", "old"):
        data = read_report_data(tmp_path / name, with_baselines=False)
        assert data.logged.figures[0] > data.logged.figures[-1] == pytest.approx(data.result.sum_mse)


@pytest.fixture(scope="module")
def crashed():
    """A simulated run, some time after link 2 has died."""
    crash = Fault("crash", 0.5, 9.0, ("link-2",))
    world, _ = stage(Experiment(example(), FAIR, Timing(lease_s=1.0), faults=[crash]), 0)
    world.run(4.0)
    return world


def test_an_absent_link_does_not_take_the_live_mean_to_zero(crashed):
    now = view(crashed.monitor, crashed.hosts["monitor"].clock.read(crashed.now))
    result, curve = now.result, from_reports(now.result)
    assert result.lost == (2,)
    by_sweep = merit_of(result).from_utility(np.array([frame.value for frame in result.trace.frames]))
    assert by_sweep[-1] == pytest.approx(result.objective_value)
    assert curve.figures[-1] == pytest.approx(result.objective_value)
    assert curve.seconds[-1] == result.seconds
    page = render(ReportData("net", result, now.links, now.head, running=True), live=True)
    assert b"over time, as the links report it" in page


def test_changes_count_without_a_turn_and_take_little_room(crashed):
    history, status = History(example(), "rate"), replace(crashed.monitor.on_air()[0], turn=0, epoch=0)
    full = np.frombuffer(status.covariance, complex)
    for n in range(1, 5001):
        history.turn(0, replace(status, covariance=(full * n / 5000).tobytes()), 4, n / 100)
    seconds, values = np.array(history.trace.on_air).T
    assert not history.trace.frames and 100 < len(seconds) < 600
    assert (np.diff(values) > 0).all() and seconds[-1] == 50


def test_the_end_of_a_burst_is_drawn_at_its_own_time(crashed):
    history, status = History(example(), "rate"), crashed.monitor.on_air()[0]
    full = np.frombuffer(status.covariance, complex)
    for seconds, scale in ((0.0, 0), (1.0, 0.1), (1.0001, 0.5), (1.0002, 1), (2.0, 1), (3.0, 1)):
        history.turn(0, replace(status, covariance=(scale * full).tobytes()), 4, seconds)
    assert [seconds for seconds, _ in history.trace.on_air] == [1.0, 1.0002]
