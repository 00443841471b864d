"""What an algorithm sees, what becomes of its answer, and what happens when it has none."""

import math
import threading

import numpy as np
import pytest

from launcher.simulator.reckless import Vandal
from launcher.table import describe
from tests.plugins import Raising, Selfish
from underlay import Algorithm, Options, Snapshot, load, solve
from underlay.algorithms import BestResponse
from underlay.models import generate
from underlay.problem import network
from underlay.problem.schedules import SCHEDULES

NET = generate("c1", 4, 900)
CELLS = generate("cellular", 4, 3, stations=2, antennas=(2, 2, 2))


def algorithm(update, **more):
    return type("Mine", (Algorithm,), {"update": lambda self, link: update(link), **more})


def loads(result):
    return result.worst_case_w.sum(axis=1) / result.limit_w


def held(snapshot):
    """Return the covariances that the links start with, under fixed budgets."""
    return solve(snapshot, Options(algorithm=algorithm(lambda link: link.covariance), budgets="fixed")).Q


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_it_converges_to_a_fixed_point_of_the_rule(schedule, budgets):
    result = solve(NET, Options(algorithm=Selfish, schedule=schedule, budgets=budgets))
    assert (result.status, result.candidates, result.error) == ("converged", 0, None)
    assert loads(result) == pytest.approx(1, abs=1e-3) and loads(result) <= 1
    direct, heard = network.direct_channels(NET), network.interference_plus_noise(NET, result.Q)
    for H, R, Q in zip(direct, heard, result.Q, strict=True):
        beam = np.linalg.eigh(H.conj().T @ np.linalg.solve(R, H))[1][:, -1:]
        assert Q / Q.trace() == pytest.approx(beam @ beam.conj().T, abs=1e-4)


def test_an_answer_within_the_limits_is_taken_at_once_though_it_is_worse():
    poor = np.diag([1e-4, 0])
    result = solve(NET, Options(algorithm=algorithm(lambda link: poor), schedule="jacobi", max_sweeps=1))
    assert (poor == result.Q).all()


def test_a_rule_that_never_settles_has_not_converged():
    restless = algorithm(lambda link: np.diag(link.random.random(2)))
    one, again, other = (solve(NET, Options(algorithm=restless, max_sweeps=5, seed=n)) for n in (1, 1, 2))
    assert (one.status, one.error) == ("not_converged", None)
    assert (one.Q == again.Q).all() and (one.Q != other.Q).any()


def test_each_link_keeps_its_own_state():
    class Counting(Algorithm):
        calls = 0

        def update(self, link):
            self.calls += 1
            return np.eye(2) * 1e-5 * min(self.calls, link.index + 1)

    assert solve(NET, Options(algorithm=Counting)).power_w == pytest.approx([2e-5, 4e-5, 6e-5, 8e-5])


def test_a_station_is_shown_the_snapshots_units_whatever_its_noise_powers():
    snapshot = CELLS.replace(noise_power=CELLS.noise_power * [1, 3, 10, 0.2])
    views = {}

    def look(link):
        views[link.index] = link
        return link.covariance

    # Its own price is the default one, so the gradient also shows that prices leave in the right units.
    for more in ({}, {"price": lambda self, link: Algorithm.price(self, link)}):
        Q = solve(snapshot, Options(algorithm=algorithm(look, **more), budgets="fixed")).Q
        for station, link in views.items():
            users = np.flatnonzero(snapshot.station == station)
            np.testing.assert_allclose(link.direct, network.direct_channels(snapshot)[users])
            np.testing.assert_allclose(link.interference, network.interference_plus_noise(snapshot, Q)[users])
            np.testing.assert_allclose(link.covariance, Q[users])
            np.testing.assert_allclose(link.noise_power, snapshot.noise_power[users])
            for user, gradient in zip(users, link.gradient, strict=True):
                nudged = Q.copy()
                nudged[user, 0, 0] += (step := 1e-8)
                rises = network.link_mse(snapshot, Q) - network.link_mse(snapshot, nudged)
                assert gradient[0, 0] == pytest.approx(np.delete(rises, user).sum() / step, rel=1e-3)


def test_a_link_with_fewer_antennas_sees_and_answers_only_its_own():
    shapes = {}

    class Looking(Selfish):
        def update(self, link):
            shapes[link.index] = link.direct.shape[1], link.covariance.shape, link.gradient.shape
            return super().update(link)

    H, G = NET.dense_channels().reshape(4, 4, 2, 2).copy(), NET.G[0].copy()
    H[:, 1, :, 1] = G[:, 1, :, 1] = 0
    known = {name: getattr(NET, name) for name in ("noise_power", "max_power", "interference_limit")}
    snapshot = Snapshot(H, G, epsilon=NET.epsilon[0], tx_antennas=[2, 1, 2, 2], **known)
    result = solve(snapshot, Options(algorithm=Looking))
    assert shapes[0] == (2, (2, 2), (2, 2)) and shapes[1] == (1, (1, 1), (1, 1))
    assert result.status == "converged" and result.Q[1, 0, 0] > 0 == result.Q[1, 1, 1]


