"""Seeded networks with one antenna at each receiver, where `underlay bound` proves the optimum."""

import numpy as np

from underlay import Snapshot, generate

COUNT = 50
# Near the highest rate that all can have, the least power rises steeply, and is hardest to find.
TARGET_SHARES = 0.5, 0.7, 0.9, 0.97


def network(seed: int) -> Snapshot:
    """Return a network with more links than transmit antennas, and one to three primaries.

    Over `COUNT` seeds the SNR rises from 0 to 50 dB. The limits range from barely binding to 30 dB less.
    """
    random = np.random.default_rng(seed)
    antennas = int(random.integers(2, 5))
    return generate(
        "c2",
        antennas + int(random.integers(1, 5)),
        seed,
        snr_db=50 * (seed % COUNT) / (COUNT - 1),
        limit_w=10 ** random.uniform(-8, -5),
        antennas=(antennas, 1, int(random.integers(1, 3))),
        primaries=1 + seed % 3,
    )


def target_share(seed: int) -> float:
    """Return the `min_rate` to ask of a network, as a share of the highest rate that all can have."""
    return TARGET_SHARES[seed % len(TARGET_SHARES)]
