"""The kernel's rounds against NumPy's."""

import numpy as np
import pytest

from underlay import Options, generate, kernel, solve
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.slicing import slice_links
from underlay.search.candidates import Candidates, word_shape
from underlay.search.rounds import Board, play
from underlay.search.stage import Move, Stage

STATE = ("beams", "valued", "aims", "multipliers", "loads", "bends")
NETWORKS = {
    "links": generate("c1", 4, seed=3, primaries=2, antennas=(3, 2, 2)).replace(
        error_shape=np.diag([1, 4, 0.2])
    ),
    "more receive antennas": generate("c1", 3, antennas=(2, 3, 1)).replace(weights=[1, 2, 0.5]),
    "stations": generate("cellular", 5, seed=1).replace(antenna_power=0.3),
    "no primary": generate("grid", 4).replace(G=None),
}


def played(snapshot, options):
    """Return all that the links hold and have said after a stage with every move."""
    slices = slice_links(snapshot, options)
    limits = snapshot.interference_limit[: snapshot.primaries * (options.budgets == "shared")]
    links = [
        Candidates(
            known,
            known.steps[0],
            known.budgets,
            limits,
            options,
            [known.index, *known.hears, *known.disturbs],
        )
        for known in slices
    ]
    recipes = np.array([[0, move, 5 * move - 10, move, move + 1, 7] for move in Move])
    stage, shared = (
        Stage(recipes, 11, len(links), 2, True),
        snapshot.primaries * (options.budgets == "shared"),
    )
    tariffs = np.ones((len(recipes), 1)) / snapshot.interference_limit[:shared]
    for link in links:
        link.select(recipes[:, 0])
    boards = [
        Board.empty([link.units for link in links], word_shape(slices[0])).select(recipes[:, 0]) for _ in "ab"
    ]
    scores = np.empty((len(links), len(recipes), 2 + shared))
    for number in range(10):
        play(links, stage, number, tariffs, boards[number % 2], boards[1 - number % 2], scores)
    grams = [
        getattr(link, name).conj().swapaxes(1, 2) @ getattr(link, name)
        for link in links
        for name in STATE[:3]
    ]
    return [
        *grams,
        *(getattr(link, name) for link in links for name in STATE[3:5]),
        *scores.transpose(2, 0, 1),
    ]


@pytest.mark.skipif(not kernel.native, reason="the kernel is not compiled")
@pytest.mark.parametrize("budgets", ["shared", "fixed"])
@pytest.mark.parametrize("objective", [name for name, kind in OBJECTIVES.items() if kind.has_terms])
@pytest.mark.parametrize("network", NETWORKS)
def test_the_kernel_plays_a_stage_as_numpy_does(monkeypatch, network, objective, budgets):
    options = Options(objective=objective, budgets=budgets)
    compiled = played(NETWORKS[network], options)
    monkeypatch.setattr(kernel, "native", None)
    for ours, theirs in zip(compiled, played(NETWORKS[network], options), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5 * abs(theirs).max())


def test_without_the_kernel_there_is_a_search_all_the_same(monkeypatch):
    snapshot, options = generate("c1", 2, seed=5, snr_db=40), Options(search=10, tol=1e-3)
    expected = solve(snapshot, options)
    monkeypatch.setattr(kernel, "native", None)
    found = solve(snapshot, options)
    assert found.candidates == expected.candidates == 10
    assert found.utility == pytest.approx(expected.utility, rel=1e-3)
