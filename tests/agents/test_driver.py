"""The order in which an agent's effects are carried out."""

import pytest

import underlay
from agents import EmulatedRadio
from agents.driver import Driver
from agents.link.machine import Link
from agents.link.memory import Memory
from launcher.plan import Plan
from protocol.messages import Grant
from underlay import Options, Timing

PLAN = Plan(underlay.generate("c1", 1), Options(budgets="fixed", search="off"), Timing())
KNOWN = PLAN.slices["link-0"]


class Transcript(Driver):
    def __init__(self):
        super().__init__(Link(PLAN.session, KNOWN, EmulatedRadio(KNOWN), 1, 0.0, Memory()))
        self.lines, self.reports, self.broken = [], [], None

    def store(self, record):
        self._note("store")

    def radiate(self, emission):
        self._note("radiate" if emission.beams.total.any() else "silence")

    def send(self, topic, message):
        if message.kind == "report":
            self._note("report")
            self.reports.append(message)

    def solve(self, job):
        raise AssertionError("a 2 × 2 update is quick")

    def _note(self, what):
        self.lines.append(what + " fails" * (what in (self.broken or ())))
        if self.lines[-1] != what:
            raise OSError(5, "broken")


@pytest.mark.parametrize(
    ("broken", "expected"),
    [
        ([], ["store", "radiate", "report"]),
        (["store"], ["store fails", "radiate", "silence"]),
        (["radiate"], ["store", "radiate fails", "silence", "report"]),
        (["radiate", "silence"], ["store", "radiate fails", "silence fails"]),
    ],
)
def test_a_link_acknowledges_a_lower_budget_only_once_it_is_stored_and_on_the_air(broken, expected):
    driver = Transcript()
    while driver.step(0.0) == 0:
        pass
    driver.agent.lease.follow(7)
    driver.agent.repeat("head")
    driver.step(0.0)
    lower = (KNOWN.budgets / 100).tolist()
    header, answers = (PLAN.session.run, "head", 7, 1), driver.reports[-1].sequence
    driver.agent.receive(Grant(*header, 0, 1, answers, lower, 1, True, b""), 0.0)
    driver.lines, driver.broken = [], broken
    driver.step(0.0)
    assert [line for n, line in enumerate(driver.lines) if line not in driver.lines[:n]] == expected
