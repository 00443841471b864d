"""Random networks: the paper's set-ups, and large sparse or cellular ones from the same channel model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Indices, Matrix
from underlay.errors import InputError
from underlay.problem import checks
from underlay.problem.geometry import Area, Cellular, Cluster
from underlay.problem.sizes import MAX_ANTENNAS, MAX_LINKS, MAX_MAGNITUDE, require_room
from underlay.problem.snapshot import Snapshot
from underlay.problem.uncertainty import (
    ellipsoid_from_covariance,
    radius_from_estimate,
    radius_from_path_loss,
)

__all__ = [
    "PRESETS",
    "ellipsoid_from_covariance",
    "example",
    "generate",
    "radius_from_estimate",
    "radius_from_path_loss",
]

PATH_LOSS_EXPONENT = 3.5


class Preset(NamedTuple):
    links: int
    antennas: tuple[int, int, int]  # M, N, L
    geometry: Cluster | Area | Cellular


PRESETS = {
    "c1": Preset(4, (2, 2, 2), Cluster(30, cross_m=(30, 100), primary_m=(70, 100))),
    "c2": Preset(4, (2, 2, 2), Cluster(30, cross_m=(30, 100), primary_m=(30, 100))),
    "wide": Preset(8, (4, 2, 2), Cluster(50, cross_m=(30, 250), primary_m=(100, 200))),
    "field": Preset(100, (2, 2, 2), Area(30, cell_m=80, jitter=1, rings=2, reach_m=120)),
    "grid": Preset(25, (2, 2, 2), Area(30, cell_m=80, jitter=0, rings=1, reach_m=math.inf)),
    "cellular": Preset(9, (8, 2, 2), Cellular(50, user_m=(30, 70), spacing_m=200, users_per_station=3)),
}


def generate(
    preset: str,
    links: int | None = None,
    seed: int = 0,
    *,
    snr_db: float = 15.0,
    limit_w: float = 4e-7,
    rho: float = 0.05,
    max_power_w: float = 1.0,
    antennas: tuple[int, int, int] | None = None,
    primaries: int | None = None,
    stations: int | None = None,
    count: int = 1,
    min_rate: ArrayLike | None = None,
    min_sinr_db: ArrayLike | None = None,
) -> Snapshot:
    """Draw a network with Rayleigh fading and path loss d^(−3.5).

    snr_db: max_power_w d^(−3.5) / noise, at the direct distance d. antennas: (M, N, L).
    rho: ε² = rho ‖G‖². G_true is G plus an error drawn uniformly from the surface of that ball.
    A seed gives the same fading whatever snr_db, limit_w, rho and max_power_w are.
    stations: how many share the links of the preset `cellular`; by default one for every three.
    count: how many independent networks, as the snapshot's steps. A larger count only adds to the end.
    min_rate, min_sinr_db: the links' targets, as `Snapshot` takes them.
    """
    if preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    usual_links, usual_antennas, geometry = PRESETS[preset]
    links = _count("links", usual_links if links is None else links, 1, MAX_LINKS)
    primaries = geometry.default_primaries(links) if primaries is None else primaries
    primaries = _count("primaries", primaries, 0, MAX_LINKS)
    if stations is not None:
        if not isinstance(geometry, Cellular):
            raise InputError(f"stations goes with the preset cellular, not with {preset}.")
        geometry = geometry._replace(stations=_count("stations", stations, 1, links))
    if antennas is not None and np.shape(antennas) != (3,):
        raise InputError(f"antennas is {antennas}, but takes three counts: transmit, receive and primary.")
    tx, rx, primary = (
        _count("antennas", each, 1, MAX_ANTENNAS)
        for each in (usual_antennas if antennas is None else antennas)
    )
    if not abs(snr_db) <= 300:
        raise InputError(f"snr_db is {snr_db}, but must lie between -300 and 300.")
    limits = checks.powers("interference_limit", limit_w, primaries, "primary")
    power = checks.powers("max_power", max_power_w, 1, "network")
    noise = power * geometry.direct_m**-PATH_LOSS_EXPONENT / 10 ** (snr_db / 10)
    if not 1 / MAX_MAGNITUDE <= noise[0] <= MAX_MAGNITUDE:
        raise InputError(
            f"max_power of {power[0]:g} W at an snr_db of {snr_db:g} gives a noise of {noise[0]:.3g} W, "
            f"which must lie between {1 / MAX_MAGNITUDE:g} and {MAX_MAGNITUDE:g}. Give a power nearer to 1 W."
        )
    count, seed = _count("count", count, 1, math.inf), _count("seed", seed, 0, math.inf)
    size = (geometry.max_pairs(links) * rx + 2 * primaries * links * primary) * tx
    require_room("This network" if count == 1 else "These networks", count * size)

    # Not seed + entry, with which a training set and a test set of nearby seeds would overlap.
    randoms = (np.random.default_rng([seed, entry] if entry else seed) for entry in range(count))
    draws = [_draw(random, geometry, links, primaries, (tx, rx, primary)) for random in randoms]
    pairs, place = np.unique(np.concatenate([each.pairs for each in draws]), axis=0, return_inverse=True)
    require_room("These networks", count * len(pairs) * rx * tx)
    blocks = np.zeros((count, len(pairs), rx, tx), complex)
    entries = np.repeat(range(count), [len(each.pairs) for each in draws])
    blocks[entries, place.ravel()] = np.concatenate([each.blocks for each in draws])
    estimates, errors = (
        np.array([each.estimates for each in draws]),
        np.array([each.errors for each in draws]),
    )
    radii = np.sqrt(checks.non_negative("rho", rho)) * np.linalg.norm(estimates, axis=(-2, -1))
    errors *= (radii / np.linalg.norm(errors, axis=(-2, -1)))[..., None, None]
    if (serving := draws[0].serving) is not None:
        blocks = blocks.reshape(count, links, -1, rx, tx)[:, :, serving]
        estimates, errors, radii = (each[:, :, serving] for each in (estimates, errors, radii))
    reaches = estimates.any(axis=(0, 3, 4))
    return Snapshot(
        blocks,
        estimates,
        H_pairs=pairs if serving is None else None,
        station=serving,
        G_true=estimates + errors,
        epsilon=radii,
        noise_power=noise,
        max_power=power,
        min_rate=min_rate,
        min_sinr_db=min_sinr_db,
        interference_limit=limit_w,
        budgets=limits[:, None] * reaches / reaches.sum(axis=1, keepdims=True),
    )


class _Draw(NamedTuple):
    """One network, with a column for each transmitter. The errors have only their direction yet."""

    pairs: Indices
    blocks: Matrix
    estimates: Matrix
    errors: Matrix
    serving: Indices | None


def _draw(
    random: np.random.Generator,
    geometry: Cluster | Area | Cellular,
    links: int,
    primaries: int,
    antennas: tuple[int, int, int],
) -> _Draw:
    (places, fading), (tx, rx, primary) = random.spawn(2), antennas
    pairs, between, to_primaries, serving = geometry.draw(places, links, primaries)
    amplitude = -PATH_LOSS_EXPONENT / 2
    blocks = _rayleigh(fading, len(pairs), rx, tx) * between[:, None, None] ** amplitude
    estimates = (
        _rayleigh(fading, *to_primaries.shape, primary, tx) * to_primaries[..., None, None] ** amplitude
    )
    return _Draw(pairs, blocks, estimates, _rayleigh(fading, *estimates.shape), serving)


def example() -> Snapshot:
    """Return the built-in example: four 2 × 2 links, and one primary whose limit holds them back."""
    return generate("c2", seed=1)


def _count(name: str, value: int, lowest: int, highest: float) -> int:
    if not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        upper = f"to {highest:,}" if highest < math.inf else "up"
        raise InputError(f"{name} is {value}, but takes whole numbers from {lowest} {upper}.")
    return int(value)


def _rayleigh(random: np.random.Generator, *shape: int) -> Matrix:
    """Return independent circular Gaussian entries of unit variance."""
    entries: Matrix = random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)
    return entries
