"""Whole workspaces: nothing unrelated blocks a file, and nothing that sets protection is guessed."""

import json
import struct
import warnings
import zlib

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from underlay import load, save
from underlay.errors import InputError
from underlay.files.formats.detection import read_variables
from underlay.importing.loading import understand
from underlay.problem.snapshot import Snapshot

POWERS = {"noise_power": 0.1, "max_power": 1}
PRIMARY = {"interference_limit": 0.5, "rho": 0.01}


@pytest.fixture
def channels(case):
    return {"H": case["H"], "G": case["G"]}


@pytest.mark.parametrize(
    "others",
    [
        {"opts": {"epsilon": 1e-4, "rounds": 50}},
        {"admm": {"Rho": 0.5}},
        {"run": {"solver": {"epsilon": 1e-6, "rho": 1}}},
        {"history": [{"rho": 1}, {"rho": 2}]},
    ],
)
def test_a_tolerance_or_a_penalty_is_no_radius(others, channels, read, same):
    with pytest.raises(InputError, match=r"epsilon is missing.* --rho .* is not taken for the error radius"):
        read(channels | others, **POWERS, interference_limit=0.5)
    same(
        read(channels | others | {"rho": 0.01}, **POWERS, interference_limit=0.5), channels | POWERS | PRIMARY
    )


def test_a_radius_counts_beside_the_channels_a_power_or_a_limit_or_where_it_is_mapped(channels, read, same):
    wanted = channels | POWERS | PRIMARY
    same(read({"net": channels | {"rho": 0.01}, "epsilon": 1e-4}, **POWERS, interference_limit=0.5), wanted)
    same(read(channels | {"limits": PRIMARY, "opts": {"epsilon": 1e-4}}, **POWERS), wanted)
    same(read(channels | {"site": POWERS | {"rho": 0.01}}, **POWERS, interference_limit=0.5), wanted)
    mapped = {"variables": {"rho": "opts.rho"}, "interference_limit": 0.5}
    same(read(channels | {"opts": {"rho": 0.01}, "net": {}}, **POWERS, **mapped), wanted)
    with pytest.raises(InputError, match=r"epsilon and rho are both given.* --variable rho="):
        read(wanted | {"epsilon": 1e-4})


def test_a_note_says_where_each_radius_limit_and_power_came_from(channels, tmp_path):
    np.savez(tmp_path / "net.npz", **channels, epsilon=1e-4, noise_power=[1, 2, 3])
    (tmp_path / "site.toml").write_text('interference_limit = "2 mW"')
    notes = understand(tmp_path / "net.npz", tmp_path / "site.toml", max_power="30 dBm").notes
    assert notes[0].startswith(
        "H (3×3×2×4) is read in the dense form, rx,tx,N,M: K = 3, N = 2, M = 4, 1 step"
    )
    assert notes[1] == (
        "Taken: epsilon = 0.0001 from the variable epsilon; noise_power from the variable noise_power; "
        f"max_power = 1 W from the options; interference_limit = 0.002 W from {tmp_path / 'site.toml'}."
    )


def test_load_warns_of_mistakes_even_in_a_snapshot(case, tmp_path):
    save(Snapshot(**case | {"noise_power": 1e-20}), tmp_path / "net.npz")
    with pytest.warns(UserWarning, match="SNR is above 100 dB"):
        load(tmp_path / "net.npz")


UNRELATED = {
    "a constant": {"g": 9.81},
    "a complex constant": {"g": 1j},
    "a gain": {"G": 3.0},
    "a list": {"g": np.arange(7.0)},
    "a word": {"G": "green"},
    "a handle": {"h": 1.0},
    "handles in a struct": {"fig": {"h": np.arange(3.0), "H": 400, "g": 1}},
    "numbered constants": {"g1": 1.0, "g2": 2.0, "h1": 1.0, "h2": 2.0},
    "labels": {"labels": np.array(["a", "bb"], object)},
    "a large sparse matrix": {
        "A": scipy.sparse.eye(11_000, format="csc"),
        "B": scipy.sparse.eye(10**5, format="csc"),
    },
    "other weights": {"weights": np.arange(1.0, 9), "station": 2, "serving": [0, 1, 2]},
    "results": {"symbols": np.full(100, 1j), "rates": np.ones((5, 6, 7))},
    "a version": {"meta": {"format_version": 7}},
    "a solver's settings": {"opts": {"budgets": [10, 20], "weights": [1, 2, 3], "epsilon": "auto"}},
    "a tolerance and positions": {"epsilon": 1e-3, "xy": np.ones((3, 2))},
    "a log": {"log": np.array([(1.0, 2.0), (2.0, 3.0)], [("H", object), ("max_power", object)])},
}


