"""The strict reader takes back what `save` wrote, and infers nothing about any other file."""

import numpy as np
import pytest
import scipy.io

from underlay import InputError, Snapshot, files


@pytest.mark.parametrize("sparse", [False, True])
def test_what_is_saved_comes_back(sparse, case, same, tmp_path):
    shared = [0, 0, 2]
    arrays = case | {key: case[key][:, shared] for key in ("H", "G", "epsilon")}
    arrays |= {"H": [arrays["H"], 2 * arrays["H"]], "max_power": 1, "station": shared, "weights": [1, 2, 3]}
    files.save(Snapshot(**arrays), tmp_path / "net.npz", sparse=sparse)
    same(files.load(tmp_path / "net.npz"), arrays)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda case: {"H": case["H"]}, "is not a snapshot"),
        (lambda case: case | {"antenna_powers": 1}, "is not a snapshot"),
        (lambda case: case | {"H": case["H"].transpose(2, 3, 0, 1)}, "H"),
        (lambda case: case | {"G": np.array([None])}, "G holds Python objects"),
        (lambda case: case | {"format_version": 99, "novelty": 1}, "has format_version 99. Upgrade"),
    ],
)
def test_other_arrays_are_refused(change, cause, case, tmp_path):
    np.savez(tmp_path / "net.npz", **change(case))
    with pytest.raises(InputError, match=f"net.npz: {cause}"):
        files.load(tmp_path / "net.npz")


def test_other_formats_are_refused(case, tmp_path):
    scipy.io.savemat(tmp_path / "net.mat", case)
    with pytest.raises(InputError, match="`underlay convert` makes one"):
        files.load(tmp_path / "net.mat")
