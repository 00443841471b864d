"""Stations with many antennas: `solve` without its search, beside WMMSE, and under further limits."""

import statistics
from typing import Any

import numpy as np

from benchmarks.peers import wmmse
from launcher.table import columns
from underlay import Options, Snapshot, solve
from underlay.arrays import Matrix
from underlay.problem.network import objective_value
from underlay.problem.objectives import ObjectiveName

OBJECTIVES: tuple[ObjectiveName, ...] = ("mse", "rate")


def downlink(
    antennas: int,
    users: int,
    stations: int = 1,
    *,
    receive: int = 1,
    primaries: int = 0,
    seed: int = 0,
    **keys: Any,
) -> Snapshot:
    """Return Rayleigh channels at an SNR of 20 dB for each antenna. Other stations arrive 10 dB lower."""
    random = np.random.default_rng(seed)

    def fading(*shape: int) -> Matrix:
        draws: Matrix = random.normal(0, np.sqrt(0.5), (*shape, 2 * antennas)).view(complex)
        return draws

    station = np.arange(users * stations) // users
    gains = np.where(station[:, None] == np.arange(stations), 1, np.sqrt(0.1))
    channels = fading(len(station), stations, receive) * gains[..., None, None]
    if primaries:
        keys = {
            "G": fading(primaries, stations, 2)[:, station],
            "rho": 0.05,
            "interference_limit": 0.2,
        } | keys
    usual: dict[str, Any] = {"noise_power": 0.01, "max_power": 1, "station": station}
    return Snapshot(channels[:, station], **usual | keys)


def ours(snapshot: Snapshot, objective: ObjectiveName) -> tuple[float, float]:
    """Return the value and the seconds of `solve`."""
    result = solve(snapshot, Options(objective=objective, search="off"))
    return float(objective_value(snapshot, result.Q, objective)), result.seconds


def main() -> None:
    rows = []
    for objective in OBJECTIVES:
        for noise_power in (1, 0.01):
            snapshot = downlink(64, 8, noise_power=noise_power)
            trials = [(*ours(snapshot, objective), *wmmse(snapshot, objective)) for _ in range(5)]
            value, seconds, their_value, their_seconds = map(statistics.median, zip(*trials, strict=True))
            times = (
                f"{seconds * 1e3:.0f} ms",
                f"{their_seconds * 1e3:.0f} ms",
                f"{seconds / their_seconds:.2f}",
            )
            rows.append(
                (objective, f"{10 * np.log10(1 / noise_power):.0f} dB", f"{value / their_value:.2%}", *times)
            )
    print(
        columns(("64 antennas, 8 users", "SNR", "of WMMSE's value", "solve", "WMMSE", "ratio"), rows),
        end="\n\n",
    )
    networks = {
        "64 antennas, 8 users, a primary": downlink(64, 8, primaries=1),
        "64 antennas, 8 users, antenna limits": downlink(64, 8, antenna_power=1 / 64),
        "64 antennas, 8 users, both": downlink(64, 8, primaries=1, antenna_power=1 / 64),
        "3 stations of 32 antennas and 4 users, a primary": downlink(32, 4, 3, primaries=1),
    }
    print(
        columns(
            ("rate", "solve"), [(name, f"{ours(each, 'rate')[1]:.2f} s") for name, each in networks.items()]
        )
    )


if __name__ == "__main__":
    main()
