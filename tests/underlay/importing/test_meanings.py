"""What a file's numbers are taken to mean: parts, paths, batches, gains, conjugates, users and stations."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.io

from underlay.errors import InputError
from underlay.importing.loading import entries, understand
from underlay.problem.snapshot import Snapshot

POWERS = {"noise_power": 0.1, "max_power": 1}
PRIMARY = {"interference_limit": 0.5, "rho": 0.01}


def fading(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def stored(tmp_path):
    """Write variables to a file of some kind."""

    def write(kind, **variables):
        path = tmp_path / f"net.{kind}"
        if kind == "mat":
            scipy.io.savemat(path, variables)
        elif kind == "npz":
            np.savez(path, **variables)
        else:
            np.save(path, variables["H"])
        return path

    return write


@pytest.mark.parametrize("powers", [{}, POWERS])
def test_real_and_imaginary_parts_are_never_a_series_unasked(powers, stored, read, same):
    H = fading(3, 3, 3, 4)
    for axis, layout in ((0, "ri,rx,tx,N,M"), (-1, "rx,tx,N,M,ri")):
        path = stored("npz", H=np.stack([H.real, H.imag], axis), **powers)
        with pytest.raises(InputError, match=f"--layout {layout} "):
            read(path, **POWERS)
        same(read(path, layout=layout, **POWERS), {"H": H} | POWERS)
    loaded = understand(stored("npz", H=fading(5, 3, 3, 2, 4).real, **powers), **POWERS)
    assert "K = 3, N = 2, M = 4, a series of 5 steps" in loaded.notes[0]


@pytest.mark.parametrize("powers", [{}, POWERS])
def test_stacked_stations_are_told_apart_from_a_series(powers, stored, read, same):
    h = fading(2, 2, 2, 8, 16)
    path = stored("npz", H=h, **powers)
    note = understand(path, **POWERS).notes[0]
    assert "K = 2, N = 8, M = 16, a series of 2 steps" in note
    assert "--layout tx,rx,N,M,F (K = 2, N = 2, M = 8, F = 16)" in note
    with pytest.raises(InputError, match="--layout tx,rx,N,M,F"):
        read(path, subcarrier=0, **POWERS)
    same(read(path, layout="tx,rx,N,M,F", subcarrier=3, **POWERS), {"H": h[..., 3].swapaxes(0, 1)} | POWERS)


@pytest.mark.parametrize("batch", [(), (1,)])
@pytest.mark.parametrize("delays", [(4, 3, 5), (4, 2, 3, 4, 5)])
@pytest.mark.parametrize("steps", [1, 6])
def test_sionnas_paths_are_added_up(batch, delays, steps, stored, read, same):
    a = fading(4, 2, 3, 4, 5, steps)
    h = a.sum(axis=4).transpose(4, 0, 2, 1, 3)
    path = stored("npz", a=a.reshape(batch + a.shape), tau=np.zeros(batch + delays))
    found = read(path, variables={"H": "a"}, primary_receivers=[3], **POWERS, **PRIMARY)
    same(found, {"H": h[:, :3], "G": h[:, 3:]} | POWERS | PRIMARY, rtol=1e-12)


def test_paths_without_their_delays_or_their_phases_are_refused(stored, read):
    a = fading(3, 2, 3, 4, 5, 1)
    with pytest.raises(InputError, match=r"(?s)rx,N,tx,M,path,T.*cfr"):
        read(stored("npz", a=a), variables={"H": "a"}, **POWERS)
    with pytest.raises(InputError, match=r"Save the output of Paths\.cfr"):
        read(stored("npz", H=a[..., 0], tau=np.zeros((3, 3, 5))), **POWERS)
    a[0, :, 1, :, 3:] = 0
    with pytest.raises(InputError, match=r"(?s)rx,N,tx,M,path,T.*cfr"):
        read(stored("npy", H=a), **POWERS)


@pytest.mark.parametrize("layout", [None, "sionna"])
def test_sionnas_batches_and_parts(layout, stored, read, same):
    h, options = fading(2, 3, 2, 3, 4, 5, 6), POWERS | {"layout": layout, "subcarrier": 4}
    series = h[..., 4].transpose(0, 5, 1, 3, 2, 4)
    with pytest.raises(InputError, match=r"2 batch entries. Choose one with --batch"):
        read(stored("npy", H=h), **options)
    for H, batch in ((h, 1), (h[1:], None), (np.stack([h.real, h.imag]), 1), ([h[1].real, h[1].imag], None)):
        same(read(stored("npy", H=H), batch=batch, **options), {"H": series[1]} | POWERS)
    same(read(stored("npy", H=h[..., :1, :]), **options), {"H": series[:, 0]} | POWERS)
    same(read(stored("npy", H=h[..., :1, :]), batch=1, **options), {"H": series[1, 0]} | POWERS)


@pytest.mark.parametrize("kind", ["npy", "npz", "mat"])
def test_batches_of_vectors_and_of_scalars(kind, stored, read, same):
    h = fading(50, 4, 4, 4)
    with pytest.raises(InputError, match=r"--layout T,rx,tx,M  .K = 4, N = 1, M = 4, T = 50"):
        read(stored(kind, H=h), **POWERS)
    same(read(stored(kind, H=h), layout="T,rx,tx,M", **POWERS), {"H": h[..., None, :]} | POWERS)
    h = fading(300, 3, 3, 4)
    # In a MAT file the first could also have lost a last axis of one tx antenna, so it is asked about.
    for H in (h, np.moveaxis(h, 0, -1), h.transpose(3, 1, 2, 0))[kind == "mat" :]:
        same(read(stored(kind, H=H), **POWERS), {"H": h[..., None, :]} | POWERS)
    for h in (fading(1000, 5, 5), fading(100, 5, 5), abs(fading(40, 5, 5))):
        for H in (h, np.moveaxis(h, 0, -1)):
            same(read(stored(kind, H=H), links=5, **POWERS), {"H": h[..., None, None]} | POWERS)
    with pytest.raises(InputError, match="several ways") as refusal:
        read(stored(kind, H=fading(5, 5, 1000)), **POWERS)
    assert "N = 1000" not in str(refusal.value)


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_g_beside_vectors_and_scalars(kind, cells, stored, read, same):
    H, G = abs(fading(30, 4, 4, 1, 1)), abs(fading(30, 1, 4, 1, 1))
    h, g = H[..., 0, 0], G[:, 0, :, 0, 0]
    for arrays, at in (
        ({"H": h, "G": g}, ...),
        ({"H": h.transpose(1, 2, 0), "G": g.T}, ...),
        ({"H": h[0], "G": g[0]}, 0),
    ):
        same(read(stored(kind, **arrays), **POWERS, **PRIMARY), {"H": H[at], "G": G[at]} | POWERS | PRIMARY)
    H, G = fading(3, 3, 1, 4), fading(3, 1, 4)
    for g in (G[:, 0], G[:, 0].T):
        same(read({"H": cells(H), "G": g}, **POWERS, **PRIMARY), {"H": H, "G": G} | POWERS | PRIMARY)


def test_the_choices_include_transmitter_first(stored, read):
    with pytest.raises(InputError, match=r"--layout tx,rx,N,M .*transmitter first"):
        read(stored("npy", H=fading(3, 3, 3, 3)), **POWERS)


@pytest.mark.parametrize("values", ["power", "db"])
def test_gains(values, cells, read, same):
    H, G = 1e-3 * abs(fading(5, 5, 1, 1)), 1e-3 * abs(fading(1, 5, 1, 1))
    H[0, 1] = 0
    with np.errstate(divide="ignore"):
        gains = {
            key: each**2 if values == "power" else 20 * np.log10(each) for key, each in (("H", H), ("G", G))
        }
    matrices = {key: each[..., 0, 0] for key, each in gains.items()}
    table = {key: cells(each) for key, each in gains.items()}
    table["H"][0, 1] = np.zeros((0, 0))
    for arrays in (matrices, table):
        loaded = understand(arrays, values=values, **POWERS, **PRIMARY)
        same(loaded.snapshot, {"H": H, "G": G} | POWERS | PRIMARY, rtol=1e-12)
        assert not any("is real" in each for each in loaded.warnings)
    assert any(
        "--values power, --values db" in each for each in understand(table, **POWERS, **PRIMARY).warnings
    )


def test_what_cannot_be_gains(read):
    assert any(
        "store -inf" in each for each in understand({"H": -90 * np.eye(3)}, values="db", **POWERS).warnings
    )
    for H, values, cause in ((fading(3, 3), "db", "complex"), (-np.ones((3, 3)), "power", "--values db")):
        with pytest.raises(InputError, match=cause):
            read({"H": H}, values=values, **POWERS)


def test_column_channels(cells, stored, read, same):
    h, g = fading(3, 3, 4), fading(1, 3, 4, seed=1)
    wanted = {"H": h.conj()[:, :, None], "G": g.conj()[:, :, None]} | POWERS | PRIMARY
    for kind, form, layouts in (
        ("mat", lambda a: cells(a[..., None]), (None, "rx,tx", "rx,tx,M,N", "rx,tx,M")),
        ("mat", lambda a: a.transpose(2, 0, 1), ("M,rx,tx",)),
        ("npz", lambda a: a[..., None], (None, "rx,tx,M,N")),
        ("npz", lambda a: a, ("rx,tx,M",)),
    ):
        path = stored(kind, H=form(h), G=form(g))
        for layout in layouts:
            assert any(
                "--conjugate" in each
                for each in understand(path, layout=layout, **POWERS, **PRIMARY).warnings
            )
            same(read(path, layout=layout, conjugate=True, **POWERS, **PRIMARY), wanted)
    rows = {"H": cells(h[:, :, None]), "G": cells(g[:, :, None])}
    same(read(rows, layout="rx,tx,M", conjugate=True, **POWERS, **PRIMARY), wanted)


def test_matrices_for_the_adjoint_keep_their_error_shape(case, read, same):
    case["error_shape"] = case["G"].conj().swapaxes(-1, -2) @ case["G"]
    adjoints = {key: case[key].conj().swapaxes(-1, -2) for key in "HG"}
    same(read(case | adjoints, layout="rx,tx,M,N", conjugate=True), case)


def test_deepmimos_cells_of_structs(stored, read, same):
    def saved(h, per_user):
        table = np.empty((1, len(h)), object)
        for j, station in enumerate(h):
            users = np.empty((1, len(station)), object)
            users[0] = [{"channel": each, "loc": np.ones(3)} for each in station]
            table[0, j] = {"user": users if per_user else {"channel": station}}
            table[0, j]["basestation"] = {"channel": fading(4, 4, 6)}
        return stored("mat", dataset=table)

    options = POWERS | {"variables": {"H": "dataset.user.channel"}, "subcarrier": 2}
    for per_user in (True, False):
        h = fading(2, 2, 3, 4, 6)
        for layout in (None, "deepmimo", *["tx,rx"] * per_user):
            same(read(saved(h, per_user), layout=layout, **options), {"H": h[..., 2].swapaxes(0, 1)} | POWERS)
        h = fading(1, 5, 3, 4, 6)
        same(
            read(saved(h, per_user), **options),
            {"H": h[[0] * 5, ..., 2].swapaxes(0, 1), "station": 0} | POWERS,
        )
    found = read(stored("npy", H=h[0]), layout="deepmimo", users="4,1", subcarrier=2, **POWERS)
    same(found, {"H": h[..., 2][[0, 0]][:, [4, 1]].swapaxes(0, 1), "station": 0} | POWERS)


SERVING = [1, 0, 1, 2, 0]
USERS = fading(5, 3, 2, 8) * (1 + 9 * np.eye(3)[SERVING])[..., None, None]  # (user, station, N, M)


def test_a_downlink_is_recognised(stored, read):
    for shape, layout in (((1, 8, 4, 2), "N,M,user,station"), ((2, 8, 6), "N,M,user"), ((6, 8), "user,M")):
        with pytest.raises(InputError, match=rf"(?s)a downlink.*--layout {layout} "):
            read(stored("mat", H=fading(*shape)), **POWERS)
    assert "--layout N,M,user,station " in understand(stored("npz", H=fading(4, 4, 6, 2), **POWERS)).notes[0]
    assert "--layout user,M " in understand(stored("npy", H=fading(3, 8)), **POWERS).notes[0]


def test_a_downlink_with_values_for_each_station_and_user(cells, stored, read, same):
    G, powers = fading(2, 3, 4, 8), np.array([1, 1.1, 1.2])
    radii, antennas = np.arange(1, 7).reshape(2, 3) / 10, np.arange(1, 25).reshape(3, 8)
    each_user = {"noise_power": np.arange(1, 6), "weights": np.arange(2, 7), "interference_limit": [6, 12]}
    wanted = each_user | {"H": USERS[:, SERVING], "G": G[:, SERVING], "station": SERVING}
    wanted |= {"max_power": powers[SERVING], "epsilon": radii[:, SERVING], "antenna_power": antennas[SERVING]}
    wanted["budgets"] = [[1, 1, 1, 2, 1]] * 2
    rest = each_user | {
        "max_power": powers,
        "epsilon": radii,
        "antenna_power": antennas,
        "budgets": np.full((2, 3), 2),
    }
    for form, options in (
        (lambda a: a.transpose(2, 3, 0, 1), {"layout": "N,M,user,station"}),
        (lambda a: a.transpose(2, 3, 0, 1), {"downlink": True}),
        (np.asarray, {"serving": "1,0,1,2,0"}),
        (cells, {"serving": "strongest"}),
    ):
        same(read(stored("mat", H=form(USERS), G=form(G), **rest), **options), wanted)


def test_who_serves_whom(stored, read):
    def stations(serving=None, kind="mat", **variables):
        path = stored(kind, H=USERS, **variables)
        return read(path, layout="user,station,N,M", serving=serving, **POWERS).station.tolist()

    assert stations() == SERVING
    assert stations([0, 0, 1, 1, 2]) == stations(serving=None, station=[1, 1, 2, 2, 3]) == [0, 0, 1, 1, 2]
    assert stations("strongest", station=[1, 1, 2, 2, 3]) == SERVING
    with pytest.raises(InputError, match="from 0 or from 1"):
        stations(station=[1, 1, 2, 2, 2])
    for wrong, cause in (([1, 1, 2, 2, 3], "stations are 0 to 2"), ([0, 1], "a station for each user")):
        with pytest.raises(InputError, match=cause):
            stations(wrong)
    notes = understand({"H": USERS}, layout="user,station,N,M", serving=[0, 0, 2, 2, 2], **POWERS).notes
    assert "A station with no user is left out: 1." in notes[1]


def test_users_counted_within_their_cells(read, same):
    h = fading(2, 3, 2, 1, 4)  # (cell, user, station, N, M)
    wanted = {"H": h.reshape(6, 2, 1, 4)[:, [0, 0, 0, 1, 1, 1]], "station": [0, 0, 0, 1, 1, 1]} | POWERS
    same(read({"H": h.transpose(3, 4, 1, 0, 2)}, layout="N,M,user,cell,station", **POWERS), wanted)
    with pytest.raises(InputError, match="3 cells but 2 stations"):
        read({"H": h}, layout="user,cell,station,N,M", **POWERS)


def test_an_uplink_repeats_each_stations_row(read, same):
    H, G = USERS.swapaxes(-1, -2), fading(1, 5, 3, 2)
    wanted = {"H": H.swapaxes(0, 1)[SERVING], "G": G, "noise_power": np.array([1, 2, 3])[SERVING]}
    options = {"uplink": True, "noise_power": [1, 2, 3], "max_power": [1, 2, 3, 4, 5]} | PRIMARY
    for layout in ("user,station,N,M", None):
        found = read({"H": H, "G": G}, layout=layout, **options)
        same(found, wanted | {"max_power": [1, 2, 3, 4, 5]} | PRIMARY)


def test_each_entry_is_what_loading_it_alone_gives(stored, read):
    def check(path, axes, **options):
        every = entries(path, **options)
        assert every.axes == axes
        wanted = [dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values())]
        assert list(map(every.indices, range(len(every)))) == wanted
        for at, snapshot in zip(wanted, every, strict=True):
            alone = read(path, **options | {key.replace("step", "steps"): index for key, index in at.items()})
            np.testing.assert_equal(vars(snapshot), vars(alone))
            assert snapshot.steps == 1
        assert len({each.blocks.tobytes() for each in every}) == len(wanted)

    path, options = stored("npy", H=fading(2, 5, 1, 2, 4, 3, 2)), POWERS | PRIMARY
    options |= {"primary_receivers": [0], "downlink": True}
    check(path, {"batch": range(2), "step": range(3), "subcarrier": range(2)}, **options)
    check(
        path,
        {"batch": range(2), "step": range(1, 3), "subcarrier": range(1, 2)},
        steps="1:",
        subcarrier=1,
        **options,
    )
    series = {"H": fading(7, 3, 3, 2, 4), "G": fading(7, 2, 3, 5, 4), "epsilon": abs(fading(7, 2, 3))}
    for kind in ("npz", "mat"):
        check(stored(kind, **series, **POWERS, interference_limit=1), {"step": range(7)})
    assert entries(stored("mat", **series, **POWERS, interference_limit=1))[-2].epsilon.tolist() == [
        series["epsilon"][5].tolist()
    ]
    check(stored("npz", H=series["H"][0], **POWERS), {})


def test_entries_are_made_one_at_a_time(stored):
    every = entries(stored("npy", H=fading(100, 16, 1, 8)), layout="T,user,N,M", **POWERS)
    assert "100 steps" in every.notes[0]
    tracemalloc.start()
    try:
        assert all(isinstance(each, Snapshot) for each in every)
        assert tracemalloc.get_traced_memory()[1] < 20 * every[0].blocks.nbytes
    finally:
        tracemalloc.stop()
