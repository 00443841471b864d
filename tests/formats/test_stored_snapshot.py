"""Snapshots of every format version open whole, for ever. Never write these files again."""

from pathlib import Path

import numpy as np
import pytest

from underlay.importing.loading import understand


def counting(*shape):
    numbers = np.arange(1, np.prod(shape) + 1).reshape(shape)
    return numbers + 1j * numbers[::-1]


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_every_key_is_read(form):
    understood = understand(Path(__file__).with_name(f"snapshot-v1-{form}.npz"))
    assert (understood.layout, understood.notes) == (f"H is in the {form} form.", [])
    H, G = counting(2, 3, 3, 2, 4), counting(2, 2, 3, 5, 4) / 8
    H[:, :, 2, :, 3:] = H[:, 1, :, 1:] = H[:, 0, 2] = G[:, :, 2, :, 3:] = G[:, 1, :, 4:] = 0
    wanted = {
        "G": G,
        "G_true": 1.25 * G,
        "epsilon": np.arange(12).reshape(2, 2, 3) / 4,
        "error_shape": [[np.diag([1, 2, 3, last]) for last in (4, 4, 0)]] * 2,
        "noise_power": [1, 2, 3],
        "max_power": [4, 5, 6],
        "interference_limit": [8, 16],
        "budgets": [[1, 2, 4], [8, 4, 2]],
        "tx_antennas": [4, 4, 3],
        "rx_antennas": [2, 1, 2],
        "primary_antennas": [5, 4],
    }
    np.testing.assert_array_equal(understood.snapshot.dense_channels(), H)
    for key, value in wanted.items():
        np.testing.assert_array_equal(getattr(understood.snapshot, key), value, key)


def test_the_keys_of_version_2_are_read():
    path = Path(__file__).with_name("snapshot-v2.npz")
    snapshot = understand(path).snapshot
    assert (snapshot.station.tolist(), snapshot.weights.tolist()) == ([0, 0, 1], [1, 2, 0.5])
    with np.load(path) as stored:
        assert stored["format_version"] == 2
        np.testing.assert_array_equal(snapshot.dense_channels(), stored["H"])
        np.testing.assert_array_equal(snapshot.G[0], stored["G"])
        np.testing.assert_array_equal(snapshot.epsilon[0], stored["epsilon"])
        for key in ("antenna_power", "noise_power", "max_power", "interference_limit"):
            np.testing.assert_array_equal(getattr(snapshot, key), stored[key], key)
