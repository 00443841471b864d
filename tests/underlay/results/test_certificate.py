"""The certificate must find each way in which a run folder can be wrong."""

from dataclasses import replace

import numpy as np
import pytest

import underlay
from underlay import InputError
from underlay.results.airlog import Emission, log_path
from underlay.results.limits import LimitChange
from underlay.results.trace import Trace


@pytest.fixture
def result(tmp_path):
    result = underlay.solve(underlay.example())
    underlay.save_result(result, tmp_path)
    return result


def write_logs(folder, logs):
    log_path(folder, 0).parent.mkdir()
    for link, emissions in enumerate(logs):
        log_path(folder, link).write_bytes(
            b"".join(Emission(t, until, *step or [0], q).line() for t, until, q, *step in emissions)
        )


def test_a_true_result_passes(result, tmp_path):
    found = underlay.verify(result.snapshot, tmp_path)
    assert found.faults == ()
    assert found.sum_mse == pytest.approx(result.sum_mse)
    assert 0.99 < found.final_load <= 1 + 1e-9


@pytest.mark.parametrize(
    ("key", "factor", "fault"),
    [
        ("Q", 1.01, "exceeds a primary's limit"),
        ("F", 1.01, "not F Fᴴ"),
        ("W", 1.5, "not the MMSE receiver"),
        ("budgets", 1.01, "budgets exceed"),
        ("budgets", 0.9, "exceeds its budget"),
        ("sum_mse", 0.99, "not what F and W achieve"),
        ("Q", np.nan, "NaN"),
    ],
)
def test_a_changed_result_is_found(result, tmp_path, key, factor, fault):
    arrays = dict(np.load(tmp_path / "result.npz"))
    np.savez(tmp_path / "result.npz", **arrays | {key: arrays[key] * factor})
    assert any(fault in each for each in underlay.verify(result.snapshot, tmp_path).faults)


@pytest.mark.parametrize(("lease_end", "safe"), [(2.0, True), (3.5, False), (None, False)])
def test_a_brief_overlap_on_the_air_is_found(result, tmp_path, lease_end, safe):
    """Link 1 takes over link 0's load at t = 3. That is safe only if link 0's lease has ended by then."""
    loads, q = result.worst_case_w[0], result.Q
    first, second, *others = np.argsort(-loads)
    logs = {k: [(1.0, None, q[k])] for k in others}
    logs[first] = [(1.0, lease_end, q[first]), (4.0, None, 0 * q[first])]
    logs[second] = [(1.0, None, q[second]), (3.0, None, q[second] * (1 + loads[first] / loads[second]))]
    write_logs(tmp_path, [logs[k] for k in range(4)])
    faults = rules(underlay.verify(result.snapshot, tmp_path).faults)
    assert faults == (() if safe else ("a primary's limit was exceeded during the run",))


def test_the_wrong_snapshot_is_refused(result, tmp_path):
    with pytest.raises(InputError, match="Q has shape"):
        underlay.verify(underlay.generate("c1", 3), tmp_path)


DURING = "a primary's limit was exceeded during the run"
OUTLIVED = "a covariance outlived its estimate, at link 0"
TRULY = "the true channels carried more than a limit"
WATT = np.ones((1, 1), complex)


def scalar_link(amplitudes, truth=None):
    """One link of single antennas under a limit of 1 W, with this channel to the primary at each step."""
    estimates, true = (np.reshape(each, (-1, 1, 1, 1, 1)) for each in (amplitudes, truth or amplitudes))
    powers = {"noise_power": 1, "max_power": 10, "interference_limit": 1}
    return underlay.Snapshot(np.ones((1, 1, 1, 1)), estimates, G_true=true, rho=0, **powers)


def rules(faults):
    return tuple(each.partition(": ")[0] for each in faults)


def faults_of(*arguments, **fields):
    return rules(full_faults_of(*arguments, **fields))