@pytest.mark.parametrize("others", UNRELATED)
def test_an_unrelated_variable_never_blocks_a_file(others, case, read, same, tmp_path):
    for network in ({"H": case["H"]} | POWERS, {"net": {"H": case["H"]}} | POWERS):
        scipy.io.savemat(tmp_path / "all.mat", UNRELATED[others] | network)
        same(read(tmp_path / "all.mat"), {"H": case["H"]} | POWERS)
    scipy.io.savemat(tmp_path / "all.mat", UNRELATED[others] | {"net": case})
    same(read(tmp_path / "all.mat"), case)


def test_with_no_primary_whatever_is_called_g_is_left_out(case, read, same):
    stored = {"H": case["H"], "G": np.ones((7, 7)), "epsilon": "auto"} | POWERS
    with pytest.raises(InputError, match="--variable G="):
        read(stored | {"epsilon": 1})
    for options in ({"primaries": 0}, {"variables": {"G": ""}}):
        same(read(stored, **options), {"H": case["H"]} | POWERS)


def test_a_variable_beyond_the_limits_matters_only_if_it_is_needed(case, read, same, tmp_path):
    deep = {}
    for _ in range(20):
        deep = {"inner": deep, "x": 1}
    same(read(case | {"deep": deep}), case)
    with h5py.File(tmp_path / "net.h5", "w") as file:
        file.create_dataset("A", (20_000, 20_000), float, chunks=True)
        file.update(case)
    same(read(tmp_path / "net.h5"), case)
    with pytest.raises(InputError, match=r"H is too large: .* the limit"):
        read(tmp_path / "net.h5", variables={"H": "A"})


@pytest.mark.parametrize("name", ["H{}{}", "H_{}_{}", "h_{}{}", "chan{}{}"])
@pytest.mark.parametrize("first", [0, 1])
def test_separate_variables(name, first, draw, read, same):
    case = draw(P=1)
    links = {name.format(k + first, j + first): case["H"][k, j] for j, k in np.ndindex(3, 3)}
    primary = {f"G{k + first}": case["G"][0, k] for k in range(3)}
    stored = {key: value for key, value in case.items() if key not in "HG"} | links | primary
    mapped = {"variables": {"H": "chan"}} if "chan" in name else {}
    same(read(stored, **mapped), case)
    del stored[name.format(first, first + 2)]
    with pytest.raises(InputError, match=rf"separate variables, but none is \w+\({first},{first + 2}\)"):
        read(stored, **mapped)


@pytest.mark.parametrize("writer", ["scipy", "hdf5storage", "json"])
def test_struct_arrays(writer, case, cells, read, same, tmp_path):
    link = np.zeros((3, 3), [("H", object), ("distance", object)])
    link["H"], link["distance"] = cells(case["H"]), np.float64(30)
    tx = np.array([(np.float64(power),) for power in case["max_power"]], [("max_power", object)])
    path = tmp_path / "net.mat"
    if writer == "json":
        rows = [[{"H": {"re": H.real.tolist(), "im": H.imag.tolist()}} for H in row] for row in case["H"]]
        path.write_text(json.dumps({"link": rows, "tx": [{"max_power": each} for each in case["max_power"]]}))
    elif writer == "scipy":
        scipy.io.savemat(path, {"link": link, "tx": tx})
    else:
        hdf5storage.savemat(str(path), {"link": link, "tx": tx}, store_python_metadata=False)
    for variables in ({}, {"H": "link.H"}, {"H": "link(k,j).H"}):
        found = read(path, noise_power=1, variables=variables)
        same(found, {"H": case["H"], "max_power": case["max_power"], "noise_power": 1})


