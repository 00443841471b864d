"""The generated networks are those of the paper's simulation section, or sparse ones of the same kind."""

import numpy as np
import pytest

from underlay.errors import InputError
from underlay.models import PRESETS, generate


def mean_path_gain(nearest, farthest):
    """E[d^−3.5] for d uniform between the two."""
    return (nearest**-2.5 - farthest**-2.5) / (2.5 * (farthest - nearest))


@pytest.mark.parametrize(
    ("preset", "sizes", "direct", "cross", "primary"),
    [
        ("c1", (4, 2, 2, 2), 30, (30, 100), (70, 100)),
        ("c2", (4, 2, 2, 2), 30, (30, 100), (30, 100)),
        ("wide", (8, 4, 2, 2), 50, (30, 250), (100, 200)),
    ],
)
def test_the_papers_set_ups(preset, sizes, direct, cross, primary):
    usual, (K, M, N, L) = generate(preset), sizes
    assert (usual.dense_channels().shape, usual.G.shape) == ((K, K, N, M), (1, 1, K, L, M))
    assert usual.budgets == pytest.approx(4e-7 / K, rel=1e-12)
    assert 10 * np.log10(usual.max_power * direct**-3.5 / usual.noise_power) == pytest.approx(15)
    np.testing.assert_allclose(usual.epsilon**2, 0.05 * (abs(usual.G) ** 2).sum(axis=(-1, -2)))
    np.testing.assert_allclose(np.linalg.norm(usual.G_true - usual.G, axis=(-1, -2)), usual.epsilon)

    large = generate(preset, 300, primaries=100)
    own = large.pairs[:, 0] == large.pairs[:, 1]
    fading = large.blocks[0, own] * direct**1.75
    assert np.mean(abs(fading) ** 2) == pytest.approx(1, rel=0.1)
    assert abs(np.mean(fading**2)) < 0.1  # circular
    assert np.mean(abs(large.blocks[0, ~own]) ** 2) / mean_path_gain(*cross) == pytest.approx(1, rel=0.05)
    assert np.mean(abs(large.G) ** 2) / mean_path_gain(*primary) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_seed_alone_decides_the_fading(preset):
    first, again = generate(preset, 9, 1), generate(preset, 9, 1, snr_db=3, limit_w=1, rho=0.2, max_power_w=5)
    np.testing.assert_array_equal(first.blocks, again.blocks)
    np.testing.assert_array_equal(first.G, again.G)
    assert not np.array_equal(first.G, generate(preset, 9, 2).G)
    assert generate(preset, 1).links == 1


def test_the_grid_joins_each_link_to_the_eight_around_it():
    places = np.stack(np.divmod(np.arange(256), 16), axis=1)
    near = abs(places[:, None] - places).max(axis=-1) <= 1
    np.testing.assert_array_equal(generate("grid", 256).pairs, np.argwhere(near))


def test_a_field_keeps_its_density_and_its_budgets_go_to_those_in_reach():
    small, large = generate("field", 1000), generate("field", 10_000)
    assert len(large.pairs) / len(small.pairs) == pytest.approx(10, rel=0.07)
    assert large.G.size / small.G.size == 10
    assert np.bincount(large.pairs[:, 0]).max() <= 25
    np.testing.assert_array_equal(large.budgets > 0, large.G[0].any(axis=(-1, -2)))
    np.testing.assert_allclose(large.budgets.sum(axis=1), large.interference_limit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"preset": "c3"}, "Choose from c1"),
        ({"links": 0}, "links is 0"),
        ({"links": 100_000}, "the limit is"),
        ({"seed": -1}, "seed is -1"),
        ({"antennas": (2, 2)}, "three counts"),
        ({"rho": -1}, "rho is negative"),
        ({"snr_db": float("nan")}, "snr_db is nan"),
        ({"limit_w": -1}, "interference_limit is negative"),
        ({"preset": "field", "limit_w": float("inf")}, "interference_limit holds infinity"),
        ({"limit_w": 10**400}, "interference_limit must hold numbers"),
        ({"max_power_w": 1e-59}, "max_power of 1e-59 W at an snr_db of 15"),
        ({"max_power_w": 1e59, "snr_db": -300}, "gives a noise of"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        generate(**{"preset": "c1"} | change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    "name", ["links", "snr_db", "limit_w", "rho", "max_power_w", "primaries", "stations"]
)
def test_an_absurd_number_gets_an_error_and_no_warning(preset, name):
    for value in (1e300, -1e300, float("inf"), float("nan"), 10**400):
        with pytest.raises(InputError):
            generate(preset, **{name: value})


def test_the_cellular_preset_spreads_its_users_over_the_stations():
    assert generate("cellular").station.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert generate("cellular", 5, stations=2).station.tolist() == [0, 0, 0, 1, 1]
    alone = generate("cellular", 8, stations=1, antennas=(64, 1, 2))
    assert (alone.stations, alone.blocks.shape) == (1, (1, 64, 1, 64))
    for wrong in ({"preset": "c1", "stations": 2}, {"preset": "cellular", "stations": 10}):
        with pytest.raises(InputError, match="stations"):
            generate(**wrong)


@pytest.mark.parametrize(("preset", "links"), [("c2", 4), ("field", 30), ("cellular", 6)])
def test_a_count_adds_independent_networks_after_the_seeds_own(preset, links):
    many = generate(preset, links, count=3)
    channels = many.dense_channels()
    assert np.array_equal(channels[0], generate(preset, links).dense_channels())
    assert np.array_equal(channels[:2], generate(preset, links, count=2).dense_channels())
    assert not np.isin(channels[channels != 0], generate(preset, links, 1, count=3).blocks).any()
    assert len({each.tobytes() for each in channels}) == 3
    assert (many.budgets[many.G.any(axis=(0, 3, 4))] > 0).all()
