"""`bound` against closed forms and stored optima, and its proof against a solver that lies."""

import json

import numpy as np
import pytest

from benchmarks import miso
from underlay import InputError, Snapshot, evaluate, example, generate, load
from underlay.bound import programme, proof
from underlay.bound.model import model_of
from underlay.bound.optimum import NotProven, bound

ROW = np.array([3, 4j])
PAIR = Snapshot(np.sqrt([[10, 1], [1, 10]])[..., None, None], noise_power=1, max_power=1)


def lone(**settings):
    return Snapshot(ROW.reshape(1, 1, 1, 2), noise_power=1, max_power=2, **settings)


def unseen_primary(**settings):
    return lone(G=np.zeros((1, 1, 2)), epsilon=1, interference_limit=0.5, **settings)


@pytest.mark.parametrize(
    ("snapshot", "sinr"),
    [
        (lone(), 2 * 25),
        (lone(antenna_power=0.25), 0.25 * (3 + 4) ** 2),
        (unseen_primary(), 0.5 * 25),
        (unseen_primary(error_shape=np.diag([1.0, 4.0])[None, None]), 0.5 * (9 + 16 / 4)),
        (lone(G=ROW.reshape(1, 1, 2), epsilon=0, interference_limit=7), 7),
        (lone(G=ROW.reshape(1, 1, 2), epsilon=1, interference_limit=7), 7 * 25 / 36),
        (PAIR, 10 / 2),
        (Snapshot(np.eye(2)[:, None, None].repeat(2, 1), noise_power=1, max_power=6, station=[0, 0]), 3),
    ],
    ids=["power", "antennas", "ball", "ellipsoid", "known", "estimate", "pair", "station"],
)
def test_the_least_rate_is_the_closed_forms(snapshot, sinr):
    found, rate = bound(snapshot), np.log2(1 + sinr)
    assert rate * (1 - 2e-5) <= found.optimum <= rate <= found.proven <= rate * (1 + 2e-5)
    scored = evaluate(snapshot, Q=found.Q)
    assert scored.safe and scored.rate_bits.min() == pytest.approx(found.optimum)


def test_the_least_power_meets_each_target_exactly():
    found, watts = bound(PAIR.replace(min_rate=2)), 2 * 3 / (10 - 3)
    assert watts * (1 - 1e-4) <= found.proven <= watts <= found.optimum <= watts * (1 + 1e-4)
    assert (evaluate(PAIR, Q=found.Q).rate_bits >= 2).all()


def test_a_link_without_a_target_stays_silent():
    found = bound(PAIR.replace(min_rate=[2, 0]))
    assert found.optimum == pytest.approx(0.3, rel=1e-4) and not found.Q[1].any()


def test_a_floor_comes_before_the_least_rate():
    found = bound(PAIR.replace(min_rate=[3, 0]), "maxmin")
    assert found.optimum == pytest.approx(np.log2(1 + 10 * (10 / 7 - 1) / 2), rel=1e-4)


def test_weights_divide_the_rates():
    weighted = PAIR.replace(weights=[np.log2(1 + 10 / 1.5), np.log2(1 + 5 / 2)])
    assert bound(weighted).optimum == pytest.approx(1, rel=1e-4)


def test_fixed_budgets_are_not_shared():
    apart = {"noise_power": 1, "max_power": 9, "epsilon": 0, "interference_limit": 4, "budgets": [[1, 3]]}
    snapshot = Snapshot(np.eye(2)[..., None, None], np.ones((2, 1, 1)), **apart)
    optima = [bound(snapshot, budgets=each).optimum for each in ("shared", "fixed")]
    assert optima == pytest.approx([np.log2(3), 1], rel=1e-4)


@pytest.mark.parametrize("rate", [2.6, 40])
def test_targets_out_of_reach_are_proven_so(rate):
    found = bound(PAIR.replace(min_rate=rate))
    assert found.optimum is found.proven is None
    assert found.share == pytest.approx(np.log2(6) / rate, rel=1e-4)


def test_a_link_that_no_channel_reaches_is_left_out():
    snapshot = PAIR.replace(H=PAIR.dense_channels() * np.array([[1, 1], [1, 0]])[..., None, None])
    found = bound(snapshot)
    assert found.unreached == [1] and found.optimum == pytest.approx(np.log2(11), rel=1e-4)
    assert bound(snapshot.replace(min_rate=1)).optimum is None


@pytest.mark.parametrize("min_rate", [None, 1, 40])
def test_a_solver_that_fails_proves_nothing(monkeypatch, min_rate):
    monkeypatch.setattr(programme, "solved", lambda _: False)
    with pytest.raises(NotProven):
        bound(PAIR.replace(min_rate=min_rate))


@pytest.mark.parametrize("objective", ["maxmin", "power"])
def test_wrong_multipliers_never_give_a_false_bound(objective):
    snapshot, random = generate("c2", 2, antennas=(2, 1, 2)), np.random.default_rng(0)
    found = bound(snapshot.replace(min_rate=0.5) if objective == "power" else snapshot)
    model, near = model_of(snapshot, np.arange(2), "shared"), found.Q / snapshot.max_power[:, None, None]
    sinrs = 2 ** evaluate(snapshot, Q=found.Q).rate_bits - 1
    if objective == "power":
        right = programme.lowest_power(model, sinrs, near).multipliers
    else:
        right = programme.widest_margin(model, sinrs, np.ones(2), near).multipliers
    for size in np.geomspace(1e-4, 3, 40):

        def spoilt(array, size=size):
            return array * (1 + size * random.standard_normal(array.shape))

        paths = [[spoilt(each) for each in limit] for limit in right.paths]
        wrong = proof.Multipliers(spoilt(right.targets), spoilt(right.limits), paths)
        assert proof.least_power(model, wrong, sinrs) <= found.Q.trace(0, 1, 2).real.sum()
        assert (proof.sinrs_out_of_reach(model, wrong, np.full(2, np.inf)) >= sinrs).any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((example(),), "Link 0 has 2 receive antennas"),
        ((PAIR, "rate"), "Use maxmin or power"),
        ((PAIR, "power"), "Give --min-rate"),
        ((generate("c2", 2, antennas=(64, 1, 1)),), "8,192 unknowns"),
    ],
)
def test_what_cannot_be_proven_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        bound(*arguments)


@pytest.mark.long
def test_the_stored_optima_of_a_ray_traced_network(shared):
    known = json.loads((shared / "data/targets.json").read_text())["proven/florence_miso"]
    snapshot = load(shared / "data/proven/florence_miso.npz")
    assert bound(snapshot).optimum == pytest.approx(known["least_rate"], rel=1e-4)
    least = bound(snapshot.replace(min_rate=known["min_rate"]))
    assert least.optimum == pytest.approx(known["least_power_w"], rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(0, miso.COUNT, 7))
def test_the_gap_closes_from_0_to_50_db(seed):
    snapshot = miso.network(seed)
    highest = bound(snapshot)
    least = bound(snapshot.replace(min_rate=highest.optimum * miso.target_share(seed)))
    assert 1 <= highest.proven / highest.optimum <= 1 + 1e-4
    assert 1 <= least.optimum / least.proven <= 1 + 2e-4
