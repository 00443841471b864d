"""A file's entries as the networks of a study."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.errors import InputError
from underlay.files.snapshots import arrays_of
from underlay.problem.network import direct_channels
from underlay.problem.snapshot import Snapshot


class Fingerprint(NamedTuple):
    """digest: tells these entries from all others, whatever the file is called and however it is read.

    received_w: what a link's receive antenna gets from one antenna at full power, as the mean over all.
    """

    digest: str
    received_w: float

    def noise_w(self, snr_db: float) -> float:
        """Return the noise power at which the mean direct path has this SNR."""
        if not abs(snr_db) <= 300:
            raise InputError(f"snr_db is {snr_db}, but must lie between -300 and 300.")
        return float(self.received_w / 10 ** (snr_db / 10))


def fingerprint(entries: Sequence[Snapshot]) -> Fingerprint:
    """Look at each entry once, so that a bad one is refused before the work and not in the middle of it."""
    digest, received = hashlib.sha256(), 0.0
    for entry in entries:
        # What the stations are called changes no result, so it is no reason to start a study anew.
        same_ids = np.array_equal(entry.station, entry.station_id)
        arrays = arrays_of(entry if same_ids else entry.replace(station=entry.station), sparse=True)
        for name, value in sorted(arrays.items()):
            digest.update(f"{name} {np.shape(value)}".encode() + np.asarray(value).tobytes())
        gains = (abs(direct_channels(entry)) ** 2).sum(axis=(1, 2)) / (entry.tx_antennas * entry.rx_antennas)
        received += float(np.mean(gains * entry.max_power))
    return Fingerprint(digest.hexdigest()[:16], received / len(entries))


def varied(entry: Snapshot, noise_w: float | None, limit_w: float | None, rho: float | None) -> Snapshot:
    """Return an entry with these values in place of its own. None keeps its own."""
    if not entry.primaries and (limit_w, rho) != (None, None):
        raise InputError("The file has no primary, so --limit and --rho would change nothing. Drop them.")
    if rho is not None and not 0 <= rho < np.inf:
        raise InputError(f"rho is {rho}. Use a finite number from 0.")
    given = {"noise_power": noise_w, "interference_limit": limit_w, "rho": rho}
    changes = {key: value for key, value in given.items() if value is not None}
    return entry.replace(**changes) if changes else entry
