"""Networks on which a search is easily misled: ill-conditioned ones, and those with a proven optimum."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from underlay import Snapshot
from underlay.arrays import Matrix, Reals

PUBLISHED_NOISE_W, PUBLISHED_RHO = 0.01, 0.05


def ill_conditioned(seed: int) -> Snapshot:
    """Return two to five links whose gains span 80 dB, some with stations or limits on their antennas."""
    random = np.random.default_rng(seed)
    links, transmit, receive, primaries = (
        int(random.integers(*each)) for each in ((2, 6), (1, 5), (1, 4), (1, 4))
    )

    def fading(*shape: int) -> Matrix:
        return random.standard_normal((*shape, 2)).view(complex)[..., 0]

    H = fading(links, links, receive, transmit) * 10 ** random.uniform(-2, 2, (links, links, 1, 1))
    H *= 10 ** random.uniform(-1, 0, (links, links, 1, transmit))
    G = fading(primaries, links, 2, transmit) * 10 ** random.uniform(-2, 3, (primaries, links, 1, 1))
    station = np.sort(random.integers(0, links, links)) if random.random() < 0.3 else np.arange(links)
    first = np.searchsorted(station, station)
    full_w = (abs(G[:, first]) ** 2).sum(axis=(1, 2, 3)) / transmit
    return Snapshot(
        H[:, first],
        G[:, first],
        interference_limit=full_w * 10 ** random.uniform(-4, 0.5, primaries),
        rho=random.choice([0, 0.01, 0.1]),
        noise_power=10 ** random.uniform(-6, 0),
        max_power=1,
        station=station,
        weights=random.uniform(0.2, 3, links),
        antenna_power=random.uniform(0.1, 1) if random.random() < 0.3 else None,
    )


def published(folder: Path) -> Iterator[tuple[Snapshot, float]]:
    """Yield each network of single antennas in `published.npz`, with its best sum rate in bit/s/Hz."""
    data = dict(np.load(folder / "published.npz"))
    for links, optima in enumerate(data["optimum"], 2):
        for gains, optimum in zip(data["gain"], optima, strict=True):
            yield _single_antennas(gains[:links, :links]), float(optimum)


def with_primary(folder: Path) -> Iterator[tuple[Snapshot, float]]:
    """Yield each network of `with_primary.npz`, with its best sum rate in bit/s/Hz."""
    data = dict(np.load(folder / "with_primary.npz"))
    for links, share, optima in zip(data["links"], data["limit_share"], data["optimum"], strict=True):
        for gains, leaks, optimum in zip(data["gain"], data["to_primary"][:, :links], optima, strict=True):
            primary = {"G": np.sqrt(leaks)[None, :, None, None], "interference_limit": share * leaks.sum()}
            yield (
                _single_antennas(gains[:links, :links]).replace(rho=PUBLISHED_RHO, **primary),
                float(optimum),
            )


def _single_antennas(gains: Reals) -> Snapshot:
    return Snapshot(np.sqrt(gains)[..., None, None], noise_power=PUBLISHED_NOISE_W, max_power=1)
