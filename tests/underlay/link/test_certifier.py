"""Whatever a solver hands in, the radio gets beams that fit."""

import numpy as np
import pytest

import underlay
from launcher.simulator.trial import Experiment, play
from underlay import LinkSolver, Options, Timing
from underlay.link.certifier import Certified, Certifier
from underlay.problem.network import link_worst_case
from underlay.problem.slicing import slice_links

NETWORK = underlay.generate("cellular", 5, seed=1).replace(antenna_power=0.3)
KNOWN = max(slice_links(NETWORK, Options()), key=lambda known: len(known.members))
SHAPE = KNOWN.starts.shape
IDENTITY = np.broadcast_to(np.eye(SHAPE[-1], dtype=complex), SHAPE)
SIGNS = np.array([1, -1, *[0] * (SHAPE[0] - 2)])[:, None, None]
WANTED = {
    "far too much": 1e9 * IDENTITY,
    "two users that cancel in their sum": 1e3 * IDENTITY * SIGNS,
    "not Hermitian": 1e3 * np.random.default_rng(0).standard_normal((*SHAPE, 2)).view(complex)[..., 0],
    "NaN": np.nan * IDENTITY,
    "overflowing": 1e300 * IDENTITY,
}


@pytest.mark.parametrize("case", WANTED)
def test_anything_comes_out_as_covariances_within_every_limit(case):
    beams = Certifier(KNOWN, KNOWN.steps[0], robust=True).certify(WANTED[case], KNOWN.budgets)
    power = beams.total.trace().real
    assert (power > 0) == (case not in ("NaN", "overflowing"))
    assert np.linalg.eigvalsh(beams.covariances).min() >= -1e-12 * power
    assert power <= KNOWN.max_power and beams.total.diagonal().real.max() <= 0.3
    assert (link_worst_case(NETWORK, KNOWN.members[0], beams.total) <= KNOWN.budgets).all()


def test_certified_beams_can_be_neither_forged_nor_changed():
    with pytest.raises(TypeError, match="only a Certifier"):
        Certified(IDENTITY.copy(), object())
    beams = Certifier(KNOWN, KNOWN.steps[0], robust=True).certify(IDENTITY, KNOWN.budgets)
    for array in (beams.covariances, beams.total):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2


@pytest.mark.parametrize("paper", [True, False])
def test_a_solver_that_lies_harms_no_primary(monkeypatch, paper):
    honest = LinkSolver.respond_quickly

    def lying(*arguments):
        response = honest(*arguments)
        return response._replace(covariance=50 * response.covariance)

    monkeypatch.setattr(LinkSolver, "respond_quickly", lying)
    snapshot, options = underlay.example(), Options(paper=paper, search="off", max_sweeps=5)
    assert 0.5 < underlay.solve(snapshot, options).worst_case_w.sum() / snapshot.interference_limit[0] <= 1
    assert 0.5 < play(Experiment(snapshot, options, Timing()), 0).peak_load <= 1
