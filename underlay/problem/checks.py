"""Turns what a user passes under one key into an array of known type and shape, or says why it cannot."""

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Indices, Matrix, Reals, adjoint
from underlay.errors import InputError
from underlay.problem.exposure import within_limits
from underlay.problem.sizes import MAX_MAGNITUDE

Shape = tuple[int, ...]
SINGLE_PRECISION = 1e-6  # relative room for the rounding of a file saved in single precision

MAX_RATE = 1000  # bit/s/Hz


def complexes(key: str, value: ArrayLike | None) -> Matrix:
    """Return a finite, C-contiguous copy."""
    if value is None:
        raise InputError(f"{key} is missing.")
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{key} is ragged: its rows differ in length. Pad them with zeros.") from None
    if given.dtype.kind not in "iufc":
        raise InputError(f"{key} must hold numbers, but holds {given.dtype.name}.")
    array = np.array(given, np.complex128, order="C")
    if not np.abs(array).max(initial=0) <= MAX_MAGNITUDE:
        index = tuple(np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))[0].tolist())
        fault = "NaN" if np.isnan(array[index]) else "infinity" if np.isinf(array[index]) else "a huge value"
        where = f" at index {list(index)}" if index else ""
        raise InputError(f"{key} holds {fault}{where}. Values must be finite and below {MAX_MAGNITUDE:g}.")
    return array


def reals(key: str, value: ArrayLike | None) -> Reals:
    array = complexes(key, value)
    if array.imag.any():
        raise InputError(f"{key} must be real, but holds complex numbers.")
    return array.real.copy()


def whole_numbers(key: str, value: ArrayLike, lowest: int, highest: int) -> Indices:
    array = reals(key, value)
    wrong = (array != np.round(array)) | (array < lowest) | (array > highest)
    if wrong.any():
        raise InputError(
            f"{key} holds {array[wrong][0]:g}, but takes whole numbers from {lowest} to {highest}."
        )
    return array.astype(np.int64)


def squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def fitted(key: str, array: Reals, shape: Shape, axes: str) -> Reals:
    """Return `array` at `shape`. A scalar applies to all, and axes of length 1 may be missing or extra."""
    if array.size == 1:
        return np.full(shape, array.item())
    if squeezed(array.shape) != squeezed(shape):
        raise InputError(f"{key} has shape {array.shape}, but must be a scalar or {shape}: {axes}.")
    return array.reshape(shape)


def non_negative(key: str, value: ArrayLike | None) -> Reals:
    array = reals(key, value)
    if array.min(initial=0) < 0:
        raise InputError(f"{key} is negative ({array.min():g}). It takes linear units, not dB or dBm.")
    return array


def powers(key: str, value: ArrayLike | None, count: int, owner: str) -> Reals:
    """Return one positive power for each of `count` owners, in watts."""
    array = non_negative(key, value)
    if array.min(initial=1) < 1 / MAX_MAGNITUDE:
        raise InputError(f"{key} is {array.min():g}, but must be a positive power in watts, not dBm.")
    return fitted(key, array, (count,), f"one value for each {owner}")


def weights(value: ArrayLike | None, links: int) -> Reals:
    array = reals("weights", 1 if value is None else value)
    if array.min(initial=1) < 1 / MAX_MAGNITUDE:
        raise InputError(
            f"weights holds {array.min():g}, but each must be positive. Leave out a link that does not count."
        )
    return fitted("weights", array, (links,), "one value for each link")


def min_rates(rate: ArrayLike | None, sinr_db: ArrayLike | None, streams: Indices) -> Reals | None:
    """Return each link's target, (K,), in bit/s/Hz, or None if there is none. streams: (K,), min(M, N)."""
    if sinr_db is not None:
        if rate is not None:
            raise InputError("min_rate and min_sinr_db are both given. Keep one.")
        if streams.max() > 1:
            raise InputError(
                f"min_sinr_db needs one stream on each link, but link {streams.argmax()} can have "
                f"{streams.max()}. Give min_rate, in bit/s/Hz."
            )
        decibels = fitted(
            "min_sinr_db", reals("min_sinr_db", sinr_db), streams.shape, "one value for each link"
        )
        rate = np.logaddexp2(0, decibels * np.log2(10) / 10)
    if rate is None:
        return None
    rates = fitted("min_rate", reals("min_rate", rate), streams.shape, "one value for each link")
    if not 0 <= rates.min() <= rates.max() <= MAX_RATE:
        raise InputError(
            f"min_rate holds {rates.min() if rates.min() < 0 else rates.max():g}, but takes bit/s/Hz "
            f"from 0 to {MAX_RATE}. Divide bit/s by the bandwidth."
        )
    return rates if rates.any() else None


