"""`min_rate` in a snapshot, in its file, and from the settings."""

import numpy as np
import pytest

from underlay import InputError, example, generate, load, save

MISO = generate("c2", 3, antennas=(2, 1, 1))


@pytest.mark.parametrize(("min_rate", "version"), [(None, 1), (0, 1), (2, 3), ([1, 0, 2], 3)])
def test_only_a_target_makes_version_3(tmp_path, min_rate, version):
    snapshot = MISO.replace(min_rate=min_rate)
    save(snapshot, tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format_version"] == version
    assert np.array_equal(load(tmp_path / "a.npz").min_rate, snapshot.min_rate)


def test_a_setting_of_either_kind_replaces_the_files(tmp_path):
    save(MISO.replace(min_rate=5), tmp_path / "a.npz")
    assert load(tmp_path / "a.npz", min_rate="1,0,2").min_rate.tolist() == [1, 0, 2]
    assert load(tmp_path / "a.npz", min_sinr_db="0,10,-10").min_rate == pytest.approx(np.log2([2, 11, 1.1]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scalar_in_another_tools_file_applies_to_all(tmp_path):
    np.savez(tmp_path / "a.npz", H=MISO.dense_channels(), min_rate=2, other=[1, 2])
    assert load(tmp_path / "a.npz", noise_power=1e-7, max_power=1).min_rate.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("snapshot", "changes", "cause"),
    [
        (MISO, {"min_rate": -1}, "from 0 to 1000"),
        (MISO, {"min_rate": 5e6}, "Divide bit/s by the bandwidth"),
        (MISO, {"min_rate": [1, 2]}, "one value for each link"),
        (MISO, {"min_rate": 1, "min_sinr_db": 3}, "Keep one"),
        (example(), {"min_sinr_db": 3}, "link 0 can have 2"),
    ],
)
def test_a_bad_target_is_refused(snapshot, changes, cause):
    with pytest.raises(InputError, match=cause):
        snapshot.replace(**changes)
