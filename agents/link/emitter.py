"""What a link puts on the air. All of a link's duty to the primaries is here.

The covariance always fits the budgets held, under estimates that still hold. The radio is told to stop when
the lease, the estimates or the run end, whichever is first. A link calls `hold` and `radiate` before it tells
anyone of a change.
"""

import math

import numpy as np

from agents.link.estimates import Estimates
from agents.link.guard import Guard
from agents.link.lease import Lease
from agents.session import Session
from underlay.arrays import Matrix
from underlay.link.transmitter import Problem, Transmitter
from underlay.link.update import Response
from underlay.problem.ageing import aged_radii
from underlay.problem.exposure import Exposure
from underlay.problem.slices import LinkChannels, LinkSlice
from underlay.signals.pilots import pilot_covariance


class Emitter:
    """`version` rises with each change of the covariance or the channels, and differs between lives.

    sounding: whether pilots go on the air in place of the covariance. They fit the same budgets.
    """

    def __init__(
        self,
        session: Session,
        known: LinkSlice,
        radio: Guard,
        lease: Lease,
        estimates: Estimates,
        incarnation: int,
    ) -> None:
        self.transmitter = Transmitter(known, session.options, step=0)
        self.muted, self.sounding = True, False
        self.version = incarnation // 1000 % 2**40
        self._session, self._known, self._radio = session, known, radio
        self._lease, self._estimates = lease, estimates
        self._budgets = lease.budgets
        self._start: Matrix | None = None
        self._versioned = self.transmitter.covariance
        self._on_air: tuple[int, int, list[float] | None] | None = None  # version, age, budgets that shape it
        self._on_air_until = math.inf  # an earlier life may have left the radio on
        self._renewal_s = (session.lease_s or session.silence_s) / 2
        self._aged: dict[int, Exposure] = {}

    def hold(self, now: float, ready: bool) -> bool:
        """Scale into the budgets held now; before the link is `ready`, or without a lease, stay muted.

        Return whether the link has just been muted or unmuted.
        """
        was_muted, lease = self.muted, self._lease
        self.muted = not (ready and now < lease.until)
        if self.muted:
            if not was_muted:
                self.transmitter.silence()
        elif was_muted:
            self._budgets = lease.budgets
            self.transmitter.start(np.array(lease.budgets), self._start)
        elif lease.budgets != self._budgets:
            self._budgets = lease.budgets
            self.transmitter.fit(np.array(lease.budgets))
        return self.muted != was_muted

    def restart(self, covariances: Matrix | None) -> None:
        """Fall silent. When next unmuted, start from these covariances, (U, M, M), or the slice's."""
        self.transmitter.silence()
        self.muted, self._start = True, covariances

    def update_channels(self, channels: LinkChannels) -> None:
        self.transmitter.retune(channels)
        self._radio.update_channels(channels, self._estimates.step)
        self._aged.clear()
        self.version += 1

    def accept(self, problem: Problem, response: Response, simultaneous: bool) -> bool:
        """Move to an update's solution if that gains enough, and return whether the link moved."""
        return not self.muted and self.transmitter.accept(problem, response, simultaneous)

    def radiate(self, now: float, end: float) -> None:
        """Tell the radio, if the covariance or its end has changed. `end` is that of the run."""
        transmitter, estimates, radio = self.transmitter, self._estimates, self._radio
        if transmitter.covariance is not self._versioned:
            self._versioned = transmitter.covariance
            self.version += 1
        until = min(self._lease.until, estimates.until, end)
        if self.muted or until <= now:
            if self._on_air_until > now or not radio.obeyed:
                self._fall_silent(now)
            return
        # A later end alone can wait while the radio has half a lease left. That keeps the air log short.
        content = self.version, estimates.age, self._budgets if self.sounding or estimates.age else None
        if self._on_air == content and (
            until == self._on_air_until or now + self._renewal_s < self._on_air_until < until
        ):
            return
        self._on_air, self._on_air_until = content, until
        covariances = self._pilots() if self.sounding else self._covariances()
        if estimates.age and (share := self._share_at(covariances, estimates.age)) < 1:
            covariances = share * covariances
        radio.radiate(covariances, None if until == math.inf else until)

    def resume(self, now: float) -> None:
        """Withdraw what the radio holds, whose end a suspend has put off. `radiate` renews what is left."""
        if self._on_air:
            self._fall_silent(now)

    def _fall_silent(self, now: float) -> None:
        self._on_air, self._on_air_until = None, now
        self._radio.radiate(np.zeros_like(self._covariances()), now)

    def _covariances(self) -> Matrix:
        return self.transmitter.covariances if len(self._known.members) > 1 else self.transmitter.covariance

    def _pilots(self) -> Matrix:
        transmitter, known = self.transmitter, self._known
        pilots = pilot_covariance(transmitter.exposure, transmitter.budgets, known.max_power)
        share = np.pad(pilots, (0, len(transmitter.covariance) - known.antennas)) / len(known.members)
        return np.broadcast_to(share, self._covariances().shape).copy()

    def _share_at(self, covariances: Matrix, age: int) -> float:
        """Return how much of these covariances fits the budgets under estimates that are `age` steps old."""
        known, transmitter = self._known, self.transmitter
        if self._session.options.non_robust:
            return 1.0
        own = slice(known.antennas)
        if age not in self._aged:
            estimates = transmitter.channels.estimates[..., own]
            shapes = None if known.error_shapes is None else known.error_shapes[:, own, own]
            radii = aged_radii(
                estimates, transmitter.channels.radii, shapes, self._session.timing.drift or 0, age
            )
            self._aged[age] = Exposure(estimates, radii, shapes)
        covariance = covariances.reshape(-1, *transmitter.covariance.shape).sum(axis=0)[own, own].copy()
        fitted = self._aged[age].fit(covariance, transmitter.budgets, known.max_power)
        return 1.0 if fitted is covariance else float(fitted.trace().real / covariance.trace().real)
