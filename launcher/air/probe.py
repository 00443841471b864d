"""Checks a flowgraph before a run: that it was made for this network, and that it returns a known frame.

A block that needs to look ahead, as GNU Radio's Channel Model does, drops the first samples of its stream,
and so returns all later ones early. The known frame shows by how much, and the medium undoes that shift.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.air.flowgraph import NOISE, antennas, noise_amplitudes
from launcher.errors import RunError
from underlay.arrays import Matrix
from underlay.problem.snapshot import Snapshot
from underlay.signals.qam import Samples

GUARD = 64  # zeros after each frame, which push it out of blocks that hold samples back
LENGTH = 4096
OVER_NOISE = 1e3  # the known frame's amplitude on arrival
MIN_SHARE = 0.5  # of the power that arrives: what one copy of the known frame must explain
# How far the carrier's phase turns in a known frame, in cycles: when links notice, and when they lose track.
NOTICED_TURN, MAX_TURN = 0.004, 0.25
START_ANEW = "Edit a copy of the record/air.grc that a run of this network leaves without --flowgraph."

Shifts = NDArray[np.int_]


def refusal(cause: str) -> RunError:
    return RunError(f"GNU Radio's flowgraph {cause}")


def require_fit(snapshot: Snapshot, found: dict[str, Any]) -> None:
    """Refuse a flowgraph that was made for another network. `found` is the runner's description of it."""
    sources, sinks = antennas(snapshot)
    needed, other = sources | sinks, "was made for another network:"
    for stream in needed | found["antennas"]:
        has, needs = found["antennas"].get(stream, 0), needed.get(stream, 0)
        if has != needs:
            raise refusal(f"{other} it has {has} antennas at {stream}, and this has {needs}. {START_ANEW}")
    rows, columns = sum(sinks.values()), sum(sources.values())
    if found["gains"] not in (None, [rows, columns]):
        raise refusal(f"{other} its `gains` are not {rows} × {columns}. {START_ANEW}")
    for link, amplitude in enumerate(noise_amplitudes(snapshot)):
        for block in (f"noise_{link}_{antenna}" for antenna in range(sinks[f"rx_{link}"])):
            if not math.isclose(fixed := found["fixed_noise"].get(block, amplitude), amplitude, rel_tol=1e-3):
                raise refusal(
                    f"{other} {block} adds {fixed**2:.4g} W, and this link's noise is {amplitude**2:.4g} W. "
                    f"{START_ANEW} That one takes its noise from the variable `{NOISE}`."
                )
    for block, ratio in found["resampling"].items():
        raise refusal(
            f"resamples by {ratio:.8g} in {block}, so frames would drift apart. "
            "All links share one clock: set that ratio, or Epsilon, to 1."
        )


def measure_shifts(
    snapshot: Snapshot, exchange: Callable[[Matrix, Samples], Samples]
) -> tuple[Shifts, Shifts]:
    """Return by how many samples each of the I inputs and each of the O outputs runs early, or refuse.

    exchange: sets the gains, (O, I), sends samples, (T, I), and returns all outputs, (GUARD + T, O).
    Each output listens to one input at a time: first all to input 0, and then each to another.
    """
    inputs, outputs = (
        [stream for stream, count in side.items() for _ in range(count)] for side in antennas(snapshot)
    )
    amplitude = math.sqrt(snapshot.max_power.max()) or 1.0
    gain = OVER_NOISE * max(noise_amplitudes(snapshot)) / amplitude
    rng, rows = np.random.default_rng(0), np.arange(len(outputs))
    turns: list[float] = []

    def listen(to: Shifts) -> Shifts:
        known = np.exp(2j * np.pi * rng.random((LENGTH, len(inputs))))
        matrix = (gain * np.eye(len(inputs))[to]).astype(complex)
        heard = exchange(matrix, (amplitude * known).astype(np.complex64)).astype(complex)
        paths = (f"from {inputs[i]} to {outputs[o]}" for o, i in enumerate(to))
        early, turned = zip(*map(_check_path, known.T[to], heard.T, paths), strict=True)
        turns.extend(turned)
        return np.array(early)

    at_outputs, at_inputs = listen(0 * rows), np.zeros(len(inputs), int)
    for first in range(0, len(inputs), len(outputs)):
        to = (first + rows) % len(inputs)
        at_inputs[to] = listen(to) - at_outputs
    if max(map(abs, turns)) > NOTICED_TURN:
        logging.getLogger("underlay").warning(
            "The flowgraph's phases keep turning, so the links may never converge. Give --duration."
        )
    return at_inputs - at_inputs.min(), at_outputs + at_inputs.min()


def _check_path(known: Matrix, heard: Matrix, path: str) -> tuple[int, float]:
    """Return how many samples early a known frame comes back and how far its phase turns, or refuse.

    known: (T,). heard: (GUARD + T,).
    """
    turn = 0.0
    # Products of neighbouring samples do not turn with the carrier, so they find the frame at any offset.
    start, share = _match(known[1:] * known[:-1].conj(), heard[1:] * heard[:-1].conj())
    if share > MIN_SHARE:
        if start > GUARD:
            raise refusal(
                f"delays the samples {path} by {start - GUARD}. Frames must be aligned: remove the delay."
            )
        turn = _turn(heard[start : start + len(known)] * known.conj())
        if abs(turn) > MAX_TURN:
            raise refusal(
                f"shifts the carrier {path} by {turn / len(known):.2g} of the sample rate. All links share "
                f"one carrier: keep the offset under {MAX_TURN / len(known):.2g}."
            )
    start, share = _match(known, heard)
    if share > MIN_SHARE and start <= GUARD:
        return GUARD - start, turn
    if np.mean(abs(np.diff(heard)) < 0.1 * abs(heard[1:])) > 0.4:
        raise refusal(f"repeats samples {path}. Return one sample for each that goes in.")
    raise refusal(
        f"does not return a known frame {path}: {share:.0%} of what arrives there is that frame. Remove what "
        "delays, filters, resamples or drowns it, keep the antennas in order, and let `channel` use `gains`."
    )


def _match(known: Matrix, heard: Matrix) -> tuple[int, float]:
    """Return where `known` begins in `heard`, and the share of the power from there on that it explains."""
    size = 2 * len(heard)
    sums = abs(np.fft.ifft(np.fft.fft(heard, size) * np.fft.fft(known, size).conj()))[: len(heard) - GUARD]
    start = int(sums.argmax())
    part = heard[start : start + len(known)]
    return start, float((sums[start] / (np.linalg.norm(part) or 1)) ** 2 / len(part))


def _turn(gains: Matrix) -> float:
    """Return by how many cycles a path's gain turns in all, from its value at each sample, (T,)."""
    cycles, samples = 0.0, np.arange(len(gains))
    for lag in (1, len(gains) // 64, len(gains) // 2):  # each is finer than the last, and has less range
        level = gains * np.exp(-2j * np.pi * cycles * samples)
        cycles += float(np.angle(np.vdot(level[:-lag], level[lag:]))) / (2 * np.pi * lag)
    return cycles * len(gains)
