"""Keys, options and scenarios."""

import numpy as np
import pytest

from underlay import load, save
from underlay.errors import InputError
from underlay.files.units import watts
from underlay.importing.loading import understand
from underlay.models import generate
from underlay.problem.snapshot import Snapshot

SCENARIO = """# 50 µW would be too much
Noise_Power = "-97 dBm"
max-power = ["200 mW", 0.1, "20dBm"]
interference_limit = 4e-7
rho = 0.05

[variables]
h = "links"
G = "to_primaries"
"""


def without(arrays, *keys):
    return {key: value for key, value in arrays.items() if key not in keys}


def test_keys_in_any_case_and_vectors_either_way(case, same, tmp_path):
    vectors = {"NoisePower": case["noise_power"][None], "MAX_POWER": case["max_power"][:, None]}
    rest = {key.swapcase(): value for key, value in without(case, "noise_power", "max_power").items()}
    np.savez(tmp_path / "net.npz", **rest, **vectors)
    same(load(tmp_path / "net.npz"), case)


def test_real_arrays_and_parts_stored_apart(case, read, same):
    same(read(case | {"H": case["H"].real}), case | {"H": case["H"].real})
    parts = {"H_real": case["H"].real, "H_imag": case["H"].imag, "Gre": case["G"].real, "Gim": case["G"].imag}
    same(read(without(case, "H", "G") | parts), case)


def test_other_names_are_mapped_and_never_guessed(case, read, same):
    stored = without(case, "H", "noise_power") | {"chan": case["H"], "sigma2": case["noise_power"]}
    with pytest.raises(InputError, match=r"H is missing. .* chan \(3×3×2×4\).* --variable H=NAME"):
        read(stored)
    with pytest.raises(InputError, match=r"noise_power is missing.* --noise-power"):
        read(stored, variables={"H": "chan"})
    with pytest.raises(InputError, match="H=chat names no variable"):
        read(stored, variables={"H": "chat"})
    same(read(stored, variables={"h": "CHAN", "noise_power": "sigma2"}), case)


def test_a_missing_key_is_reported_with_what_the_file_holds_instead(case, read, tmp_path):
    with pytest.raises(InputError, match=r"noise_power is missing.* also holds sigma2"):
        read(case | {"noise_power": None, "sigma2": 0.1})
    np.savez(tmp_path / "net.npz", data=case)
    with pytest.raises(InputError, match=r"H is missing.* data holds Python objects"):
        read(tmp_path / "net.npz")


@pytest.mark.parametrize(
    ("key", "hint"),
    [("limit", "mean interference_limit"), ("Pmax", "mean max_power"), ("sigma2", "Use noise_")],
)
def test_only_a_near_key_is_suggested(key, hint, case, read):
    with pytest.raises(InputError, match=hint):
        read(case, **{key: 1})


def test_rival_names(case, draw, read, same):
    same(read(case | {"h": 0.5}), case)
    with pytest.raises(InputError, match=r"max_power could be max_power, params.max_power"):
        read(case | {"params": {"max_power": 1}})
    two = {"a": without(case, "G", "epsilon", "interference_limit"), "b": draw(seed=1)}
    with pytest.raises(InputError, match=r"H could be a.H, b.H"):
        read(two)
    with pytest.raises(InputError, match=r"G is missing.*b\.G"):
        read(two, variables={"H": "a.H"})
    same(read(two, variables={"H": "a.H"}, primaries=0), two["a"])
    same(read(two, variables={"H": "b.H"}), two["b"])
    same(read(case | {"rho": 0.9}, variables={"rho": ""}), case)


def test_unused_variables_are_told(case, tmp_path):
    np.savez(tmp_path / "net.npz", **case, budget=np.ones(3))
    with pytest.warns(UserWarning) as notes:
        load(tmp_path / "net.npz")
    assert any("Not used: budget (3)" in str(note.message) for note in notes)


@pytest.mark.parametrize(
    ("name", "key"),
    [("antenna_powers", "antenna_power"), ("Weight", "weights"), ("height", None), ("stations", None)],
)
def test_a_name_that_is_nearly_a_key_is_warned_of(case, tmp_path, name, key):
    np.savez(tmp_path / "net.npz", **case, **{name: np.ones(3)})
    found = [each for each in understand(tmp_path / "net.npz").warnings if name in each]
    assert found == [f"{name} is not used. If it is meant as {key}, give --variable {key}={name}."] * bool(
        key
    )