def full_faults_of(folder, snapshot, logs, **fields):
    """Verify these logs, beside a silent result."""
    solved = underlay.solve(snapshot, underlay.Options(paper=True, max_sweeps=1))
    underlay.save_result(replace(solved, Q=0 * solved.Q, budgets=0 * solved.budgets, **fields), folder)
    write_logs(folder, logs)
    return underlay.verify(snapshot, folder).faults


@pytest.mark.parametrize(
    ("watts", "until", "drift", "faults"),
    [
        (1, 101, None, ()),
        (0.1, 101.01, None, (OUTLIVED,)),
        (1, 102.5, None, (TRULY, OUTLIVED)),
        (1 / 1.1**2, 102, 0.1, ()),
        (1 / 1.1**2, 102.5, 0.1, (DURING,)),  # the drift allows 1.1², though the truth stays at 1.1
    ],
)
def test_a_covariance_may_not_outlive_its_estimate(tmp_path, watts, until, drift, faults):
    log = [(99, until, watts * WATT, 0), (103, None, WATT / 1.1**2, 2)]
    times = {"series_start": 100, "step_interval": 1, "drift": drift}
    assert faults_of(tmp_path, scalar_link([1, 1.1, 1.1]), [log], **times) == faults


def test_the_true_channels_are_checked_at_the_true_step(tmp_path):
    log = [(100 + step, 101 + step, WATT, step) for step in range(3)]
    snapshot = scalar_link([1, 1, 1], truth=[1, 1.01, 1])
    assert faults_of(tmp_path, snapshot, [log], series_start=100, step_interval=1) == (TRULY,)


@pytest.mark.parametrize(
    ("changes", "safe"),
    [
        ([(0.5, 1.5, 2.5), (1, 2.9, 3.5)], True),
        ([(0.5, 1.5, 1.9), (1, 2.9, 3.5)], False),  # said to hold before the link had shrunk
        ([(0.5, 1.5, 2.5), (1, 3.1, 3.5)], False),  # the link grew before the limit did
        ([(0, 4.5, 5.1)], True),
        ([(0, 4.5, 4.9)], False),
        ([(0, 0.5, None)], True),
    ],
)
def test_the_logs_are_held_to_the_limit_then_in_force(tmp_path, changes, safe):
    log = [(1, None, WATT), (2, None, WATT / 2), (3, 5, WATT)]
    changes = tuple(LimitChange(0, *each) for each in changes)
    assert faults_of(tmp_path, scalar_link([1]), [log], limit_changes=changes) == (() if safe else (DURING,))


def test_the_result_is_held_to_the_last_limit(result, tmp_path):
    lowered = LimitChange(0, result.snapshot.interference_limit[0] / 2, 1, 2)
    underlay.save_result(replace(result, limit_changes=(lowered,)), tmp_path, overwrite=True)
    assert "the result exceeds a primary's limit" in rules(underlay.verify(result.snapshot, tmp_path).faults)


@pytest.mark.parametrize(
    ("powers", "fault"),
    [
        ({}, None),
        ({"interference_limit": 0.9}, "the result exceeds a primary's limit"),
        ({"max_power": 1.5}, "a station exceeds its power"),
        ({"antenna_power": [[1, 0.9]] * 2}, "a station exceeds its power, or an antenna's"),
    ],
)
def test_a_station_is_judged_by_the_sum_of_its_covariances(tmp_path, powers, fault):
    """Two orthogonal beams of 1 W have a worst case of ε² each, and of ε² together."""
    powers = {"noise_power": 1, "max_power": 2, "interference_limit": 1} | powers
    channels = np.eye(2)[:, None, None, :].repeat(2, axis=1)
    snapshot = underlay.Snapshot(channels, np.zeros((1, 2, 1, 2)), epsilon=1, station=[0, 0], **powers)
    beams = np.array([np.diag([1, 0]), np.diag([0, 1])], complex)
    found = underlay.Result(
        snapshot=snapshot,
        options=underlay.Options(),
        Q=beams,
        budgets=snapshot.budgets,
        status="converged",
        sweeps=0,
        seconds=0,
        trace=Trace(),
    )
    underlay.save_result(found, tmp_path)
    write_logs(tmp_path, [[(1, None, beam)] for beam in beams])
    certificate = underlay.verify(snapshot, tmp_path)
    assert certificate.peak_load == pytest.approx(1 / powers["interference_limit"])
    if fault:
        assert fault in rules(certificate.faults) and rules(certificate.faults)[-1].endswith("during the run")
    else:
        assert certificate.faults == ()


