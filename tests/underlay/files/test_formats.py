"""Each format's reader: what it takes, and how it refuses damage, pickles and files that are too large."""

import io
import json
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from underlay import load
from underlay.errors import InputError
from underlay.files.formats.detection import read_variables
from underlay.files.formats.values import StructArray, Unreadable
from underlay.problem.sizes import MAX_TEXT_BYTES

BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
COMPLEX_JSON = {
    "parts": lambda a: {"re": a.real.tolist(), "im": a.imag.tolist()},
    "long parts": lambda a: {"Real": a.real.tolist(), "Imag": a.imag.tolist()},
    "pairs": lambda a: np.stack([a.real, a.imag], axis=-1).tolist(),
    "python words": lambda a: np.vectorize(lambda z: str(complex(z)))(a).tolist(),
    "matlab words": lambda a: np.vectorize(lambda z: f"{z.real:.17g}{z.imag:+.17g}i")(a).tolist(),
    "objects": lambda a: np.vectorize(lambda z: {"re": z.real, "im": z.imag})(a).tolist(),
}


def as_json(arrays, style="parts"):
    return json.dumps(
        {k: COMPLEX_JSON[style](v) if np.iscomplexobj(v) else v.tolist() for k, v in arrays.items()}
    )


def saved(kind, arrays, path):
    if kind == "json":
        path.write_text(as_json(arrays))
    elif kind == "v7.3":
        hdf5storage.savemat(str(path), arrays, appendmat=False, store_python_metadata=False)
    else:
        with path.open("wb") as file:
            if kind.startswith("v"):
                scipy.io.savemat(file, arrays, do_compression=kind == "v7")
            else:
                getattr(np, kind)(file, **arrays)
    return path


@pytest.mark.parametrize("style", COMPLEX_JSON)
def test_json_takes_complex_numbers_as_people_write_them(style, case, read, same, tmp_path):
    (tmp_path / "net.json").write_text(as_json(case, style))
    same(read(tmp_path / "net.json"), case)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_json_in_any_unicode_encoding(encoding, case, read, same, tmp_path):
    (tmp_path / "net.json").write_text(as_json(case).replace(", ", ",\n"), encoding, newline="\r\n")
    same(read(tmp_path / "net.json"), case)


def test_json_matrices_of_unequal_size_and_empty_ones(read, tmp_path):
    (tmp_path / "net.json").write_text(
        '{"H": {"re": [[[[1, 2]], []], [[[3, 4], [5, 6]], [[7], [8]]]], '
        '"im": [[[[9, 0]], []], [[[0, 0], [0, 0]], [[0], [0]]]]}}'
    )
    snapshot = read(tmp_path / "net.json", noise_power=1, max_power=1)
    assert (snapshot.rx_antennas.tolist(), snapshot.tx_antennas.tolist()) == ([1, 2], [2, 1])
    assert snapshot.pairs.tolist() == [[0, 0], [1, 0], [1, 1]]
    assert snapshot.blocks[0].tolist() == [[[1 + 9j, 2], [0, 0]], [[3, 4], [5, 6]], [[7, 0], [8, 0]]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"H": [[1, 2], [3]]}', "H is ragged"),
        ('{"H": [[[[1, 2], [3]]]]}', "H is ragged"),
        ('{"H": [[1, true]]}', "H holds True where a number belongs"),
        ('{"H": [[1, null]]}', "H holds null"),
        ('{"H": [[NaN]]}', "H holds NaN"),
        ('{"H": [["1,5"]]}', "H must hold numbers, but holds '1,5'"),
        ('{"H": {"re": [[1, "N/A"]], "im": [[1, 2]]}}', "H must hold numbers, but holds 'N/A'"),
        ('{"H": [[1]], "H": [[2]]}', "H is given twice"),
        ('{"H": {"re": [[1]], "im": [1, 2]}}', "not numbers of one shape"),
        ('{"H": [[1]],\n}', "line 2"),
        ('{"H": [[1]], "G": [[1]], "interference_limit": 1, "rho": "5%"}', "rho holds '5%'"),
        pytest.param('{"H": [[1' + "0" * 400 + "]]}", "too large", id="huge"),
        pytest.param("[" * 100_000 + "]" * 100_000, "damaged", id="deep"),
    ],
)
def test_bad_json(text, cause, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "net.json", noise_power=1, max_power=1)


def test_files_from_real_matlab_read_as_scipy_reads_them():
    def compare(ours, theirs):
        if scipy.sparse.issparse(theirs):
            theirs = theirs.toarray()
        if isinstance(ours, StructArray):
            return sum(compare(value, theirs[name]) for name, value in ours.items())
        if isinstance(ours, dict):
            return sum(compare(value, theirs[name].item()) for name, value in ours.items())
        if isinstance(ours, str):
            assert ours == "".join(theirs.flat)
        elif not isinstance(ours, Unreadable):
            assert ours.shape == theirs.shape or ours.size == theirs.size == 0
            if ours.dtype == object:
                return sum(map(compare, ours.flat, theirs.flat))
            np.testing.assert_array_equal(ours.ravel(), theirs.ravel())
        return not isinstance(ours, Unreadable)

    paths = [path for path in BY_MATLAB.glob("test*_[4-8].*.mat") if "hdf5" not in path.name]
    if not paths:
        pytest.skip("this SciPy comes without its test files")
    compared = 0
    for path in paths:
        theirs = scipy.io.loadmat(path)
        compared += sum(compare(value, theirs[name]) for name, value in read_variables(path)[1].items())
    assert compared > 100
    angles = read_variables(BY_MATLAB / "testhdf5_7.4_GLNX86.mat")[1]["testdouble"]
    np.testing.assert_allclose(angles, [np.arange(9) * np.pi / 4])


