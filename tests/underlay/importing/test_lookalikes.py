"""Files that resemble another kind of file, and what keeps each from being misread or refused in vain."""

import json

import numpy as np
import pytest

from underlay.errors import InputError
from underlay.files import save
from underlay.importing.loading import understand

POWERS = {"noise_power": 0.1, "max_power": 1}
PRIMARY = {"interference_limit": 0.5, "rho": 0.01}


def fading(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def column(matrices):
    cells = np.empty((len(matrices), 1), object)
    for row, matrix in enumerate(matrices):
        cells[row, 0] = matrix
    return cells


def downlink(h):
    """h: (user, N, M)."""
    return {"H": np.stack([h] * len(h), axis=1), "station": 0} | POWERS


@pytest.mark.parametrize("form", [column, lambda h: column(h)[:, 0]])
def test_a_list_of_matrices_may_be_steps_or_users(form, read, same):
    h = fading(5, 2, 4)
    with pytest.raises(InputError, match=r"(?s)several ways.*--layout T,rx,tx .*--layout user,station "):
        read({"H": form(h)}, **POWERS)
    for users, steps in (("user,station", "T,rx,tx"), ("user,N,M", "T,N,M")):
        same(read({"H": form(h)}, layout=users, **POWERS), downlink(h))
        same(read({"H": form(h)}, layout=steps, **POWERS), {"H": h[:, None, None]} | POWERS)


@pytest.mark.parametrize("options", [{}, {"layout": "sionna"}, {"downlink": True}, {"subcarrier": 1}])
@pytest.mark.parametrize(
    ("name", "profile"),
    [("taps", np.ones(3)), ("h_time", np.ones(8)), ("H", np.sinc(np.arange(-4, 8) - 0.2))],
)
def test_taps_are_not_taken_for_subcarriers(name, profile, options, read, same):
    taps = fading(2, 1, 2, 4, 1, len(profile)) * profile
    given = POWERS | {"variables": {"H": name}}
    with pytest.raises(InputError, match=r"(?s),M,T,F .*,M,T,path .*its taps in T,path"):
        read({name: taps}, **given, **options)
    at_carrier = taps.sum(axis=(-2, -1)).swapaxes(1, 2)
    same(read({name: taps}, layout="rx,N,tx,M,T,path", **given), {"H": at_carrier} | POWERS, rtol=1e-12)
    insisted = read({name: taps}, layout="rx,N,tx,M,T,F", subcarrier=1, **given)
    same(insisted, {"H": taps[..., 0, 1].swapaxes(1, 2)} | POWERS)


def test_taps_in_other_layouts(read):
    with pytest.raises(InputError, match="--layout user,N,M,path "):
        read({"H": fading(3, 1, 4, 9) * 0.3 ** np.arange(9)}, layout="deepmimo", subcarrier=0, **POWERS)
    with pytest.raises(InputError, match="--layout N,M,rx,tx,path "):
        read({"taps": fading(2, 4, 3, 3, 9)}, variables={"H": "taps"}, **POWERS)


def test_deep_fades_are_no_taps(read):
    for seed in range(20):
        assert read({"H": fading(1, 1, 1, 1, 1, 1024, seed=seed)}, subcarrier=7, **POWERS).links == 1


def test_few_steps_do_not_turn_a_downlinks_paths_into_time(read):
    with pytest.raises(InputError, match="--layout user,N,station,M,path,T "):
        read({"a": fading(4, 1, 2, 4, 5, 3)}, variables={"H": "a"}, downlink=True, subcarrier=0, **POWERS)


@pytest.mark.parametrize("shape", [(2, 2, 4, 3, 6), (9, 1, 8, 16, 2), (30, 4, 2, 8, 3)])
def test_deepmimos_five_axes_may_be_stations_or_times(shape, read, same):
    h = fading(*shape)
    with pytest.raises(InputError, match=r"(?s)--layout station,user,N,M,F .*--layout user,N,M,F,T "):
        read({"H": h}, layout="deepmimo", subcarrier=0, **POWERS)
    same(read({"H": h}, layout="user,N,M,F,T", subcarrier=2, steps=1, **POWERS), downlink(h[..., 2, 1]))


def test_deepmimos_stations_with_and_without_times(read, same):
    h = fading(3, 3, 1, 4, 5, 2)
    series = h[..., 2, :].transpose(4, 1, 0, 2, 3)
    same(read({"H": h}, layout="deepmimo", subcarrier=2, **POWERS), {"H": series} | POWERS)
    same(read({"H": h[..., 0]}, layout="deepmimo", subcarrier=2, **POWERS), {"H": series[0]} | POWERS)


@pytest.mark.parametrize("layout", ["deepmimo", "user,N,M,F"])
def test_deepmimos_scale_is_pointed_out_and_can_be_undone(layout, same):
    h = fading(3, 1, 4, 1)
    options = POWERS | {"layout": layout, "primary_receivers": [2], "interference_limit": 1, "epsilon": 0.01}
    wanted = downlink(h[:2, ..., 0]) | {
        "G": h[[2, 2], ..., 0],
        "interference_limit": 1,
        "epsilon": 0.08,
    }
    assert any("--fft-size 512" in each for each in understand({"H": h / 8}, **options).warnings)
    undone = understand({"H": h / 8}, fft_size=64, **options)
    same(undone.snapshot, wanted)
    assert "multiplied by √64" in undone.layout
    kept = understand({"H": h}, fft_size=1, **options)
    same(kept.snapshot, wanted | {"epsilon": 0.01})
    assert not any("DeepMIMO" in each for each in undone.warnings + kept.warnings)
    with pytest.raises(InputError, match="fft_size holds 0"):
        understand({"H": h}, fft_size=0, **options)


@pytest.mark.parametrize(("serving", "indices"), [([3, 1, 3], [1, 0, 1]), ([3, 0, 2], [0, 1, 2])])
def test_stations_keep_their_numbers(serving, indices, read, tmp_path):
    series = read({"H": fading(2, 3, 4, 1, 2)}, layout="T,user,station,N,M", serving=serving, **POWERS)
    save(series.at(0).replace(max_power=2), tmp_path / "net.npz")
    snapshot = read(tmp_path / "net.npz")
    assert (snapshot.station_id.tolist(), snapshot.station.tolist()) == (serving, indices)


@pytest.mark.parametrize(
    "names", [("H_r", "H_i"), ("Hr", "Hi"), ("real_H", "imag_H"), ("ReH", "ImH"), ("H_real", "H_imaginary")]
)
def test_parts_under_other_names(names, read, same):
    H = fading(3, 3, 2, 4)
    same(read(dict(zip(names, (H.real, H.imag), strict=True)), **POWERS), {"H": H} | POWERS)


def test_what_only_sounds_like_parts(read, same):
    H = fading(3, 3, 2, 4)
    with pytest.raises(InputError, match=r"H is missing.* H_r .* H_i "):
        read({"H_r": H, "H_i": 2 * H}, **POWERS)
    same(
        read({"H_r": H.real, "H_i": H.imag}, variables={"H": "H_r"}, primaries=0, **POWERS),
        {"H": H.real} | POWERS,
    )
    assert "Not used: Gr (scalar), Gi (scalar)." in understand({"H": H, "Gr": 2, "Gi": 3}, **POWERS).notes


def test_one_link_needs_no_axis_of_devices(read, same):
    h, g = fading(6, 4, 2, 3), fading(5, 4)
    wanted = {"H": h[..., 2].swapaxes(1, 2)[:, None, None], "G": g[None, None]} | POWERS | PRIMARY
    for H in (h, column(h)):
        same(
            read({"H": H, "G": g}, layout="T,M,N,F", g_layout="L,M", subcarrier=2, **POWERS, **PRIMARY),
            wanted,
        )


@pytest.mark.parametrize(
    ("layout", "cause"),
    [("rx,tx,Nr", "'nr' is not an axis"), ("T,T,M", "repeats an axis"), ("cell,M", "cell needs both")],
)
def test_a_wrong_layout_is_told_its_own_fault(layout, cause, read):
    with pytest.raises(InputError, match=cause):
        read({"H": fading(2, 2, 2)}, layout=layout, **POWERS)


@pytest.mark.parametrize("odd", [(1, 4, 5), (3, 6, 5), (2, 4, 9), (2, 4)])
def test_only_the_steps_that_are_picked_must_agree_in_size(odd, read, same):
    h = fading(3, 2, 4, 5)
    capture, options = {"H": column([fading(*odd), *h])}, POWERS | {"layout": "T,N,M,F", "subcarrier": 4}
    for steps, picked in ((-1, h[-1:]), (1, h[:1]), ("1:", h)):
        same(read(capture, steps=steps, **options), {"H": picked[:, None, None, ..., 4]} | POWERS)
    with pytest.raises(InputError, match="pick steps of one size with --steps"):
        read(capture, **options)


@pytest.mark.parametrize(("axis", "layout"), [(-1, "T,user,M,ri"), (0, "ri,T,user,M"), (1, "T,ri,user,M")])
def test_a_downlinks_parts_are_offered(axis, layout, read):
    h = fading(20, 3, 6)
    with pytest.raises(InputError, match=f"--layout {layout} "):
        read({"H": np.stack([h.real, h.imag], axis)}, downlink=True, **POWERS)


def test_parts_do_not_oust_another_reading(read):
    with pytest.raises(InputError, match=r"(?s)--layout ri,.*--layout user,N,station,M,T,F "):
        read({"H": fading(2, 6, 1, 1, 1, 1).real}, downlink=True, **POWERS)


@pytest.mark.parametrize("shape", [(6, 2, 3, 7), (3, 3, 3, 3), (2, 3, 5, 7, 4)])
def test_a_refusal_shows_how_to_spell_any_layout(shape, read):
    with pytest.raises(InputError, match=r"F for subcarriers.* such as M,user,F,T"):
        read({"H": fading(*shape)}, **POWERS)


@pytest.mark.parametrize("fence", ["```json\n{}\n```\n", "\r\n~~~\r\n{}\r\n~~~", "```\n{}"])
def test_a_markdown_fence_is_passed_over(fence, read, tmp_path):
    channels, scenario = tmp_path / "net.json", tmp_path / "net.toml"
    channels.write_text(fence.format(json.dumps({"H": [[[["2+1j"]]]], "noise_power": 1})))
    scenario.write_text(fence.replace("json", "toml").format("max_power = 3"))
    snapshot = read(channels, scenario)
    assert (snapshot.blocks.item(), snapshot.max_power.item()) == (2 + 1j, 3)


@pytest.mark.parametrize("text", ["Here it is:\n```json\n[[1]]\n```\n", "```json\n[[1]]\n```\nGood luck."])
def test_words_around_a_fence_are_named(text, read, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: has text outside its Markdown fence"):
        read(tmp_path / "net.json", **POWERS)
