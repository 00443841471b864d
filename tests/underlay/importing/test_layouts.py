"""A layout is inferred only where the sizes allow just one. Otherwise the user is asked."""

import itertools
import re

import numpy as np
import pytest
import scipy.io

from underlay import load
from underlay.errors import InputError
from underlay.importing.loading import understand

POWERS = {"noise_power": 1.0, "max_power": 1.0}
SCALARS = POWERS | {"interference_limit": 1.0, "rho": 0.05}


def whole(array):
    return np.block([list(row) for row in array])


def pages(array):
    return np.moveaxis(array, (-2, -1), (0, 1))


def as_matlab_stores(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def test_no_sizes_are_misread_and_each_refusal_offers_the_right_option(draw, cells, read, same, tmp_path):
    forms = {"rx,tx,N,M": np.asarray, "N,M,rx,tx": pages, "blocks": whole, "rx,tx": cells}
    every = list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2, 3), (1, 2), (1, 2), forms, (False, True)))
    path, asked, chosen = tmp_path / "net.mat", set(), np.random.default_rng(0).permutation(len(every))[:300]
    for K, N, M, P, L, layout, bare in (every[index] for index in chosen):
        case = draw(K, N, M, P, L)
        case = {"H": case["H"], "G": case["G"]} | SCALARS if bare else case
        scipy.io.savemat(path, case | {key: as_matlab_stores(forms[layout](case[key])) for key in "HG"})
        options = {}
        for _ in range(3):
            try:
                same(read(path, **options), case)
                break
            except InputError as error:
                asked.add(layout)
                sizes = (
                    f"K = {K}, N = {N}, M = {M}" if "--layout" in str(error) else f"P = {P}, L = {L}, M = {M}"
                )
                offers = re.findall(rf"(--.*)  \({sizes}\)", str(error))
                names = (layout, layout.replace("rx", "P").replace("tx", "K").replace("N", "L"))
                words = next((each for each in offers if each.split()[1] in names), offers[0]).split()
                options |= {name[2:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
        else:
            pytest.fail(f"{options} did not settle {K, N, M, P, L, layout}")
    assert asked == forms.keys() - {"rx,tx"}  # cells show where each matrix ends


def test_a_2x2x2x2_array_asks_unless_it_is_in_a_npz(draw, read, same, tmp_path):
    case = draw(2, 2, 2, 1, 2)
    scipy.io.savemat(tmp_path / "net.mat", case | {"H": pages(case["H"]), "G": pages(case["G"][0])})
    with pytest.raises(InputError, match=r"(?s)several ways.*--layout rx,tx,N,M.*--layout N,M,rx,tx"):
        load(tmp_path / "net.mat")
    same(read(tmp_path / "net.mat", layout="N,M,rx,tx"), case)
    np.savez(tmp_path / "net.npz", **case)
    assert understand(tmp_path / "net.npz").notes == []
    same(load(tmp_path / "net.npz"), case)


def test_each_reading_is_offered_once(draw, tmp_path):
    case = draw(K=3, N=2, M=2, P=1, L=2)
    scipy.io.savemat(tmp_path / "net.mat", {"H": pages(case["H"]), "G": pages(case["G"][0])} | SCALARS)
    with pytest.raises(InputError) as refusal:
        load(tmp_path / "net.mat")
    offers = re.findall(r"--layout (\S+)", str(refusal.value).partition("downlink")[0])
    assert offers == ["rx,tx,N,M", "N,M,rx,tx", "tx,rx,N,M", "N,M,tx,rx"]


def test_a_npz_in_another_layout(case, draw, read, same, tmp_path):
    np.savez(tmp_path / "net.npz", **case | {key: pages(case[key]) for key in "HG"})
    same(read(tmp_path / "net.npz"), case)
    square = draw(K=3, N=2, M=2)
    np.savez(tmp_path / "net.npz", **square | {key: pages(square[key]) for key in "HG"})
    with pytest.raises(InputError, match="--layout"):
        load(tmp_path / "net.npz")
    same(read(tmp_path / "net.npz", layout="N,M,rx,tx"), square)


@pytest.mark.parametrize("form", ["pages", "cells"])
def test_receiver_first_is_said_in_one_line(form, case, cells):
    convert, other = (pages, "N,M,tx,rx") if form == "pages" else (cells, "tx,rx")
    with pytest.warns(UserWarning, match="is read as|Taken: ") as told:
        load(case | {key: convert(case[key]) for key in "HG"})
    layout, _ = (str(each.message) for each in told)
    assert re.fullmatch(
        rf".*receiver first \(if not, give --layout {other}\).*K = 3, N = 2, M = 4, 1 step.", layout
    )


def test_any_order_of_axes_can_be_named(case, read, same):
    for order in itertools.permutations(range(4)):
        layout = ",".join(("rx", "tx", "N", "M")[axis] for axis in order)
        same(read(case | {key: case[key].transpose(order) for key in "HG"}, layout=layout), case)


def test_g_may_be_laid_out_otherwise_than_h(draw, cells, read, same):
    case = draw(P=1)
    G = case["G"][0]
    for H, stored in itertools.product((case["H"], cells(case["H"])), (G, pages(G), cells(G), np.hstack(G))):
        same(read(case | {"H": H, "G": stored}), case)
    with pytest.raises(InputError, match="--g-layout"):
        read(case | {"G": G.swapaxes(1, 2)})
    same(read(case | {"G": G.swapaxes(1, 2)}, g_layout="K,M,L"), case)


def test_a_block_matrix_needs_a_count_of_links_and_of_primaries(draw, read, same):
    case = {key: draw(L=3)[key] for key in "HG"} | SCALARS
    stored = case | {key: whole(case[key]) for key in "HG"}
    with pytest.raises(InputError, match=r"--layout blocks --links 3  .K = 3, N = 2, M = 4"):
        read(stored)
    with pytest.raises(InputError, match=r"--g-layout blocks --primaries 2  .P = 2, L = 3"):
        read(stored, links=3)
    same(read(stored, links=3, primaries=2), case)
    same(read(stored, tx_antennas=4, primary_antennas=3), case)


def test_a_block_matrix_with_unequal_antennas(read):
    counts = {"rx_antennas": [1, 2], "tx_antennas": [2, 1]}
    snapshot = read({"H": np.arange(1, 10).reshape(3, 3)} | POWERS | counts)
    assert snapshot.blocks[0].tolist() == [
        [[1, 2], [0, 0]],
        [[3, 0], [0, 0]],
        [[4, 5], [7, 8]],
        [[6, 0], [9, 0]],
    ]


def test_cells_empty_nested_and_inconsistent(case, cells, read, same):
    table = cells(case["H"])
    table[0, 2], case["H"][0, 2] = np.zeros((0, 0)), 0
    same(read(case | {"H": table}), case)
    nested = np.empty((3, 1), object)
    for k in range(3):
        nested[k, 0] = table[k][None]
    same(read(case | {"H": nested}), case)
    table[1, 0] = table[1, 0][:1]
    with pytest.raises(InputError, match="receiver 1 has 2 antennas in one matrix and 1 in another"):
        read(case | {"H": table})
    table[1, 0] = "text"
    with pytest.raises(InputError, match=r"cell \[1, 0\]"):
        read(case | {"H": table})


def test_time_may_lead_trail_or_lie_inside_cells(draw, cells, read, same):
    steps = [draw(seed=seed) for seed in range(7)]
    series = steps[0] | {key: np.stack([step[key] for step in steps]) for key in ("H", "G", "epsilon")}

    def inside_cells(array):
        table = cells(array[0])
        for index in np.ndindex(table.shape):
            table[index] = pages(array[:, *index])
        return table

    for form in (np.asarray, cells, inside_cells, lambda array: array.transpose(3, 4, 1, 2, 0)):
        same(read(series | {key: form(series[key]) for key in "HG"}), series)
    same(read(series | {"epsilon": series["epsilon"].transpose(1, 2, 0)}), series)
    same(read(series, steps="1:6:2"), series | {key: series[key][1:6:2] for key in ("H", "G", "epsilon")})
    same(read(series, steps=-1), series | {key: series[key][-1] for key in ("H", "G", "epsilon")})
    assert "series of 7 steps" in understand(series).notes[0]
    for wrong in (7, "0:8", "3:3", "1:2:0", "first"):
        with pytest.raises(InputError, match="step"):
            read(series, steps=wrong)


def test_two_real_pages_may_be_steps_or_parts(case, read, same):
    parts = np.stack([pages(case["H"]).real, pages(case["H"]).imag], axis=-1)
    with pytest.raises(InputError, match=r"(?s)N,M,rx,tx,T .*N,M,rx,tx,ri "):
        read({"H": parts} | POWERS)
    same(read({"H": parts} | POWERS, layout="N,M,rx,tx,ri"), {"H": case["H"]} | POWERS)


def test_a_transposed_table_of_radii(case, draw, read, same):
    understood = understand(case | {"epsilon": case["epsilon"].T})
    same(understood.snapshot, case)
    assert "epsilon as K,P" in understood.notes[0]
    square = draw(P=3)
    assert "epsilon as P,K" in understand(square).notes[0]
    same(read(square | {key: whole(square[key]) for key in "HG"}), square)
    turned = square | {key: square[key].swapaxes(0, 1) for key in ("H", "G", "epsilon")}
    with pytest.raises(InputError, match=r"epsilon .3×3. can be read as P,K or K,P"):
        read(turned, layout="tx,rx,N,M")
    same(read(turned, layout="tx,rx,N,M", epsilon=square["epsilon"]), square)


def test_g_true_and_error_shape_follow_g(case, cells, read, same):
    shapes = case["G"].conj().swapaxes(-1, -2) @ case["G"]
    case |= {"G_true": 1.01 * case["G"], "error_shape": shapes}
    for form in (pages, cells, whole):
        same(read(case | {key: form(case[key]) for key in ("H", "G", "G_true", "error_shape")}), case)


def test_sionna(read, same, tmp_path):
    cfr = np.random.default_rng(0).standard_normal((5, 2, 3, 4, 6, 14)).view(complex).astype(np.complex64)
    np.save(path := tmp_path / "cfr.npy", cfr)
    with pytest.raises(InputError, match=r"5 receivers for 3 transmitters. Say which .* --primary-receivers"):
        read(path, **SCALARS)
    with pytest.raises(InputError, match=r"7 subcarriers. Choose one with --subcarrier"):
        read(path, primary_receivers="3,0", **SCALARS)
    for wrong in ({"primary_receivers": "0,5"}, {"primary_receivers": "0"}, {"subcarrier": 7}):
        with pytest.raises(InputError, match=r"--primary-receivers|--subcarrier"):
            read(path, **{"primary_receivers": "3,0", "subcarrier": 0} | wrong, **SCALARS)

    def matrices(receivers):
        return [[[cfr[rx, :, tx, :, step, 5] for tx in range(3)] for rx in receivers] for step in (1, 2)]

    found = read(path, primary_receivers="3,0", subcarrier=5, steps="1:3", **SCALARS)
    same(found, {"H": matrices([1, 2, 4]), "G": matrices([3, 0])} | SCALARS)


def test_primaries_among_the_receivers_of_a_cell_array(case, cells, read, same):
    table = np.concatenate([cells(case["G"]), cells(case["H"])])
    same(read({k: v for k, v in case.items() if k != "G"} | {"H": table}, primary_receivers=[0, 1]), case)


@pytest.mark.parametrize("layout", ["NMKK", "rx,rx,N,M", "cell,N,M", "blocks,tx", "", 5])
def test_a_layout_that_makes_no_sense(layout, case):
    with pytest.raises(InputError, match="Name each axis once"):
        load(case, layout=layout)
