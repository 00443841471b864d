"""Files from real Octave, SciPy and hdf5storage, in each layout, give the snapshot of the clean .npz."""

import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from underlay import load
from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.files.formats.detection import read_variables

# For each layout: Octave's way to it from the dense form, and the options that reading it takes.
LAYOUTS = {
    "dense": ("", {}),
    "pages": ("H = permute(H, [3 4 1 2]); G = permute(G, [3 4 1 2]);", {}),
    "pages_tx_first": ("H = permute(H, [3 4 2 1]); G = permute(G, [3 4 2 1]);", {"layout": "N,M,tx,rx"}),
    "cells": ("H = cells(H); G = cells(G);", {}),
    "cells_tx_first": ("H = cells(H).'; G = cells(G).';", {"layout": "tx,rx"}),
    "blocks": ("H = cell2mat(cells(H)); G = cell2mat(cells(G));", {}),
    "sparse_blocks": ("H = sparse(cell2mat(cells(H))); G = sparse(cell2mat(cells(G)));", {}),
    "batch": (
        "H = permute(cat(5, 2 * H, H), [5 1 2 3 4]); G = permute(cat(5, 2 * G, G), [5 1 2 3 4]);",
        {"steps": 1},
    ),
    "single": ("H = single(H); G = single(G); max_power = single(max_power);", {}),
    "unequal": ("H = unequal(H, [2 1 2]); G = unequal(G, [5 3]);", {}),
    "unequal_tx_first": ("H = unequal(H, [2 1 2]).'; G = unequal(G, [5 3]).';", {}),
}
TX, RX, PRIMARY = np.array([4, 3, 2]), np.array([2, 1, 2]), np.array([5, 3])
SAVES = {"octave -v6": "-v6", "octave -v7": "-v7", "octave text": ""}
WRITERS = {
    "scipy": scipy.io.savemat,
    "scipy compressed": lambda path, arrays: scipy.io.savemat(
        path, arrays, do_compression=True, oned_as="column"
    ),
    "hdf5storage": lambda path, arrays: hdf5storage.savemat(str(path), arrays, store_python_metadata=False),
}
PRELUDE = """
function c = cells(A)
  c = squeeze(num2cell(permute(A, [3 4 1 2]), [1 2]));
end
function c = unequal(A, rows)
  c = cells(A); columns = [4 3 2];
  for i = 1:size(c, 1), for j = 1:3, c{i, j} = c{i, j}(1:rows(i), 1:columns(j)); end, end
end
"""
NAMES = "H G epsilon noise_power max_power interference_limit"


