"""What a user should be told about a result, beside its figures, in the table, the summary and the pages."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Matrix, Reals
from underlay.problem import diagnosis, network
from underlay.problem.members import station_sums
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import DEFAULT_ALGORITHM, Options
from underlay.problem.snapshot import Snapshot
from underlay.results import targets
from underlay.results.limits import ROUNDING, loads, percent

CUT_SHORT = "ended the time series early, at step"
# A link is starved if its rate is under both of these: bit/s/Hz, and a share of the best link's.
STARVED_BITS, STARVED_SHARE = 0.1, 0.05
UNHEARD_BITS = 1e-6
MAX_NAMED = 8


class Facts(Protocol):
    """What the notices read of a `Result`."""

    @property
    def snapshot(self) -> Snapshot: ...
    @property
    def options(self) -> Options: ...
    @property
    def Q(self) -> Matrix: ...
    @property
    def budgets(self) -> Reals: ...
    @property
    def status(self) -> str: ...
    @property
    def lost(self) -> tuple[int, ...]: ...
    @property
    def starved(self) -> tuple[int, ...]: ...
    @property
    def missed(self) -> tuple[int, ...]: ...
    @property
    def target_share(self) -> float: ...
    @property
    def bottleneck(self) -> int | None: ...
    @property
    def messages(self) -> int: ...
    @property
    def failures(self) -> int: ...
    @property
    def events(self) -> Sequence[tuple[float, str, str]]: ...
    @property
    def rate_bits(self) -> Reals: ...
    @property
    def limit_w(self) -> Reals: ...
    @property
    def true_w(self) -> Reals | None: ...
    @property
    def measured_over_limit(self) -> NDArray[np.bool_]: ...
    @property
    def failed(self) -> bool: ...
    @property
    def error(self) -> str | None: ...


def notices(result: Facts) -> Iterator[str]:
    """Yield a sentence or two for each thing that the figures alone would not make plain."""
    if over := np.flatnonzero(result.measured_over_limit).tolist():
        found = f"The meter of {named('primary', over)} read more than the limit."
        yield (
            f"NOT PROTECTED. {found} The true channels lie outside their error radii, or something between "
            "a link and the primary adds gain. Correct the estimates, or widen the radii."
            if result.failed
            else f"{found} A non-robust run promises no protection, so this does not change its exit status."
        )
    elif result.snapshot.G_true is not None and result.true_w is not None and not result.options.non_robust:
        yield from beyond_radii(result.true_w, result.limit_w)
    if result.error:
        fault = result.error.partition("\n")[0]
        yield f"The algorithm failed: {fault} Where it failed, a link kept its last safe covariance."
    objective = OBJECTIVES[result.options.objective]()
    serves_all = objective.serves_all
    if result.lost:
        mean = f" The {objective.title} leaves out what was lost." * (serves_all or objective.levelled)
        yield f"Lost: {named('link', result.lost)}. The result is safe for the rest.{mean}"
    if result.missed:
        yield " ".join(_about_missed(result))
    elif objective.levelled and (unreached := np.flatnonzero(~network.reached(result.snapshot)).tolist()):
        yield f"No channel reaches {named('link', unreached)}, which the {objective.title} leaves out."
    if result.rate_bits.sum() < UNHEARD_BITS:
        yield f"No link radiates{' enough to be heard' * bool(result.Q.any())}. {_cause_of_silence(result)}"
    elif result.starved and not serves_all:
        many = len(result.starved) > 1
        cure = f" `--objective fair` would serve {'them' if many else 'it'}."
        ours = result.options.algorithm == DEFAULT_ALGORITHM  # another may ignore the objective
        yield f"Starved: {named('link', result.starved)}, with under {STARVED_BITS} bit/s/Hz.{cure * ours}"
    snapshot = result.snapshot
    if fixed := int(np.maximum(snapshot.tx_antennas - snapshot.rx_antennas, 0).sum()):
        yield (
            "An MSE counts a stream for each transmit antenna. The receivers have fewer antennas, "
            f"so no design takes the sum-MSE below {fixed}."
        )
    if snapshot.steps > 1 and not result.messages:
        yield f"This is the last of {snapshot.steps} steps. `solve --each` solves them all."
    if result.failures:
        yield f"{result.failures} updates could not be solved, and kept the last safe covariance."
    for _, _, event in result.events:
        if event.startswith(CUT_SHORT):
            yield f"The run {event}. The result is scaled into the last step's limits, and scored there."


def _about_missed(result: Facts) -> Iterator[str]:
    """Yield the sentences on targets that are missed. Only a proof says that they cannot be met."""
    snapshot, options = result.snapshot, result.options
    wanted, reached = targets.targets_of(snapshot), network.reached(snapshot)
    yield f"TARGETS MISSED: {named('link', result.missed)}."
    if unreached := [k for k in result.missed if not reached[k]]:
        yield f"No channel reaches {named('link', unreached)}."
    if not (short := [k for k in result.missed if reached[k] and k not in result.lost]):
        if np.count_nonzero(wanted) > len(result.missed):
            yield "All other targets are met."
        return
    others = "other " * (len(short) < len(result.missed))
    yield f"Every {others}link gets at least {targets.share_text(result.target_share)} of its target."
    if (link := result.bottleneck) is not None:
        yield f"Removing link {link} would probably help the others most."
    alone = diagnosis.rates_alone(snapshot)
    if beyond := [k for k in short if wanted[k] > alone[k] + ROUNDING]:
        yield (
            f"The targets cannot all be met: alone and at full power, link {beyond[0]} would get "
            f"{alone[beyond[0]]:.4g} bit/s/Hz, and its target is {wanted[beyond[0]]:.4g}."
        )
        return
    yield f"A design that meets every {others}target may exist, but none was found."
    if options.drop_below_db is not None:
        yield "The links did not allow for the interference that `--drop-below` hid from them."
    unknowns = snapshot.links * snapshot.blocks.shape[-1] ** 2
    if snapshot.rx_antennas.max() == 1 and unknowns <= diagnosis.MAX_PROVABLE_UNKNOWNS:
        yield "`underlay bound` can prove whether there is one."


def starved_links(result: Facts) -> tuple[int, ...]:
    """Return the links that get next to nothing, though they are present and could be served.

    A link with a target is judged by that, and so are all links where only targets move them.
    """
    snapshot, rates = result.snapshot, result.rate_bits
    starved = rates < min(STARVED_BITS, STARVED_SHARE * rates.max())
    starved &= targets.targets_of(snapshot) == 0
    if not (starved.any() and OBJECTIVES[result.options.objective].has_terms):
        return ()
    gains = (abs(network.direct_channels(snapshot)) ** 2).sum(axis=(1, 2))
    in_range = np.log2(1 + gains * snapshot.max_power / snapshot.noise_power) > STARVED_BITS
    servable = in_range & (snapshot.weights > 0) & ~_barred(result)
    return tuple(k for k in np.flatnonzero(starved & servable).tolist() if k not in result.lost)


def overload(watts: Reals, limits: Reals) -> str:
    """Name the primary that is furthest over its limit, and the others that are over. Return "" for none."""
    shares = loads(watts, limits)
    if not (over := np.flatnonzero(shares > 1 + ROUNDING).tolist()):
        return ""
    over.remove(worst := int(shares.argmax()))
    used = f"{percent(shares[worst])} of" if limits[worst] else f"{watts[worst]:.6g} W, over"
    others = f"; also {named('primary', over)}" * bool(over)
    return f"primary {worst} at {used} its limit of {limits[worst]:.6g} W{others}"


def beyond_radii(true_w: Reals, limits: Reals) -> Iterator[str]:
    """Yield a warning if the true channels carry more than a limit."""
    if found := overload(true_w, limits):
        yield f"Through G_true, the result puts {found}. Only channels within the error radii are protected."


def transmitter_noun(snapshot: Snapshot) -> str:
    return "link" if snapshot.stations == snapshot.links else "station"


def named(noun: str, indices: Sequence[int]) -> str:
    """Return "link 1, 4", and leave out what would not fit a line."""
    more = f" and {len(indices) - MAX_NAMED} more" * (len(indices) > MAX_NAMED)
    return f"{noun} {', '.join(map(str, indices[:MAX_NAMED]))}{more}"


def _barred(result: Facts) -> NDArray[np.bool_]:
    """Return which links reach a primary at which they can have no budget, (K,)."""
    snapshot = result.snapshot
    closed = np.broadcast_to(result.limit_w[:, None] == 0, result.budgets.shape)
    if result.options.budgets == "fixed":
        closed = closed | (station_sums(snapshot, result.budgets, axis=1)[:, snapshot.station] == 0)
    reaches = (snapshot.epsilon[-1] > 0) | snapshot.G[-1].any(axis=(-2, -1))
    return np.asarray((closed & reaches).any(axis=0))


def _cause_of_silence(result: Facts) -> str:
    snapshot = result.snapshot
    if len(result.lost) == snapshot.links:
        return "All links were lost."
    if closed := np.flatnonzero(result.limit_w == 0).tolist():
        return f"The limit of {named('primary', closed)} is zero."
    if result.error:
        return "The algorithm gave them nothing to send."
    if result.messages and result.status != "converged":
        return "The run ended before they had begun, or while they were muted. See its events."
    return diagnosis.cause_of_silence(snapshot)