def antenna_powers(value: ArrayLike, antennas: Indices, width: int) -> Reals:
    """Return each antenna's limit, (K, M), in watts. A single row or column is repeated.

    An antenna that is only padding gets its link's largest limit, so that every entry is positive.
    """
    given, shape = non_negative("antenna_power", value), (len(antennas), width)
    if given.shape in ((1, width), (len(antennas), 1)) or (
        given.shape == (width,) and width != len(antennas)
    ):
        given = np.broadcast_to(given, shape)
    limits = fitted("antenna_power", given, shape, "(link, tx antenna)")
    exists = np.arange(width) < antennas[:, None]
    if (lowest := limits[exists].min()) < 1 / MAX_MAGNITUDE:
        raise InputError(f"antenna_power is {lowest:g}, but must be a positive power in watts, not dBm.")
    return np.where(exists, limits, (limits * exists).max(axis=1, keepdims=True))


def antenna_counts(key: str, value: ArrayLike | None, count: int, width: int) -> Indices:
    if value is None:
        return np.full(count, width, np.int64)
    counts = fitted(key, reals(key, value), (count,), "one count for each device")
    return whole_numbers(key, counts, 1, width)


def require_zero_padding(key: str, blocks: Matrix, counts_key: str, counts: Indices, axis: int) -> None:
    """Refuse a channel at an antenna that does not exist. `counts` broadcasts over the leading axes."""
    if counts.min(initial=blocks.shape[axis]) == blocks.shape[axis]:
        return
    absent = np.arange(blocks.shape[axis]) >= counts[..., None]
    if (blocks.any(axis=-1 if axis == -2 else -2) & absent).any():
        raise InputError(
            f"{key} is not zero at antennas beyond {counts_key}. Pad with zeros, or fix the counts."
        )


def budgets_within(value: ArrayLike | None, limits: Reals, links: int) -> Reals:
    """Return budgets, (P, K), that add up to no more than each limit. The default is equal shares."""
    if value is None:
        return np.repeat(limits[:, None] / links, links, axis=1)
    budgets = fitted("budgets", non_negative("budgets", value), (len(limits), links), "(primary, link)")
    shares = budgets.sum(axis=1) / limits
    if shares.max(initial=0) > 1 + SINGLE_PRECISION:
        worst = int(shares.argmax())
        raise InputError(
            f"budgets for primary {worst} add up to {budgets[worst].sum():.7g} W, above its "
            f"interference_limit of {limits[worst]:.7g} W. Lower them, or leave them out for equal shares."
        )
    return within_limits(budgets, limits)


def error_shapes(value: ArrayLike, primaries: int, antennas: Indices, width: int) -> Matrix:
    """Return C, (P, K, M, M): Hermitian, positive definite on each link's antennas, and zero beyond them."""
    given, shape = complexes("error_shape", value), (primaries, len(antennas), width, width)
    if squeezed(given.shape) == squeezed(shape):
        given = given.reshape(shape)
    elif given.shape != shape[2:]:
        raise InputError(
            f"error_shape has shape {given.shape}, but must be {shape[2:]} or {shape}: "
            "(primary, link, tx antenna, tx antenna)."
        )
    exists = np.arange(width) < antennas[:, None]
    shapes = np.broadcast_to(given, shape) * (exists[:, :, None] & exists[:, None, :])
    scale = np.abs(shapes).max(axis=(-1, -2), keepdims=True)
    if (np.abs(shapes - adjoint(shapes)) > SINGLE_PRECISION * scale).any():
        raise InputError("error_shape holds a matrix that is not Hermitian.")
    hermitian: Matrix = np.ascontiguousarray((shapes + adjoint(shapes)) / 2)
    smallest = np.linalg.eigvalsh(hermitian + scale * ~exists[:, None, :] * np.eye(width))[..., 0]
    if len(wrong := np.argwhere(smallest <= 1e-14 * scale[..., 0, 0])):
        raise InputError(
            f"error_shape{wrong[0].tolist()} is not positive definite. Add a small multiple of I."
        )
    return hermitian
