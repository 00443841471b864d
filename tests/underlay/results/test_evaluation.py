"""Scoring beamformers that were made elsewhere."""

import time

import numpy as np
import pytest

import underlay
from underlay import InputError, Options, Snapshot, evaluate
from underlay.arrays import adjoint
from underlay.problem import network

EXAMPLE = underlay.example()
FIGURES = "mse", "rate_bits", "power_w", "worst_case_w"
UNEQUAL = Snapshot(
    EXAMPLE.dense_channels() * [[[1, 0]], *[[[1, 1]]] * 3],
    EXAMPLE.G[0] * [[[1, 0]], *[[[1, 1]]] * 3],
    tx_antennas=[1, 2, 2, 2],
    rho=0.05,
    error_shape=[[2, 0.5j], [-0.5j, 1]],
    noise_power=EXAMPLE.noise_power,
    max_power=1,
    interference_limit=4e-7,
)
CELLS = underlay.generate("cellular", 4, stations=2, antennas=(4, 2, 1), primaries=2).replace(
    antenna_power=0.3
)
NETWORKS = [EXAMPLE, UNEQUAL, CELLS, EXAMPLE.replace(G=None), EXAMPLE.replace(epsilon=0)]


def beams(snapshot, *batch, streams=2):
    size = snapshot.blocks.shape[-1]
    drawn = (
        np.random.default_rng(0).standard_normal((*batch, snapshot.links, size, 2 * streams)).view(complex)
    )
    return drawn * (np.arange(size) < snapshot.tx_antennas[:, None])[..., None]


def test_one_antenna_gives_the_figures_of_a_hand_calculation():
    snapshot = Snapshot(
        np.reshape([[2, 1], [0, 1]], (2, 2, 1, 1)),
        np.reshape([1, 2j], (1, 2, 1, 1)),
        epsilon=1,
        noise_power=1,
        max_power=4,
        interference_limit=12.5,
    )
    found = evaluate(snapshot, F=[[[2]], [[1j]]])
    assert found.rate_bits == pytest.approx([np.log2(9), 1])
    assert found.mse == pytest.approx([1 / 9, 1 / 2])
    assert found.worst_case_w[0] == pytest.approx([16, 9])
    assert found.safe is False
    assert found.scaled.power_w == pytest.approx([2, 0.5])
    assert found.scaled.safe is True


@pytest.mark.parametrize("snapshot", NETWORKS)
def test_a_result_scores_as_it_says_itself(snapshot):
    result = underlay.solve(snapshot, Options(search="off", max_sweeps=3))
    for found in (evaluate(snapshot, F=result.F), evaluate(snapshot, Q=result.Q)):
        assert found.safe
        for name in FIGURES:
            assert getattr(found, name) == pytest.approx(getattr(result, name), rel=1e-8, abs=1e-20)


@pytest.mark.parametrize("streams", [1, 5])
@pytest.mark.parametrize("snapshot", NETWORKS)
def test_a_batch_scores_as_its_designs_do_alone_and_scales_to_a_limit(snapshot, streams):
    precoders = beams(snapshot, 2, 3, streams=streams)
    batch = evaluate(snapshot, F=precoders)
    for at in np.ndindex(2, 3):
        for name in (*FIGURES, "safe", "load", "power_load"):
            alone = getattr(evaluate(snapshot, F=precoders[at]), name)
            assert getattr(batch, name)[at] == pytest.approx(alone, rel=1e-9, abs=0)
    assert batch.scaled.safe.all()
    assert np.maximum(batch.scaled.load, batch.scaled.power_load) == pytest.approx(1)


