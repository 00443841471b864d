"""The levels that `inspect` shows, and the mistakes that it warns of."""

import numpy as np
import pytest

from underlay import load
from underlay.models import PRESETS, example, generate
from underlay.problem.diagnosis import cause_of_silence, levels_db, primary_loads, warnings_about
from underlay.problem.snapshot import Snapshot

GOOD = example()
H = GOOD.dense_channels()


def test_levels_and_loads_by_hand():
    amplitudes = np.array([[10, 1], [0, 100j]])[..., None, None] * np.ones((2, 4))
    G = np.zeros((3, 2, 1, 4))
    G[:, 0, 0, 0] = 3
    snapshot = Snapshot(amplitudes, G, rho=1 / 9, noise_power=2, max_power=2, interference_limit=[7, 9, 33])
    np.testing.assert_allclose(levels_db(snapshot), [[20, 40], [0, -np.inf]], atol=1e-12)
    found = primary_loads(snapshot)
    assert found[0] == pytest.approx((7, 2 / 4 * (3 + 1) ** 2, 2 * (3 + 1) ** 2))
    assert [each.binds for each in found] == ["yes", "for some beams", "never"]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"H": np.roll(H, 1, axis=0) * (1 - 0.99 * np.eye(4))[..., None, None]}, "cross-link stronger"),
        ({"H": H * (np.arange(4) != 2)[:, None, None, None]}, "direct channel is zero for link 2."),
        ({"noise_power": 1e-20}, "above 100 dB for link 0, 1, 2, 3."),
        ({"noise_power": 97}, "below -30 dB"),
        ({"H": abs(H)}, "not magnitudes"),
        ({"H": H.real}, "imaginary part"),
        ({"G": None}, "no primary"),
        ({"G": 0 * GOOD.G, "rho": 0.1}, "zero for primary 0"),
        ({"rho": 0}, "only if G is exact"),
        ({"epsilon": 0.1}, "larger than the estimate"),
        ({"interference_limit": 1e-20}, "over 80 dB below"),
        ({"rho": 0.04}, "G_true lies outside"),
    ],
)
def test_a_mistake_is_noticed(change, warning):
    assert any(warning in each for each in warnings_about(GOOD.replace(**change)))


@pytest.mark.parametrize("preset", PRESETS)
def test_generated_networks_raise_no_warning(preset):
    assert warnings_about(generate(preset)) == []


def test_real_channels_raise_no_warning_about_their_layout(shared):
    for path in sorted((shared / "data").glob("*.npz")):
        assert not [
            warning for warning in warnings_about(load(path)) if "layout" in warning or "G_true" in warning
        ]


def test_a_station_counts_once():
    H = np.array([[10, 10, 1], [10, 10, 1], [1, 1, 10j]])[..., None, None]
    snapshot = Snapshot(
        H, np.ones((1, 3, 1, 1)), station=[0, 0, 1], rho=0, noise_power=1, max_power=1, interference_limit=1
    )
    np.testing.assert_allclose(levels_db(snapshot), [[20] * 3, [0] * 3], atol=1e-12)
    assert primary_loads(snapshot)[0] == pytest.approx((1, 2, 2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"H": H * (1 - np.eye(4))[..., None, None]}, "Every direct channel is zero"),
        ({"noise_power": 97}, "SNR is -"),
        ({"budgets": 0}, "budget of zero"),
        ({"epsilon": 1e4}, "some other tolerance"),
        ({"interference_limit": 1e-30}, "units of G"),
        ({"G": None}, "number of sweeps"),
    ],
)
def test_the_likely_cause_of_silence(change, cause):
    assert cause in cause_of_silence(GOOD.replace(**change))