def test_a_fault_on_the_air_names_its_time_and_its_primary_with_enough_digits(tmp_path):
    powers = {"noise_power": 1, "max_power": 1, "interference_limit": [2, 1, 1.0000001]}
    snapshot = underlay.Snapshot(np.ones((1, 1, 1, 1)), np.ones((3, 1, 1, 1)), rho=0, **powers)
    start = 1.8e9
    log = [(start, None, WATT), (start + 2.000125, start + 3, 1.0000003 * WATT)]
    moment = "at t = 1800000002.000125 (2.000125 s into the run)"
    assert full_faults_of(tmp_path, snapshot, [log], started_at=start) == (
        f"{DURING}: {moment}, primary 1 at 100.000030% of its limit of 1 W; also primary 2",
        f"a link or an antenna exceeded its power during the run: {moment}, link 0 at 100.000030%",
    )


def test_a_fault_is_dated_from_when_a_lower_limit_held_or_an_estimate_expired(tmp_path):
    lowered = (LimitChange(0, 0.5, 1.5, 1.75),)
    (fault,) = full_faults_of(tmp_path / "a", scalar_link([1]), [[(1, 5, WATT)]], limit_changes=lowered)
    assert fault == f"{DURING}: at t = 1.750000, primary 0 at 200.00% of its limit of 0.5 W"
    times = {"series_start": 100, "step_interval": 1}
    (fault,) = full_faults_of(tmp_path / "b", scalar_link([1, 1, 1]), [[(100, 103, WATT, 0)]], **times)
    assert fault == f"{OUTLIVED}: first at t = 101.000000"


def test_a_fault_of_the_result_names_its_primary(result, tmp_path):
    limit = result.worst_case_w.sum() / 1.000002
    faults = underlay.verify(result.snapshot.replace(interference_limit=limit, budgets=None), tmp_path).faults
    assert (
        f"the result exceeds a primary's limit: primary 0 at 100.00020% of its limit of {limit:.6g} W"
        in faults
    )


@pytest.mark.parametrize(("change", "named"), [("epsilon", 0), ("interference_limit", 2)])
def test_a_pass_against_another_snapshot_says_so(result, tmp_path, change, named):
    assert underlay.verify(result.snapshot, tmp_path).caveats == ()
    found = underlay.verify(
        result.snapshot.replace(**{change: named * getattr(result.snapshot, change)}), tmp_path
    )
    assert found.verdict == "protected"
    assert f"made for another snapshot, which differs in {change}" in found.caveats[0]


def test_it_says_when_it_cannot_know_what_the_run_was_made_for(result, tmp_path):
    (tmp_path / "record" / "snapshot.npz").unlink()
    assert "may have been made for another" in underlay.verify(result.snapshot, tmp_path).caveats[0]


def test_true_channels_that_carry_more_than_the_limit_are_mentioned(tmp_path):
    found = underlay.solve(scalar_link([1], truth=[2]), underlay.Options(paper=True))
    underlay.save_result(found, tmp_path)
    for said in (underlay.verify(found.snapshot, tmp_path).caveats, found.summary()["notices"]):
        assert "Through G_true, the result puts primary 0 at 400.00% of its limit" in said[0]


def test_a_damaged_log_is_not_blamed_for_using_a_limit_that_was_raised(tmp_path):
    log, raised = [(3, None, 2 * WATT), (2.5, 4, 2 * WATT)], (LimitChange(0, 2, 1, 2),)
    assert faults_of(tmp_path, scalar_link([1]), [log], limit_changes=raised) == ("cannot tell",)
