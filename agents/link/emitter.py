"""What a link puts on the air, and until when.

The beams always fit the budgets held, under estimates that still hold. The radio is told to stop when the
lease, the estimates or the run end, whichever is first.
"""

import math

import numpy as np

from agents.effects import Radiate
from agents.session import Session
from underlay.arrays import Matrix
from underlay.link.certifier import Certified, Certifier
from underlay.link.transmitter import Transmitter
from underlay.problem.slices import LinkSlice
from underlay.signals.pilots import pilot_covariance


class Emitter:
    """muted: whether the link must be silent. obeyed: whether the radio does what it was last told.

    sounding: whether pilots go on the air in place of the beams. They are certified like them.
    """

    def __init__(self, session: Session, known: LinkSlice, transmitter: Transmitter) -> None:
        self.muted, self.sounding, self.obeyed = True, False, True
        self._session, self._known, self._transmitter = session, known, transmitter
        self._budgets: list[float] | None = None
        self._start: Matrix | None = None
        self._on_air: tuple[int, int, list[float] | None] | None = None  # version, age, budgets that shape it
        self._on_air_until = math.inf  # an earlier life may have left the radio on
        self._renewal_s = (session.lease_s or session.silence_s) / 2

    def hold(self, budgets: list[float] | None, starting: bool) -> bool:
        """Scale into these budgets, or be muted without any. Return whether muting has begun or ended.

        starting: whether the link has yet to move from its start, which may then grow with the budgets.
        """
        was_muted, self.muted = self.muted, budgets is None
        if budgets is None:
            if not was_muted:
                self._transmitter.silence()
        elif was_muted or (starting and budgets != self._budgets):
            self._transmitter.start(np.array(budgets), self._start)
        elif budgets != self._budgets:
            self._transmitter.fit(np.array(budgets))
        self._budgets = budgets
        return self.muted != was_muted

    def restart(self, covariances: Matrix | None) -> None:
        """Go to these covariances, (U, M, M). With None, fall silent and then go to the slice's start."""
        self._start = covariances
        if covariances is None:
            self.hold(None, starting=True)
        elif not self.muted:
            self._transmitter.start(self._transmitter.budgets, covariances)

    def emission(self, now: float, until: float, step: int, age: int) -> Radiate | None:
        """Return what the radio has to be told, if the beams or their end have changed.

        step, age: that of the estimates, and for how many more steps they must hold.
        """
        transmitter = self._transmitter
        if self.muted or until <= now:
            if self._on_air_until <= now:
                return None
            self._on_air, self._on_air_until, self.obeyed = None, now, True
            return Radiate(transmitter.beams.silenced(), now, step)
        content = transmitter.version, age, self._budgets if self.sounding or age else None
        # A later end alone can wait while the radio has half a lease left. That keeps the air log short.
        if self._on_air == content and (
            until == self._on_air_until or now + self._renewal_s < self._on_air_until < until
        ):
            return None
        self._on_air, self._on_air_until, self.obeyed = content, until, True
        return Radiate(self._beams(age), until, step)

    def doubt(self) -> None:
        """Tell the radio again at once: it may hold anything."""
        self._on_air, self._on_air_until = None, math.inf

    def _beams(self, age: int) -> Certified:
        known, transmitter = self._known, self._transmitter
        beams, certifier, budgets = transmitter.beams, transmitter.certifier, transmitter.budgets
        if self.sounding:
            users, pilots = len(known.members), pilot_covariance(certifier.exposure, budgets, known.max_power)
            beams = certifier.certify(np.tile(pilots / users, (users, 1, 1)), budgets)
        if age:
            robust, drift = not self._session.options.non_robust, self._session.timing.drift or 0.0
            beams = Certifier(known, transmitter.channels, robust, drift, age).shrink(beams, budgets) or beams
        return beams
