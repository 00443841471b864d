"""What a snapshot's numbers say before anything is solved, and which of them look like mistakes.

A series is judged at its last step.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Reals
from underlay.errors import InputError
from underlay.problem import network
from underlay.problem.members import first_members
from underlay.problem.objectives import OBJECTIVES, ObjectiveName
from underlay.problem.snapshot import Snapshot

PLAUSIBLE_SNR_DB = (-30, 100)
MAX_BACK_OFF_DB = 80
CLEARLY_STRONGER = 4  # 6 dB
MAX_PROVABLE_UNKNOWNS = 5000  # K M²: beyond, one of `bound`'s programmes takes minutes
NO_PRIMARY = "There is no primary, so only the power limits hold the links back."
CHECK_LEVELS = (
    "Check that H holds amplitudes with path loss (if not, give --values), "
    "and that the powers are in watts, or have a unit."
)
CHECK_RADIUS = "Check that epsilon is an amplitude on G's scale, and not some other tolerance."
CHECK_LIMIT = "Check the units of G and of interference_limit."


class PrimaryLoad(NamedTuple):
    """The worst case at one primary if every link sent at full power, in watts."""

    limit_w: float
    isotropic_w: float  # with the power spread evenly over the antennas
    aimed_w: float  # at most, with every beam aimed at this primary

    @property
    def binds(self) -> Literal["yes", "for some beams", "never"]:
        if self.isotropic_w > self.limit_w:
            return "yes"
        return "for some beams" if self.aimed_w > self.limit_w else "never"


def levels_db(snapshot: Snapshot) -> tuple[Reals, Reals]:
    """Return each receiver's signal and its interference, (K,) each, in dB over its noise.

    A path's level is p ‖H‖² / (M N σ²): the mean over the receive antennas, at full isotropic power.
    A station counts once, and not as interference to its own users.
    """
    receivers, transmitters = snapshot.pairs.T
    sent = (snapshot.max_power / snapshot.tx_antennas)[transmitters]
    noise = (snapshot.noise_power * snapshot.rx_antennas)[receivers]
    ratios = _gains(snapshot) * sent / noise
    direct, foreign = receivers == transmitters, _cross_links(snapshot)
    crossing = np.bincount(receivers[foreign], ratios[foreign], snapshot.links)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratios[direct]), 10 * np.log10(crossing)


def rates_alone(snapshot: Snapshot) -> Reals:
    """Return each link's rate by water-filling, with no other link and no primary: (K,), in bit/s/Hz."""
    gains = np.linalg.svd(network.direct_channels(snapshot), compute_uv=False) ** 2
    snrs = np.maximum(gains * (snapshot.max_power / snapshot.noise_power)[:, None], 1e-300)
    level = ((1 + (1 / snrs).cumsum(axis=1)) / np.arange(1, snrs.shape[1] + 1)).min(axis=1, keepdims=True)
    rates: Reals = np.log2(np.maximum(level * snrs, 1)).sum(axis=1)
    return rates


def require_targets(snapshot: Snapshot, objective: ObjectiveName) -> None:
    """Refuse an objective under which nothing but a `min_rate` keeps a link on the air, if there is none."""
    kind = OBJECTIVES[objective]
    if snapshot.min_rate is None and not (kind.has_terms or kind.levelled):
        raise InputError(
            f"The objective {objective} needs targets, but the network has no min_rate. Without one, silence "
            "is best. Give --min-rate in bit/s/Hz, or --min-sinr-db."
        )


def primary_loads(snapshot: Snapshot) -> list[PrimaryLoad]:
    if not snapshot.primaries:
        return []
    antennas = np.arange(snapshot.G.shape[-1])
    totals = snapshot.max_power * _first_of_station(snapshot)
    powers = (antennas < snapshot.tx_antennas[:, None]) * (totals / snapshot.tx_antennas)[:, None]
    isotropic = network.worst_cases(snapshot, (powers[..., None] * np.eye(len(antennas))).astype(complex))
    peaks = np.linalg.norm(snapshot.G[-1], 2, axis=(-2, -1)) + _longest_errors(snapshot)
    rows = zip(snapshot.interference_limit, isotropic.sum(axis=1), peaks**2 @ totals, strict=True)
    return [PrimaryLoad(*map(float, row)) for row in rows]


def warnings_about(snapshot: Snapshot, *, may_be_real: bool = False) -> list[str]:
    """Return a sentence for each thing that looks wrong. may_be_real: the user has said what H holds."""
    phases = () if may_be_real else _about_phases(snapshot)
    return [*_about_links(snapshot), *phases, *_about_primaries(snapshot)]


def cause_of_silence(snapshot: Snapshot) -> str:
    """Return the likeliest reason why no link radiates, and what to check."""
    snr_db = levels_db(snapshot)[0].max()
    if np.isneginf(snr_db):
        return "Every direct channel is zero. Check the layout, and that receiver k belongs to transmitter k."
    if snr_db < PLAUSIBLE_SNR_DB[0]:
        return f"The best link's SNR is {snr_db:.0f} dB. {CHECK_LEVELS}"
    norms, errors = np.linalg.norm(snapshot.G[-1], axis=(-2, -1)), _longest_errors(snapshot)
    if ((snapshot.budgets == 0) & (errors > 0)).any(axis=0).all():
        return "Every link has a budget of zero at a primary that it may reach. Check budgets."
    excess = max((each.isotropic_w / each.limit_w for each in primary_loads(snapshot)), default=0)
    if excess <= 1:
        return "The channels, powers and limits allow it, so check the tolerance and the number of sweeps."
    cure = CHECK_RADIUS if (errors > norms).any(axis=0).all() else CHECK_LIMIT
    return f"A primary's limit is {10 * np.log10(excess):.0f} dB below what full power causes. {cure}"


