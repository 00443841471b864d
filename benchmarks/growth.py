"""How the time of `solve` grows with the primaries and with the antennas, for four links.

Usage: python -m benchmarks.growth [off]     (`off` turns the search off)
"""

import sys
import time

import underlay


def row(name: str, snapshot: underlay.Snapshot, options: underlay.Options) -> list[str]:
    began = time.process_time()
    result = underlay.solve(snapshot, options)
    return [name, f"{time.process_time() - began:.2f}", str(result.sweeps), f"{result.sum_mse:.5f}"]


if __name__ == "__main__":
    networks = {f"{count} primaries": underlay.generate("c1", 4, primaries=count) for count in (30, 100, 300)}
    networks |= {f"{n} antennas": underlay.generate("c1", 4, antennas=(n, n, 2)) for n in (10, 20, 40)}
    chosen = underlay.Options(search="off" if "off" in sys.argv[1:] else "auto")
    print("network", "CPU seconds", "sweeps", "sum-MSE", sep=" | ")
    for title, network in networks.items():
        print(*row(title, network, chosen), sep=" | ", flush=True)
