"""What arrived at the primaries: the meters' readings, and the recording as SigMF."""

import json
import math
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from underlay.arrays import Reals
from underlay.atomic import atomic_write
from underlay.signals.frames import STRETCH_FRAMES
from underlay.signals.qam import Samples

HISTORY_BYTES = 2**26
MIN_HISTORY_FRAMES = 4 * STRETCH_FRAMES  # the stretch must outlast the frames that a halt cuts off
SIGMF_VERSION = "1.2.0"


class Recording(NamedTuple):
    """times: (F,), each frame's, in Unix seconds. samples: (F, P, T, L), in √W."""

    times: Reals
    samples: Samples

    def last_stretch(self) -> "Recording":
        return Recording(self.times[-STRETCH_FRAMES:], self.samples[-STRETCH_FRAMES:])

    def power_w(self) -> tuple[Reals, Reals]:
        """Return each primary's mean power, summed over its antennas, and the standard error: (P,) each."""
        axes = self.samples.view(np.float32)
        powers = np.einsum("fptl,fptl->fpt", axes, axes).astype(float)
        samples = powers.shape[0] * powers.shape[2]
        return powers.mean(axis=(0, 2)), powers.std(axis=(0, 2)) / math.sqrt(samples)

    def write(self, folder: Path, name: str, antennas: list[int], sample_rate: float) -> None:
        """Write `NAME-p.sigmf-data` and `-meta` for each primary p, which has `antennas[p]`."""
        folder.mkdir(exist_ok=True)
        # One capture for each frame: the air leaves gaps between them where the machine falls behind.
        # A late frame ends where the next begins. Dated later instead, the next could outlast a link's lease.
        length = self.samples.shape[2]
        played_us = math.ceil(1e6 * length / sample_rate) * np.arange(len(self.times))
        delays_us = np.rint(1e6 * self.times).astype(np.int64) - played_us
        starts_us = np.minimum.accumulate(delays_us[::-1])[::-1] + played_us
        captures = [
            {"core:sample_start": frame * length, "core:datetime": _iso(start_us / 1e6)}
            for frame, start_us in enumerate(starts_us.tolist())
        ]
        for primary, count in enumerate(antennas):
            about = {
                "core:datatype": "cf32_le",
                "core:num_channels": count,
                "core:sample_rate": sample_rate,
                "core:version": SIGMF_VERSION,
                "core:recorder": "Underlay",
                "core:description": f"What the links caused at primary {primary}, without noise. "
                "A squared magnitude is watts.",
            }
            with atomic_write(folder / f"{name}-{primary}.sigmf-data") as file:
                file.write(self.samples[:, primary, :, :count].astype("<c8").tobytes())
            with atomic_write(folder / f"{name}-{primary}.sigmf-meta") as file:
                file.write(json.dumps({"global": about, "captures": captures, "annotations": []}).encode())


class Tape:
    """Keeps the latest frames at the primaries: a few stretches, or with `long` up to `HISTORY_BYTES`."""

    def __init__(self, long: bool) -> None:
        self._frames: deque[tuple[float, Samples]] = deque()
        self._bytes = HISTORY_BYTES if long else 0

    def append(self, time: float, samples: Samples) -> None:
        self._frames.append((time, samples))
        if len(self._frames) > max(MIN_HISTORY_FRAMES, self._bytes // (samples.nbytes or HISTORY_BYTES)):
            self._frames.popleft()

    def cut(self, time: float) -> None:
        """Drop the frames after this time, but keep a stretch."""
        while len(self._frames) > STRETCH_FRAMES and self._frames[-1][0] > time:
            self._frames.pop()

    def recording(self, frames: int | None = None) -> Recording | None:
        """Return the latest frames, by default all, or None if there are none."""
        kept = list(self._frames)[-(frames or 0) :]
        return Recording(*(np.array(column) for column in zip(*kept, strict=True))) if kept else None


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
