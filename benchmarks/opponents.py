"""The sum rate of each built-in algorithm, when it heeds the primaries and when it is only scaled down.

Usage: python -m benchmarks.opponents SNAPSHOT...
"""

import sys
from pathlib import Path

import underlay

NAMES = ("wmmse", "waterfilling", "max-sinr")
MAX_SWEEPS = 500


def row(path: Path) -> list[str]:
    snapshot = underlay.load(path)
    cells = [path.stem, f"{underlay.solve(snapshot, underlay.Options(objective='rate')).sum_rate_bits:.1f}"]
    for name in NAMES:
        options = underlay.Options(algorithm=name, objective="rate", max_sweeps=MAX_SWEEPS)
        heeding, heedless = (
            underlay.solve(snapshot, options),
            underlay.solve(snapshot.replace(G=None), options),
        )
        scaled = underlay.evaluate(snapshot, Q=heedless.Q).scaled
        mark = "" if heeding.status == "converged" else "†"
        cells.append(f"{heeding.sum_rate_bits:.1f}{mark} ({scaled.sum_rate_bits:.1f})")
    return cells


if __name__ == "__main__":
    print("network", "best-response", *NAMES, sep=" | ")
    for argument in sys.argv[1:]:
        print(*row(Path(argument)), sep=" | ", flush=True)
