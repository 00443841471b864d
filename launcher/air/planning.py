"""What a sampled air changes before a run begins: which networks it can carry, and who knows what."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from launcher.air.medium import as_stations, gains
from launcher.errors import RunError
from underlay.errors import InputError
from underlay.problem.options import Options
from underlay.problem.slices import LinkSlice
from underlay.problem.snapshot import Snapshot
from underlay.problem.timing import Timing
from underlay.signals.frames import MAX_STREAMS

FLOWGRAPH_FILE = "air.grc"
MIN_TOL = 1e-5  # an estimate from n samples costs about 1 / n of the utility, and the first rest on 16,384
POWERS_W = 1e-30, 1e20  # the range in which 32-bit samples keep their precision, with room to spare
MAX_ARRIVING_W = 1e30  # at any antenna; the meters square samples in 32 bits


def require_carriable(snapshot: Snapshot, timing: Timing) -> None:
    """Refuse a network that the chosen air cannot carry."""
    if timing.air == "emulated":
        return
    cure = f"--air {timing.air} cannot carry that. Use --air emulated."
    streams = snapshot.stations * np.bincount(snapshot.station).max() * snapshot.blocks.shape[-1]
    if streams > MAX_STREAMS:
        raise InputError(f"The links need {streams} pilots and a frame has {MAX_STREAMS}, so {cure}")
    powers = np.concatenate([snapshot.noise_power, snapshot.max_power, snapshot.interference_limit])
    if not POWERS_W[0] <= powers[powers > 0].min() <= powers.max() <= POWERS_W[1]:
        raise InputError(f"A power lies outside {POWERS_W[0]:g} to {POWERS_W[1]:g} W, and {cure}")
    truth = snapshot.G if snapshot.G_true is None else snapshot.G_true
    strongest = float(max(abs(each).max(initial=0) for each in (snapshot.blocks, truth)))
    if strongest * math.sqrt(streams * snapshot.max_power.sum()) > math.sqrt(MAX_ARRIVING_W):
        raise InputError(f"An antenna could receive over {MAX_ARRIVING_W:g} W, and {cure}")
    if timing.flowgraph is not None and not Path(timing.flowgraph).is_file():
        raise InputError(
            f"{timing.flowgraph}: no such flowgraph. A run with --air gnuradio leaves one in record/."
        )


def find_compiler() -> Path:
    """Return GNU Radio's `grcc`."""
    if found := shutil.which("grcc"):
        return Path(found)
    raise RunError("--air gnuradio needs GNU Radio. Install it with `sudo apt-get install gnuradio`.")


def with_sampling_error(options: Options, timing: Timing) -> Options:
    """Return options under which no link moves for a gain that its estimates are too coarse to show."""
    return options if timing.air == "emulated" else replace(options, tol=max(options.tol, MIN_TOL))


def without_link_channels(known: LinkSlice) -> LinkSlice:
    """Return a slice with its estimates toward the primaries, and zeros for each channel between links."""
    zeros = {
        name: np.zeros_like(getattr(known.steps[0], name)) for name in ("direct", "incoming", "outgoing")
    }
    return replace(known, steps=[replace(step, **zeros) for step in known.steps])


def write_flowgraph(snapshot: Snapshot, timing: Timing, folder: Path) -> None:
    """Write the user's own flowgraph into a folder, or else the one that emulates this network."""
    from launcher.air.flowgraph import flowgraph

    if timing.flowgraph is not None:
        shutil.copyfile(timing.flowgraph, folder / FLOWGRAPH_FILE)
    else:
        stations = as_stations(snapshot)
        (folder / FLOWGRAPH_FILE).write_text(flowgraph(stations, gains(stations, 0, None)), encoding="utf-8")
