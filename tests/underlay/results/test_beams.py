"""The files from which beamformers are read."""

import numpy as np
import pytest
from scipy.io import savemat

import underlay
from underlay import InputError
from underlay.results.beams import read_beams
from underlay.results.exporting import write_links_csv, write_mat, write_matrices_csv

SNAPSHOT = underlay.generate("c2", 3)
RESULT = underlay.solve(SNAPSHOT, underlay.Options(search="off"))


def as_a_spreadsheet_saves_it(path):
    write_matrices_csv(RESULT, path)
    rows = [
        ";".join(["note", *line.replace(",1,", ",1.0,").split(",")[::-1]])
        for line in path.read_text().split()
    ]
    path.write_text("\n".join([*rows, ";;;;;;"]).replace(".", ","), "utf-8-sig")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("run", lambda path: underlay.save_result(RESULT, path)),
        ("export.mat", lambda path: write_mat(RESULT, path)),
        ("export.csv", lambda path: write_matrices_csv(RESULT, path)),
        ("excel.csv", as_a_spreadsheet_saves_it),
        ("beams.npz", lambda path: np.savez(path, F=RESULT.F.astype(np.complex64))),
        ("learned_Q.npy", lambda path: np.save(path, RESULT.Q)),
        ("F.npy", lambda path: np.save(path, RESULT.F)),
        ("wide.npy", lambda path: np.save(path, np.pad(RESULT.F, [(0, 0), (0, 0), (0, 1)]))),
        ("scipy.mat", lambda path: savemat(path, {"F": RESULT.F})),
        ("pages.mat", lambda path: savemat(path, {"Q": RESULT.Q.transpose(1, 2, 0)})),
    ],
)
def test_each_kind_of_file_gives_the_same_covariances(tmp_path, name, write):
    write(tmp_path / name)
    assert read_beams(tmp_path / name, SNAPSHOT) == pytest.approx(RESULT.Q, abs=1e-6)


def test_matlab_may_drop_the_axis_of_streams_and_put_a_batch_last(tmp_path):
    columns = RESULT.F[:, :, 0]
    expected = columns[:, :, None] * columns[:, None].conj()
    for stored in (columns, columns.T, columns.T[:, None]):
        savemat(tmp_path / "f.mat", {"F": stored})
        assert read_beams(tmp_path / "f.mat", SNAPSHOT) == pytest.approx(expected)
    savemat(tmp_path / "f.mat", {"F": columns.T[:, None, :, None] * np.arange(5)})
    assert read_beams(tmp_path / "f.mat", SNAPSHOT)[2] == pytest.approx(4 * expected)


def test_a_shape_with_two_readings_is_asked_about(tmp_path):
    two, stored = underlay.generate("c2", 2), np.arange(8.0).reshape(2, 2, 2)
    savemat(path := tmp_path / "f.mat", {"F": stored})
    with pytest.raises(InputError, match="--pages"):
        read_beams(path, two)
    assert read_beams(path, two, pages=True)[1] == pytest.approx(stored[..., 1] @ stored[..., 1].T)
    assert read_beams(path, two, pages=False)[1] == pytest.approx(stored[1] @ stored[1].T)


@pytest.mark.parametrize(
    ("name", "write", "named"),
    [
        ("empty", lambda path: path.mkdir(), "holds no beamformers"),
        ("beams.npy", lambda path: np.save(path, RESULT.F), "F.npy or Q.npy"),
        ("v.npz", lambda path: np.savez(path, V=RESULT.F), "holds V, but no F or Q"),
        ("stale.npz", lambda path: np.savez(path, F=2 * RESULT.F, Q=RESULT.Q), "Q is not F Fᴴ"),
        ("links.csv", lambda path: write_links_csv(RESULT, path), "export --matrices"),
        ("short.csv", lambda path: path.write_text("matrix,link,row,column,re,im\nF,0,0,0,1,0"), "link 1"),
        ("from1.csv", lambda path: path.write_text("matrix,link,row,column,re,im\nF,3,0,0,1,0"), "line 2"),
    ],
)
def test_other_files_are_refused_with_the_cure(tmp_path, name, write, named):
    write(tmp_path / name)
    with pytest.raises(InputError, match=named):
        read_beams(tmp_path / name, SNAPSHOT)
