"""How a link starts, and how it moves."""

import numpy as np
import pytest

from benchmarks.stations import downlink
from underlay import Options, generate, solve
from underlay.algorithms import BestResponse
from underlay.link.extrapolation import Extrapolator
from underlay.link.transmitter import Transmitter
from underlay.problem.slicing import slice_links


def started(**options):
    options = Options(**options)
    known = slice_links(generate("c1", 2), options)[0]
    link = Transmitter(known, options, BestResponse)
    link.start(known.budgets / 100)
    return link


@pytest.mark.parametrize("options", [{}, {"objective": "fair", "paper": True}])
def test_a_link_starts_from_equal_power_scaled_into_its_budget(options):
    link = started(**options)
    np.testing.assert_array_equal(link.beams.total, link.beams.total[0, 0] * np.eye(2))
    assert link.certifier.exposure.worst_case(link.beams.total) == pytest.approx(
        link.budgets, rel=1e-9, abs=0
    )


def test_the_paper_starts_from_silence():
    assert not started(paper=True).beams.total.any()


def test_momentum_grows_along_a_line_stays_semidefinite_and_ends_at_a_turn():
    extrapolator, covariance, beyond = Extrapolator(), np.diag([1, 0.3]).astype(complex), []
    for _ in range(5):
        target = np.maximum(covariance.real + np.diag([0.1, -0.05]), 0).astype(complex)
        covariance = extrapolator.step(covariance, target)
        beyond.append((covariance - target)[0, 0].real)
    assert beyond[0] == 0 < beyond[2] < beyond[3] < beyond[4] and covariance[1, 1] == 0
    assert extrapolator.step(covariance, back := covariance - np.diag([0.01, 0])) is back


def test_extrapolation_climbs_a_ridge_sooner(monkeypatch):
    snapshot = downlink(2, 1, 3, receive=2, noise_power=1e-4)
    options = Options(objective="rate", search="off", schedule="round-robin", max_sweeps=200)
    quick = np.array([frame.value for frame in solve(snapshot, options).trace.frames])
    monkeypatch.setattr(Extrapolator, "step", lambda _self, _covariance, target: target)
    plain = solve(snapshot, options)
    assert plain.sweeps > 50 and quick[: plain.sweeps // 2].max() > plain.trace.frames[-1].value


@pytest.mark.parametrize("objective", ["mse", "rate", "fair"])
def test_only_the_ratios_of_the_weights_matter(objective):
    snapshot, weights = generate("c2", 3), np.array([1, 4, 1])
    options = Options(objective=objective, search="off", budgets="fixed")
    plain, small, large = (
        solve(snapshot.replace(weights=each), options) for each in (1, weights / 2**30, weights)
    )
    np.testing.assert_allclose(small.rate_bits, large.rate_bits, rtol=1e-3, atol=1e-4)
    assert large.rate_bits[1] > plain.rate_bits[1]