def test_a_mislaid_g_does_not_pass_for_no_primary(case, read):
    bare = without(case, "G", "epsilon", "interference_limit")
    for stored, options in [
        (without(case, "G") | {"G_hat": case["G"]}, {}),
        (without(case, "G") | {"G_true": case["G"]}, {}),
        (bare, {"interference_limit": 1}),
        (bare | {"to_primary": case["G"], "Imax": 1e-7}, {}),
        (bare | {"to_primary": case["G"].real}, {}),
    ]:
        with pytest.raises(InputError, match="G is missing"):
            read(stored, **options)
        assert read(stored, primaries=0, **options).primaries == 0
    for stored in (without(case, "G"), bare | {"positions": np.ones((3, 2))}):
        assert "There is no G, so no primary is protected." in understand(stored).notes
    assert read(bare).primaries == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_completes_a_file_and_options_override_it(encoding, case, read, same, tmp_path):
    (path := tmp_path / "site.toml").write_text(SCENARIO, encoding, newline="\r\n")
    stored = {"links": case["H"], "to_primaries": case["G"], "max_power": 7, "epsilon": 9}
    wanted = {"H": case["H"], "G": case["G"], "noise_power": 10**-12.7, "interference_limit": 4e-7}
    same(read(stored, path), wanted | {"max_power": [0.2, 0.1, 0.1], "rho": 0.05}, rtol=1e-12)
    same(
        read(stored, path, max_power="1W", epsilon=0.5), wanted | {"max_power": 1, "epsilon": 0.5}, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("noise_pwr = 1", "'noise_pwr' is not a key of a scenario. Did you mean noise_power?"),
        ("[variables]\nGtru = 'x'", "Did you mean G_true?"),
        ("max_power = 23dBm", "line 1.*with the quotes"),
        ("noise_power = -97", "noise_power is negative.*dBm"),
        ("noise_power = '-97'", "write -97dBm"),
        ("max_power = '0,2 W'", "is not a power"),
        ("max_power = '5 \udcb5W'", "Save the file as UTF-8"),
        ("max_power = true", "max_power holds True"),
        ("max_power = nan", "max_power holds NaN"),
        ("max_power = 2020-01-01", "where a number belongs"),
        ("max_power = 1\nMAX_POWER = 2", "max_power is given twice"),
        ("[max_power]\nvalue = 1", "where a number belongs"),
        ("links = 2.5", "whole numbers"),
        ("format_version = 2", "Upgrade"),
        ("", "sets nothing"),
    ],
)
def test_a_bad_scenario(text, cause, case, tmp_path):
    (tmp_path / "site.toml").write_text(text, errors="surrogateescape")
    with pytest.raises(InputError, match=f"site.toml: .*{cause}"):
        load(case, tmp_path / "site.toml")


def test_under_a_new_limit_the_files_budgets_keep_their_shares(case, read):
    shares = np.array([[0.5, 0.3, 0.2], [0.1, 0.1, 0.6]])
    stored = case | {"budgets": shares * case["interference_limit"][:, None]}
    np.testing.assert_allclose(read(stored, interference_limit="1 mW").budgets, shares * 1e-3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("23dBm", 0.19952623),
        ("200 mW", 0.2),
        ("4e-7", 4e-7),
        ("−30 DBM", 1e-6),
        ("3 dBW", 1.9952623),
        ("5\xa0µW", 5e-6),
    ],
)
def test_powers_take_units(text, value):
    assert watts("power", text) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    "text", ["-97", "-1 mW", "23 dB", "1 MW", "1,5 W", "-174 dBm/Hz", "nan", "", "9999dBm"]
)
def test_what_is_not_a_power(text):
    with pytest.raises(InputError, match=r"^power: "):
        watts("power", text)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("primaries", [0, 2])
@pytest.mark.filterwarnings("ignore:There is no primary")
def test_what_is_saved_is_loaded(sparse, primaries, same, tmp_path):
    first = generate("field", 12, primaries=primaries)
    arrays = {
        key: getattr(first, key) for key in ("noise_power", "max_power", "interference_limit", "budgets")
    }
    arrays |= {"H": [first.blocks[0], 2 * first.blocks[0]], "H_pairs": first.pairs, "G": first.G, "rho": 0.1}
    arrays |= {"G_true": first.G_true, "error_shape": [[2, 1j], [-1j, 1]]}
    save(Snapshot(**arrays), tmp_path / "net.npz", sparse=sparse)
    assert ("H_pairs" in np.load(tmp_path / "net.npz")) == sparse
    assert understand(tmp_path / "net.npz").notes == []
    same(load(tmp_path / "net.npz"), arrays)


def test_pairs_counted_from_one_and_a_later_version_are_refused(case):
    with pytest.raises(InputError, match="count from 0"):
        load({"H": np.ones((2, 2, 2)), "H_pairs": [[1, 1], [2, 2]]}, noise_power=1, max_power=1)
    with pytest.raises(InputError, match=r"format_version 4. Upgrade"):
        load(case | {"format_version": 4})