def test_plain_hdf5(case, read, same, tmp_path):
    with h5py.File(tmp_path / "net.h5", "w", userblock_size=512) as file:
        file["scene/a/channels"], file["scene/b/channels"] = case["H"], 2 * case["H"]
        file["scene/a/G"] = case["G"].view([("Re", float), ("Im", float)])
        file["names"], file["flags"], file["type"] = ["a", "b"], [True], np.dtype(float)
        file["table"] = np.zeros(2, [("x", float), ("label", "S40")])
        file["scene/a"].attrs.update(PRIMARY, max_power="30 dBm")
        file["noise_power"] = 0.1
        file.create_dataset("broken", (4,), float, compression="gzip").id.write_direct_chunk((0,), b"noise")
    found = read(tmp_path / "net.h5", variables={"H": "/scene/a/channels"})
    same(found, {"H": case["H"], "G": case["G"]} | POWERS | PRIMARY)


def test_mat_v4(case, read, same, tmp_path):
    blocks = {key: np.block([list(row) for row in case[key]]) for key in "HG"}
    blocks["H"] = scipy.sparse.csc_matrix(blocks["H"])
    scipy.io.savemat(path := tmp_path / "net.mat", case | blocks | {"max_power": "200 mW"}, format="4")
    same(read(path), case | {"max_power": 0.2})
    whole = path.read_bytes()
    for length in range(1, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            read(path, primaries=2)


def test_a_compressed_variable_that_was_never_closed(case, read, same, tmp_path):
    scipy.io.savemat(path := tmp_path / "net.mat", {"H": case["H"]})
    whole = path.read_bytes()

    def write(element):
        packer = zlib.compressobj()
        packed = packer.compress(element) + packer.flush(zlib.Z_SYNC_FLUSH)
        path.write_bytes(whole[:128] + struct.pack("<II", 15, len(packed)) + packed)

    write(whole[128:])
    same(read(path, **POWERS), {"H": case["H"]} | POWERS)
    write(whole[128:-8])
    with pytest.raises(InputError, match="cut short"):
        read(path, **POWERS)


def test_a_header_from_python_2(case, read, same, tmp_path):
    np.save(path := tmp_path / "old.npy", case["H"])
    path.write_bytes(path.read_bytes().replace(b"(3, 3, 2, 4), }    ", b"(3L, 3L, 2L, 4L), }"))
    assert b"3L" in path.read_bytes()
    with warnings.catch_warnings(action="error"):
        same(read(path, **POWERS), {"H": case["H"]} | POWERS)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "! by a VNA\n[Version] 2.0\n# MHz S MA R 50\n", "is a Touchstone file"),
        ("a.txt", "!made today\n\n# hz S DB R 75\n1 0 0\n", "is a Touchstone file"),
        ("a.s4p", "1 0 0\n", "is a Touchstone file"),
        ("a.ini", "[radio]\npower = 1\n", "is not a channel file"),
        ("a.toml", '[variables]\nH = "x"\n', "--scenario"),
        ("a.csv", "1,2\n3,4\n", "such as CSV, are not read"),
    ],
)
def test_other_text_is_not_blamed_on_json(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / name)


def test_octave_6_saves_a_constant_row_as_a_range(tmp_path):
    (tmp_path / "a.txt").write_text("# name: p\n# type: range\n# base, length, increment\n0.25 3 0\n\n\n")
    assert read_variables(tmp_path / "a.txt")[1]["p"].tolist() == [[0.25] * 3]


def test_a_workspace_from_real_octave(octave, case, read, same, tmp_path):
    scipy.io.savemat(tmp_path / "clean.mat", case)
    script = r"""
        c = load("clean.mat"); net.found = find([0 1 1]); net.("two words") = 1;
        net.text = "é\n# name: max_power\n# type: scalar\n7\n"; net.order = eye(3)(:, [2 1 3]);
        for key = {"G", "epsilon", "noise_power", "max_power", "interference_limit"}
          net.(key{1}) = c.(key{1});
        end
        for k = 1:3, for j = 1:3
          link(k, j).found = find([1 0 1]); link(k, j).H = squeeze(c.H(k, j, :, :));
        end, end
        A = speye(20000); I = eye(20000); g = 3; h = 1; opts.rho = 2; clear c
        save all.txt; clear I; save -v7 all.mat
        H11 = link(1, 1).H; H12 = link(1, 2).H; H21 = link(2, 1).H; H22 = link(2, 2).H;
        save -v4 four.mat H11 H12 H21 H22 A
    """
    octave(script, tmp_path)
    for name in ("all.txt", "all.mat"):
        same(read(tmp_path / name), case)
        assert read_variables(tmp_path / name)[1]["net"]["found"].tolist() == [[2, 3]]
    same(read(tmp_path / "four.mat", **POWERS), {"H": case["H"][:2, :2]} | POWERS)