def _about_links(snapshot: Snapshot) -> Iterator[str]:
    receivers, transmitters = snapshot.pairs.T
    gains, direct = _gains(snapshot), receivers == transmitters
    strongest, weakest = np.zeros(snapshot.links), np.full(snapshot.links, np.inf)
    foreign = _cross_links(snapshot)
    np.maximum.at(strongest, receivers[foreign], gains[foreign])
    np.minimum.at(weakest, receivers[foreign], gains[foreign])
    # In a crowded network, some cross-link is often a little stronger.
    if (np.maximum(strongest / CLEARLY_STRONGER, np.minimum(weakest, strongest)) > gains[direct]).all():
        yield (
            "Every receiver has a cross-link stronger than its direct one. "
            "Check the layout, and that receiver k belongs to transmitter k."
        )
    snr_db = levels_db(snapshot)[0]
    if (blocked := np.isneginf(snr_db)).any():
        yield f"The direct channel is zero for {_some('link', blocked)}."
    for odd, verdict in (
        (snr_db > PLAUSIBLE_SNR_DB[1], f"above {PLAUSIBLE_SNR_DB[1]}"),
        (~blocked & (snr_db < PLAUSIBLE_SNR_DB[0]), f"below {PLAUSIBLE_SNR_DB[0]}"),
    ):
        if odd.any():
            yield f"The SNR is {verdict} dB for {_some('link', odd)}. {CHECK_LEVELS}"


def _about_phases(snapshot: Snapshot) -> Iterator[str]:
    real = {
        key: each.real for key, each in (("H", snapshot.blocks), ("G", snapshot.G)) if not each.imag.any()
    }
    # One warning is enough, since a real G beside a real H has the same cause.
    key, numbers = next(((key, each) for key, each in real.items() if each.any()), ("", None))
    if numbers is None:
        return
    if numbers.min() >= 0 or numbers.max() <= 0:
        yield (
            f"{key} is real and all of one sign, and is taken for amplitudes, not magnitudes squared or dB. "
            "Say what it holds with --values power, --values db or --values amplitude."
        )
    else:
        yield (
            f"{key} is real. Check that its imaginary part was not lost in saving, and is not on an axis "
            "of its own, which a layout names as ri. For gains in dB, give --values db."
        )


def _about_primaries(snapshot: Snapshot) -> Iterator[str]:
    if not snapshot.primaries:
        yield NO_PRIMARY
        return
    norms, errors = np.linalg.norm(snapshot.G[-1], axis=(-2, -1)), _longest_errors(snapshot)
    if (unreached := ~(norms + errors).any(axis=1)).any():
        yield f"G and epsilon are zero for {_some('primary', unreached)}, so it holds no link back."
    if norms.any() and not errors.any():
        yield "Every error radius is zero, so the primaries are protected only if G is exact."
    if (vague := ((errors > norms) & (norms > 0)).any(axis=0)).any():
        yield f"The error radius is larger than the estimate for {_some('link', vague)}. {CHECK_RADIUS}"
    deep = np.array([each.isotropic_w / each.limit_w for each in primary_loads(snapshot)])
    if (tight := deep > 10 ** (MAX_BACK_OFF_DB / 10)).any():
        yield (
            f"The limit of {_some('primary', tight)} is over {MAX_BACK_OFF_DB} dB below what full power "
            f"causes. {CHECK_LIMIT}"
        )
    if snapshot.G_true is not None and snapshot.error_shape is None:
        misses = np.linalg.norm(snapshot.G_true[-1] - snapshot.G[-1], axis=(-2, -1))
        if (outside := (misses > errors + 1e-6 * norms).any(axis=0)).any():
            yield f"G_true lies outside the error radius for {_some('link', outside)}, so no bound holds."


def _first_of_station(snapshot: Snapshot) -> NDArray[np.bool_]:
    return np.isin(np.arange(snapshot.links), first_members(snapshot))


def _cross_links(snapshot: Snapshot) -> NDArray[np.bool_]:
    """Mark one of the pairs from each other station to each receiver."""
    receivers, transmitters = snapshot.pairs.T
    foreign = snapshot.station[receivers] != snapshot.station[transmitters]
    marked: NDArray[np.bool_] = foreign & _first_of_station(snapshot)[transmitters]
    return marked


def _gains(snapshot: Snapshot) -> Reals:
    gains: Reals = np.linalg.norm(snapshot.blocks[-1], axis=(-2, -1)) ** 2
    return gains


def _longest_errors(snapshot: Snapshot) -> Reals:
    """Return the largest ‖Δ‖ in each error set, (P, K)."""
    stretch = 1 if snapshot.error_shape is None else np.linalg.eigvalsh(snapshot.error_shape)[..., -1]
    longest: Reals = snapshot.epsilon[-1] * np.sqrt(stretch)
    return longest


def _some(noun: str, chosen: np.ndarray) -> str:
    indices = np.flatnonzero(chosen).tolist()
    return f"{noun} {', '.join(map(str, indices[:8]))}" + (
        f" and {len(indices) - 8} more" * (len(indices) > 8)
    )