def test_a_sparse_matrix_in_v73(case, read, same, tmp_path):
    path = saved("v7.3", {key: value for key, value in case.items() if key != "H"}, tmp_path / "net.mat")
    matrix = scipy.sparse.csc_matrix(np.block([list(row) for row in case["H"]]))
    with h5py.File(path, "a") as file:
        group = file.create_group("H")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(matrix.shape[0]))
        group["data"] = matrix.data.view([("real", float), ("imag", float)])
        group["ir"], group["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
    same(read(path), case)


@pytest.mark.parametrize("kind", ["savez", "savez_compressed", "v6", "v7", "v7.3", "json"])
def test_a_file_is_known_by_its_bytes_and_refused_when_cut_short(kind, case, read, same, tmp_path):
    path = saved(kind, case, tmp_path / "no-suffix")
    same(read(path), case)
    whole = path.read_bytes()
    for length in [*range(0, len(whole), len(whole) // 40), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="no-suffix: "):
            read(path, primaries=2)


@pytest.mark.parametrize("kind", ["savez", "savez_compressed", "v6", "v7"])
def test_a_flipped_byte_never_gives_a_traceback_nor_passes_a_checksum(kind, case, read, same, tmp_path):
    path, random = saved(kind, case, tmp_path / "net"), np.random.default_rng(0)
    whole, refused = path.read_bytes(), 0
    for at in random.integers(len(whole), size=120):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ random.integers(1, 256)]) + whole[at + 1 :])
        try:
            snapshot = read(path, primaries=2)
        except InputError:
            refused += 1
        else:
            if kind != "v6":  # which has no checksum
                same(snapshot, case)
    assert refused > 5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(200), "not a channel file"),
        (b"1,2,3\n4,5,6\n", "not a channel file"),
        (b"PK\x05\x06" + bytes(18), "no NumPy array"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (pickle.dumps({"H": 1}), "pickle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_wrong_kind_of_file(content, cause, tmp_path):
    (tmp_path / "net.npz").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "net.npz")


def test_no_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load(tmp_path / "net.npz")
    with pytest.raises(InputError, match="is not a file"):
        load(tmp_path)


def test_no_pickle_is_loaded(case, read, same, tmp_path):
    class Telltale:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    objects = np.array([Telltale()])
    np.savez(tmp_path / "needed.npz", **case | {"H": objects})
    np.savez(tmp_path / "spare.npz", **case, metadata=objects)
    np.save(tmp_path / "alone.npy", objects)
    for name in ("needed.npz", "alone.npy"):
        with pytest.raises(InputError, match="no pickle is ever loaded"):
            load(tmp_path / name)
    same(read(tmp_path / "spare.npz"), case)
    assert not (tmp_path / "unpickled").exists()


def oversized(kind, path):
    """Write a small file whose header promises an array of 20,000 × 20,000."""
    if kind == "npz":
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": "<f8", "fortran_order": False, "shape": (20_000,) * 2}
        )
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("H.npy", header.getvalue())
    elif kind == "v7.3":
        with h5py.File(saved(kind, {"x": 1.0}, path), "a") as file:
            file.create_dataset("H", (20_000,) * 2, float, chunks=True).attrs["MATLAB_class"] = "double"
    elif kind.startswith("octave"):
        path.write_text(f"# name: H\n# type: {kind[7:]}\n# rows: 20000\n# columns: 20000\n1\n")
    elif kind == "text":
        with path.open("wb") as file:
            file.write(b'{"H": [')
            file.truncate(MAX_TEXT_BYTES + 1)
    else:
        value = {"H": np.ones((3, 5))} if "struct" in kind else np.ones((3, 5))
        data = saved("v6", {"H": value}, path).read_bytes()
        body = data[128:].replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 20_000, 20_000))
        packed = zlib.compress(body)
        path.write_bytes(
            data[:128] + (struct.pack("<II", 15, len(packed)) + packed if "v7" in kind else body)
        )


@pytest.mark.parametrize(
    "kind", ["npz", "v6", "v7", "v7 struct", "v7.3", "octave matrix", "octave cell", "text"]
)
def test_limits_are_checked_before_allocating(kind, tmp_path):
    oversized(kind, tmp_path / "big")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"the limit|more than 262,144"):
            load(tmp_path / "big")
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_v73_follows_no_link_to_another_file_and_no_loop(case, tmp_path):
    saved("v7.3", case, tmp_path / "other.mat")
    with h5py.File(saved("v7.3", {"x": 1.0}, tmp_path / "net.mat"), "a") as file:
        file["H"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "H")
    with pytest.raises(InputError, match="H points into another file"):
        load(tmp_path / "net.mat")
    with h5py.File(saved("v7.3", {"net": {"x": 1.0}}, tmp_path / "loop.mat"), "a") as file:
        file["net/again"] = file["net"]
    with pytest.raises(InputError, match="nest more than"):
        load(tmp_path / "loop.mat")


def test_v73_names_its_extra(case, tmp_path, monkeypatch):
    path = saved("v7.3", case, tmp_path / "net.mat")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="extra `matlab`"):
        load(path)


def test_a_plain_npz_imports_nothing_heavy(case, tmp_path):
    np.savez(tmp_path / "net.npz", **case)
    script = "import sys, underlay as f; f.load('net.npz'); assert not {'scipy', 'h5py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)