@pytest.mark.parametrize("snapshot", [NET, CELLS], ids=["links", "stations"])
def test_writing_to_the_view_changes_nothing(snapshot):
    polite = algorithm(lambda link: np.ones_like(link.covariance) * link.max_power)
    one, other = (solve(snapshot, Options(algorithm=each)) for each in (Vandal, polite))
    assert one.error is None and (one.Q == other.Q).all()


def test_multipliers_steer_the_budgets():
    eager = algorithm(lambda link: (np.eye(2), [1e7 * (link.index == 2)]))
    result = solve(NET, Options(algorithm=eager))
    assert result.budgets[0, 2] > 0.99 * NET.interference_limit[0]


class Modest(Selfish):
    def update(self, link):
        return super().update(link) * (1e-3 if link.index % 2 else 1)


@pytest.mark.parametrize("kind", [Selfish, Modest])
def test_without_multipliers_two_binding_limits_are_well_used(kind):
    assert loads(solve(generate("c1", 4, 900, primaries=2), Options(algorithm=kind))).min() > 0.95


@pytest.mark.parametrize("name", ["florence_k6", "munich_k8", "munich_k4_moving"])
def test_so_is_a_limit_that_binds_only_links_that_gain_next_to_nothing(shared, name):
    snapshot = load(shared / "data" / f"{name}.npz")
    assert loads(solve(snapshot, Options(algorithm=Selfish))) > 0.95


def test_a_subclass_of_the_default_is_not_passed_over():
    class Silent(BestResponse):
        search = gain_test = damping = extrapolation = False

        def update(self, link):
            return 0 * link.covariance

    assert not solve(NET, Options(algorithm=Silent)).Q.any()


def _fail(*arguments):
    raise ValueError("no" * 5000)


def _leave(link):
    raise SystemExit(0)


def _recur(link):
    return _recur(link)


def _hang(*arguments):
    threading.Event().wait(5)


def _keep(link):
    return link.covariance


FAULTS = [
    (Raising, "Raising.update raised ZeroDivisionError."),
    (algorithm(_leave), "Mine.update raised SystemExit."),
    (algorithm(_recur), "Mine.update raised RecursionError."),
    (algorithm(_keep, __init__=_fail), "Mine.__init__ raised ValueError."),
    (algorithm(_keep, price=_fail), "Mine.price raised ValueError."),
    (algorithm(_keep, price=lambda self, link: np.eye(3)), "price of shape (3, 3), not (2, 2)"),
    (algorithm(_hang, timeout_s=0.02), "Mine.update did not return within 0.02 s"),
    (algorithm(_hang, update_quickly=_hang, timeout_s=0.02), "Mine.update did not return"),
    (algorithm(_keep, __init__=_hang, timeout_s=0.02), "Mine.__init__ did not return"),
    (algorithm(_keep, price=_hang, timeout_s=0.02), "Mine.price did not return"),
    (algorithm(lambda link: None), "returned NoneType"),
    (algorithm(lambda link: link.covariance * math.nan), "NaN"),
    (algorithm(lambda link: np.ones((2, 1))), "shape (2, 1), not (2, 2)"),
    (algorithm(lambda link: np.diag([1, -0.1])), "positive semidefinite"),
    (algorithm(lambda link: [[1, 1], [0, 1]]), "not Hermitian"),
    (algorithm(lambda link: (np.eye(2), [1, 1])), "multipliers of shape (2,), not (1,)"),
    (algorithm(lambda link: (np.eye(2), [-1])), "negative"),
    (algorithm(lambda link: (np.eye(2), ["many"])), "not real numbers"),
]


@pytest.mark.parametrize(("kind", "said"), FAULTS, ids=[said for _, said in FAULTS])
def test_a_fault_leaves_the_covariance_and_is_told_once(kind, said, caplog):
    result = solve(NET, Options(algorithm=kind, budgets="fixed"), restarts=1)
    assert (held(NET) == result.Q).all() and result.Q.any()
    assert result.status == "not_converged"
    assert caplog.messages == [result.error] and len(result.error) < 4000
    assert said in result.error and said in describe(result) and said in result.summary()["notices"][0]


def test_the_traceback_shows_the_users_line_and_none_of_ours():
    error = solve(NET, Options(algorithm=Raising)).error
    assert "link.max_power // 0" in error and error.count('File "') == 1


def test_one_fault_is_not_hidden_by_later_answers_or_by_a_better_restart():
    faults = [ValueError("once")]

    class Flaky(Selfish):
        def update(self, link):
            if faults:
                raise faults.pop()
            return super().update(link)

    result = solve(NET, Options(algorithm=Flaky), restarts=2)
    assert result.status == "not_converged" and result.error.endswith("ValueError: once")
    assert (np.linalg.matrix_rank(result.Q, hermitian=True) == 1).all()