@pytest.fixture(scope="module")
def from_octave(octave, draw, tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    scipy.io.savemat(folder / "clean.mat", draw())
    lines = [
        f"load clean.mat; {change} "
        + "".join(f"\nsave {flag} {name}{flag}.mat {NAMES}" for flag in SAVES.values())
        for name, (change, _) in LAYOUTS.items()
    ]
    workspace = """
        load clean.mat; net.H = H; net.g = G; net.Epsilon = epsilon; net.inner.note = "x";
        net.NOISE_POWER = noise_power'; net.max_power = "200 mW"; clear H G epsilon noise_power max_power
        global flag; flag = true; I = eye(3); r = 1:3; n = int8([1 2; 3 4]); nothing = [];
        word = ['ab'; 'cd'];
        many = struct("H", {1, 2}); mixed = {1, "a", {2}}; J = 1i * eye(2); blank = "";
        save -v7 workspace-v7.mat
        H = 5; f = @(x) x * H; clear H
        save workspace.mat
        save -binary binary.mat net; save -hdf5 hdf5.mat net; save -zip zip.mat net; save -ascii ascii.mat I
    """
    octave("\n".join([PRELUDE, *lines, workspace]), folder)
    return folder


def expected(layout, case):
    if not layout.startswith("unequal"):
        return case
    sends = (np.arange(4) < TX[:, None])[:, None]
    return case | {
        "H": case["H"] * sends * (np.arange(2) < RX[:, None])[:, None, :, None],
        "G": case["G"] * sends * (np.arange(5) < PRIMARY[:, None])[:, None, :, None],
        "tx_antennas": TX,
        "rx_antennas": RX,
        "primary_antennas": PRIMARY,
    }


def laid_out(layout, array, rows, cells):
    if layout.startswith(("cells", "unequal")):
        table = cells(array)
        for i, j in np.ndindex(table.shape) if layout.startswith("unequal") else ():
            table[i, j] = table[i, j][: rows[i], : TX[j]]
        return table.T if layout.endswith("tx_first") else table
    whole = np.block([list(row) for row in array])
    return {
        "dense": array,
        "pages": array.transpose(2, 3, 0, 1),
        "pages_tx_first": array.transpose(2, 3, 1, 0),
        "blocks": whole,
        "sparse_blocks": scipy.sparse.csc_matrix(whole),
        "batch": np.stack([2 * array, array]),
        "single": array.astype(np.complex64),
    }[layout]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("writer", [*SAVES, *WRITERS])
def test_each_layout_from_each_writer_is_the_clean_snapshot(
    writer, layout, request, case, cells, read, same, tmp_path
):
    if writer in SAVES:
        path = request.getfixturevalue("from_octave") / f"{layout}{SAVES[writer]}.mat"
    else:
        path = tmp_path / "net.mat"
        # hdf5storage writes no sparse matrix.
        form = "blocks" if (writer, layout) == ("hdf5storage", "sparse_blocks") else layout
        channels = {"H": laid_out(form, case["H"], RX, cells), "G": laid_out(form, case["G"], PRIMARY, cells)}
        WRITERS[writer](path, case | channels)
    same(read(path, **LAYOUTS[layout][1]), expected(layout, case), rtol=1e-7 * (layout == "single"))


def test_the_sum_mse_is_that_of_the_clean_file_and_a_swap_would_show(from_octave, case, read, tmp_path):
    np.savez(tmp_path / "clean.npz", **case)
    clean = solve(load(tmp_path / "clean.npz")).sum_mse
    assert solve(read(from_octave / "cells.mat")).sum_mse == clean
    assert solve(read(from_octave / "single-v7.mat")).sum_mse == pytest.approx(clean, rel=1e-5)
    assert solve(read(from_octave / "cells.mat", layout="tx,rx")).sum_mse != pytest.approx(clean, rel=1e-3)


@pytest.mark.parametrize("name", ["workspace.mat", "workspace-v7.mat"])
def test_a_whole_workspace_with_the_network_in_a_struct(name, from_octave, case, read, same):
    same(read(from_octave / name), case | {"max_power": 0.2})
    variables = read_variables(from_octave / name)[1]
    assert "H" not in variables
    for variable, wanted in {
        "I": np.eye(3),
        "J": 1j * np.eye(2),
        "r": [[1, 2, 3]],
        "n": [[1, 2], [3, 4]],
    }.items():
        np.testing.assert_array_equal(variables[variable], wanted)


@pytest.mark.parametrize("writer", WRITERS)
def test_variables_inside_a_struct(writer, case, read, same, tmp_path):
    WRITERS[writer](
        tmp_path / "net.mat", {"net": case | {"max_power": "23 dBm", "budgets": np.zeros((0, 0))}}
    )
    same(read(tmp_path / "net.mat"), case | {"max_power": 10**-0.7}, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("binary", "save -v7"), ("hdf5", "save -v7"), ("zip", "Unpack"), ("ascii", "Give .npz")],
)
def test_octaves_other_formats_are_refused_with_a_cure(name, cure, from_octave):
    with pytest.raises(InputError, match=cure):
        load(from_octave / f"{name}.mat")


def test_octave_drops_trailing_axes(octave, draw, read, same, tmp_path):
    one_link, one_antenna = draw(K=1, P=1), draw(M=1)
    scipy.io.savemat(tmp_path / "link.mat", one_link)
    scipy.io.savemat(tmp_path / "antenna.mat", one_antenna)
    octave(
        f"load link.mat; {LAYOUTS['pages'][0]}\nsave link.txt\nload antenna.mat\nsave antenna.txt", tmp_path
    )
    assert read_variables(tmp_path / "link.txt")[1]["H"].shape == (2, 4)
    assert read_variables(tmp_path / "antenna.txt")[1]["H"].shape == (3, 3, 2)
    same(read(tmp_path / "link.txt", links=1, primaries=1), one_link)
    same(read(tmp_path / "antenna.txt"), one_antenna)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_octave_text_saved_again_on_windows(encoding, from_octave, case, read, same, tmp_path):
    path = tmp_path / "net.txt"
    path.write_text((from_octave / "cells.mat").read_text(), encoding, newline="\r\n")
    same(read(path), case)


def test_octave_text_cut_anywhere_is_refused_or_whole(from_octave, case, read, same, tmp_path):
    whole = (from_octave / "pages.mat").read_text()
    for length in [*range(0, len(whole), 199), *range(len(whole.rstrip()) - 30, len(whole.rstrip()) + 1)]:
        (tmp_path / "cut.mat").write_text(whole[:length])
        with pytest.raises(InputError):
            read(tmp_path / "cut.mat", primaries=2)
    (tmp_path / "cut.mat").write_text(whole.rstrip() + "\n")
    same(read(tmp_path / "cut.mat"), case)