def test_designs_are_matched_with_the_snapshots_entries():
    many = underlay.generate("c2", count=3)
    precoders = beams(many, 2, 3)
    matched, repeated = evaluate(many, F=precoders), evaluate(many, F=precoders[0, :1])
    for entry in range(3):
        for found, design in ((matched.worst_case_w[1], (1, entry)), (repeated.worst_case_w, (0, 0))):
            assert found[entry] == pytest.approx(
                evaluate(many.at(entry), F=precoders[design]).worst_case_w, abs=0, rel=1e-9
            )
        assert matched.mse[1, entry] == pytest.approx(evaluate(many.at(entry), F=precoders[1, entry]).mse)
    assert evaluate(many, F=precoders[0, 2]).mse == pytest.approx(matched.mse[0, 2])
    with pytest.raises(InputError, match=r"2 designs .* 3 entries"):
        evaluate(many, F=precoders[:, 0])


def test_limits_judge_and_budgets_do_not():
    alone = beams(EXAMPLE) * np.reshape([10, 0, 0, 0], (4, 1, 1))
    fitted = evaluate(EXAMPLE.replace(max_power=1e3), F=alone).scaled
    assert fitted.safe
    assert fitted.worst_case_w[0, 0] > 3 * EXAMPLE.budgets[0, 0]
    assert not evaluate(fitted.snapshot, Q=fitted.Q * (1 + 1e-8)).safe


@pytest.mark.parametrize(
    ("powers", "safe"), [([0.1] * 4, True), ([0.14] * 4, False), ([0.2, 0, 0, 0], False)]
)
def test_a_stations_users_share_its_power_and_its_antennas(powers, safe):
    assert evaluate(CELLS.replace(G=None), Q=np.tile(np.diag(powers), (4, 1, 1))).safe is safe


def test_each_link_may_have_a_matrix_of_its_own_size():
    padded = beams(UNEQUAL)
    padded[1, :, 1] = 0
    found = evaluate(UNEQUAL, F=[padded[0, :1], padded[1, :, :1], *padded[2:]])
    assert found.mse == pytest.approx(network.link_mse(UNEQUAL, padded @ adjoint(padded)))


def test_single_precision_passes_and_its_negative_powers_hide_nothing():
    found = evaluate(EXAMPLE, Q=np.tile(np.diag([1, -1e-6]), (4, 1, 1)).astype(np.float32))
    assert found.power_w == pytest.approx(1, abs=1e-12)


def spoiled(value, at=(1, 2, 0, 1)):
    covariances = np.tile(np.eye(2), (3, 4, 1, 1))
    covariances[at] = value
    return covariances


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"F": spoiled(np.nan)}, r"F holds NaN at index \[1, 2, 0, 1\]"),
        ({"Q": spoiled(np.inf)}, "Q holds infinity"),
        ({"Q": spoiled(0.1)}, "Q of link 2 in entry 1 is not Hermitian"),
        ({"Q": spoiled(-0.1, (0, 3, 1, 1))[0]}, "Q of link 3 is not positive semidefinite"),
        ({"Q": np.ones((4, 2, 1))}, r"Q has shape \(4, 2, 1\), .* \(4, 2, 2\)"),
        ({"F": np.ones((2, 2, 4))}, r"F has shape \(2, 2, 4\)"),
        ({"F": np.ones((4, 2))}, "F has shape"),
        ({"F": np.ones((0, 4, 2, 2))}, "F has shape"),
        ({"F": [np.ones((2, 1))] * 3}, "F lists 3 matrices"),
        ({"F": [np.ones((3, 1))] * 4}, r"F\[0\] has shape \(3, 1\)"),
        ({"F": np.ones((4, 2, 1))}, "F of link 0 uses antennas beyond"),
        ({"F": "beams.npz"}, "F must hold numbers"),
        ({}, "F or .* Q"),
        ({"F": spoiled(0), "Q": spoiled(0)}, "not both"),
    ],
)
def test_what_is_no_design_is_refused_by_name(given, named):
    with pytest.raises(InputError, match=named):
        evaluate(UNEQUAL if "beyond" in named else EXAMPLE, **given)


@pytest.mark.long
def test_ten_thousand_designs_take_under_a_second():
    precoders, began = beams(EXAMPLE, 10_000), time.process_time()
    found = evaluate(EXAMPLE, F=precoders)
    assert [len(getattr(found, name)) for name in (*FIGURES, "safe")] == [10_000] * 5
    assert time.process_time() - began < 1
