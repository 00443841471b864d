"""The channels that a link knows, and until when it may trust them.

An estimate is a second lease. In a time series it ends with its step, and a fed one ends when it is told to.
A stated drift lets a link bridge the end of a step: shortly before it, the link scales down to a radius that
also holds the channels of the next step. So it pays for the larger radius only while it needs it.
"""

import math
from dataclasses import replace
from typing import Any

from agents.link.playback import Playback
from agents.session import Session
from protocol.messages.clocks import Playhead
from underlay.arrays import Matrix
from underlay.problem.ageing import max_age
from underlay.problem.slices import LinkChannels, LinkSlice

BRIDGE_S = 0.002  # how long before a step's end: about as late as a busy link wakes


class Estimates:
    """As of the last `review`, the estimates of `step` hold until `until`, with the radii of this `age`.

    problem: why the link has none that it may use, or None.
    next_review: when any of this will change. updates: how often the channels have changed.
    """

    def __init__(self, session: Session, known: LinkSlice, was_fed: bool, now: float) -> None:
        self.playback = Playback(session, now)
        self.step = self.age = self.updates = 0
        self.until = self.next_review = -math.inf
        self.problem: str | None = None
        self._steps = known.steps
        self._max_age = max_age(session.timing.drift)
        self._fresh: LinkChannels | None = None
        self._given = known.steps[0]
        self._sounded: dict[str, Any] = {}
        self._fed_until = -math.inf if was_fed else math.inf

    def feed(self, channels: LinkChannels, until: float) -> None:
        self._fresh, self._fed_until, self.next_review = channels, until, -math.inf

    def repeat(self) -> None:
        """Have `acquire` give the channels again, as a change: what lies around them has changed."""
        self._fresh = self._fresh or self._given

    def synchronise(self, playhead: Playhead, now: float) -> None:
        self.playback.synchronise(playhead, now)
        self.next_review = -math.inf

    def acquire(self, sounded: dict[str, Matrix] | None = None) -> LinkChannels | None:
        """Return the channels if they have changed since the last call.

        sounded: channels that the radios have found. From now on they stand in for those that are given.
        """
        if sounded:
            self._sounded = sounded
            self.repeat()
        fresh, self._fresh = self._fresh, None
        if fresh is None:
            return None
        self._given, self.updates = fresh, self.updates + 1
        return replace(fresh, **self._sounded) if self._sounded else fresh

    def review(self, now: float) -> None:
        """Move on to the step that has come, and work out how long its estimates hold."""
        playback = self.playback
        if (step := playback.step_reached(now)) > self.step:
            self.step, self._fresh = step, self._steps[step]
        step = self.step
        ahead = playback.step_possible(now + BRIDGE_S) - step if playback.ends(step) > -math.inf else 0
        self.age = min(max(ahead, 0), self._max_age)
        end = playback.ends(step + self.age)
        self.until = min(end, self._fed_until)
        bridge = end - BRIDGE_S + 1e-7 if self.age < self._max_age else math.inf
        moments = playback.begins(step + 1), bridge, self._fed_until, math.inf if playback.started else end
        self.next_review = min(moment for moment in (*moments, math.inf) if moment > now)
        if self._fed_until == -math.inf:
            self.problem = "was fed channels before it restarted, and waits to be fed again"
        elif self._fed_until <= now:
            self.problem = "has outlived the channels that it was fed"
        elif end <= min(now, playback.begins(step)):  # not just the short gap between two steps
            self.problem = "cannot tell from the monitor which step of the series it is"
        else:
            self.problem = None
