"""The link update, with both solvers."""

import logging

import numpy as np
import pytest

from benchmarks.random_updates import compare, overshoot
from benchmarks.updates import random_update, updates_of
from underlay import generate, kernel
from underlay.link import sdp
from underlay.link.status import Reason
from underlay.problem import objectives

OBJECTIVES = ["mse", "rate", "fair"]


def typical(antennas=(2, 2, 2), primaries=1, links=4):
    return updates_of(generate("c2", links, 1, antennas=antennas, primaries=primaries), 2)[0]


@pytest.mark.parametrize(("objective", "count"), [("mse", 1500), ("rate", 400), ("fair", 400)])
def test_newton_is_feasible_and_needs_no_fallback_on_hostile_updates(objective, count):
    for seed in range(count):
        update = random_update(seed, objective)
        response = update.respond()
        assert not response.fell_back and overshoot(update, response.covariance) <= 1e-9, seed
        gain = update.objective(response.covariance) - update.objective(update.last)
        assert response.gain == pytest.approx(gain, rel=1e-6, abs=1e-6) and gain > -1e-7, seed


@pytest.mark.parametrize(
    ("objective", "seeds"),
    [
        ("mse", range(25)),
        *((each, range(8)) for each in OBJECTIVES[1:]),
        *(pytest.param(each, range(8, 100), marks=pytest.mark.long) for each in OBJECTIVES[1:]),
    ],
)
def test_newton_is_never_worse_than_clarabel(objective, seeds):
    outcomes = [compare(seed, objective) for seed in seeds]
    assert not any(each.reference_failed for each in outcomes)
    assert max(abs(each.shortfall) for each in outcomes) <= 1e-6


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize(
    ("objective", "weight", "proximal"),
    [("mse", 1, "off"), ("mse", 2, 0.1), ("rate", 0.5, "off"), ("fair", 3, "off")],
)
def test_a_multiplier_is_the_slope_of_the_optimum_in_its_budget(solver, objective, weight, proximal):
    goal = objectives.OBJECTIVES[objective]([weight])
    update = typical((3, 2, 2), primaries=2)._replace(proximal=proximal, goal=goal)
    link = update.solver(solver)

    def respond(budgets):
        return link.respond(update.interference, update.gradient, update.last, budgets)

    prices = respond(update.budgets).multipliers * update.budgets
    slopes = [
        (respond(update.budgets + step).gain - respond(update.budgets - step).gain) / 4e-3
        for step in np.diag(2e-3 * update.budgets)
    ]
    assert prices.max() > 0.01
    np.testing.assert_allclose(prices, slopes, rtol=1e-3, atol=2e-5)


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
def test_a_link_with_no_budget_is_silent_and_says_what_a_little_would_be_worth(solver):
    update = typical()
    none = update._replace(budgets=0 * update.budgets).respond(solver)
    little = update._replace(budgets=1e-6 * update.budgets).respond()
    assert not none.covariance.any()
    assert none.multipliers == pytest.approx(little.multipliers, rel=0.05)


def test_sixteen_antennas_and_twenty_primaries():
    update = typical((16, 2, 2), primaries=20)
    response = update.respond()
    assert not response.fell_back and response.gain > 0
    assert -1e-6 < overshoot(update, response.covariance) <= 1e-9


@pytest.mark.parametrize("proximal", ["off", 1.0])
def test_solving_within_the_useful_directions_loses_nothing(monkeypatch, proximal):
    update = typical((12, 2, 2), links=2)._replace(proximal=proximal)
    reduced = update.respond()
    monkeypatch.setattr("underlay.link.update.MIN_REDUCED", 99)
    whole = update.respond()
    assert np.linalg.matrix_rank(reduced.covariance) <= 6
    assert update.objective(reduced.covariance) == pytest.approx(update.objective(whole.covariance), abs=1e-8)
    assert reduced.multipliers == pytest.approx(whole.multipliers, rel=1e-4)


def test_a_start_from_equal_power_does_not_widen_the_useful_directions(monkeypatch):
    update = typical((12, 2, 2), links=2)._replace(proximal="auto")
    update = update._replace(last=update.exposure().fit(np.eye(12, dtype=complex), update.budgets, 1.0))
    reduced = update.respond()
    monkeypatch.setattr("underlay.link.update.MIN_REDUCED", 99)
    assert np.linalg.matrix_rank(reduced.covariance) <= 6
    assert reduced.utility == pytest.approx(update.respond().utility, abs=1e-6)


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
def test_with_antenna_limits_alone_a_single_beam_has_each_antenna_at_its_limit(solver):
    update = typical((4, 1, 1))
    limits = update.max_power * np.array([0.1, 0.2, 0.05, 0.3])
    update = update._replace(antenna_power=limits, budgets=1e9 * update.budgets, gradient=0 * update.gradient)
    covariance = update.respond(solver).covariance
    coherent = (abs(update.direct[0]) @ np.sqrt(limits)) ** 2
    assert (update.direct @ covariance @ update.direct.conj().T).item() == pytest.approx(coherent, rel=1e-5)
    assert (covariance.diagonal().real <= limits).all()


def test_the_solver_says_why_it_stopped_and_after_how_many_steps(caplog):
    update = typical()
    solver, inputs = update.solver(), (update.last, update.budgets)
    solver.respond(update.interference, update.gradient, *inputs)
    assert solver.status.reason is Reason.SOLVED and 3 < solver.status.steps < 20
    solver.respond(update.interference, -1e12 * np.eye(2), *inputs)
    assert solver.status == (Reason.SILENT, 0)
    with caplog.at_level(logging.INFO, "underlay"):
        assert solver.respond_quickly(update.interference, np.nan * update.gradient, *inputs) is None
    assert solver.status.reason > Reason.SILENT and solver.status.reason.name in caplog.text


def test_clarabel_stands_in_and_if_it_panics_the_last_covariance_stays(monkeypatch):
    update = typical()
    best = update.respond()
    monkeypatch.setattr(kernel.native, "newton", lambda *_: (Reason.MAX_STEPS_TAKEN, 100, None, None, 0, 0))
    second = update.respond()
    assert (second.fell_back, second.failed, second.gain) == (True, False, pytest.approx(best.gain, abs=1e-6))

    def panic(*_, **__):
        raise type("PanicException", (BaseException,), {})

    monkeypatch.setattr(sdp.cp.Problem, "solve", panic)
    third = update.respond()
    assert (third.failed, third.gain) == (True, 0) and (third.covariance == update.last).all()
