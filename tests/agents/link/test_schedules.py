"""Turn-taking: whom a receiver invites, and when a transmitter goes."""

import itertools

import pytest

import underlay
from agents import EmulatedRadio
from agents.link.machine import Link
from agents.link.memory import Memory
from launcher.plan import Plan
from underlay import Options, Timing
from underlay.problem.schedules import JACOBI_SWEEPS

THREE = underlay.generate("c1", 3, seed=1)
FAR = 1000  # a target sweep that holds no one back


def sides(schedule, turn=0, granted_sweep=None, budgets="fixed"):
    """Return link 1's two sides of a schedule, with all three links at this turn."""
    plan = Plan(THREE, Options(schedule=schedule, budgets=budgets), Timing())
    known = plan.slices["link-1"]
    ascent = Link(plan.session, known, EmulatedRadio(known), 0, 0.0, Memory()).ascent
    for link in range(3):
        ascent.invitations.note(link, turn, granted_sweep, 1)
    return ascent.invitations, ascent.turns


def test_round_robin_invites_one_link_at_a_time_in_the_papers_order():
    receiver, _ = sides("round-robin")
    for turn, link in itertools.product((1, 2), range(3)):
        assert (receiver.invite(FAR), receiver.invited) == ([link], {link: turn})
        assert receiver.invite(FAR) == []
        receiver.note(link, turn, None, 1)


def test_jacobi_invites_all_once_all_have_finished():
    receiver, _ = sides("jacobi")
    assert sorted(receiver.invite(FAR)) == [0, 1, 2]
    for link in (2, 0):
        receiver.note(link, 1, None, 2)
        assert receiver.invite(FAR) == []
    receiver.note(1, 1, None, 2)
    assert sorted(receiver.invite(FAR)) == [0, 1, 2]


def test_async_answers_each_update_at_once():
    receiver, _ = sides("async")
    receiver.invite(FAR)
    for turn in (1, 2):
        receiver.note(2, turn, None, 1 + turn)
        assert 2 in receiver.invite(FAR)
        assert receiver.invited[2] == turn + 1


def test_auto_turns_to_round_robin_and_back_when_the_channels_change():
    assert len(sides("auto", JACOBI_SWEEPS - 1)[0].invite(FAR)) == 3
    receiver, _ = sides("auto", JACOBI_SWEEPS)
    assert receiver.invite(FAR) == [0]
    schedule = receiver._schedule
    schedule.restart(JACOBI_SWEEPS)
    assert sorted(receiver.invite(FAR)) == [1, 2]
    assert schedule.simultaneous(2 * JACOBI_SWEEPS) and not schedule.simultaneous(2 * JACOBI_SWEEPS + 1)


def test_a_new_epoch_waits_for_every_link():
    receiver, _ = sides("auto", 99)
    receiver.begin_epoch()
    assert receiver.invite(FAR) == []


@pytest.mark.parametrize("schedule", ["round-robin", "jacobi", "auto"])
def test_no_one_is_invited_beyond_the_target_or_the_granted_sweep(schedule):
    assert sides(schedule, 4)[0].invite(4) == []
    receiver, _ = sides(schedule, 4, granted_sweep=4, budgets="shared")
    receiver.note(1, 4, 5, 1)
    receiver.excuse(5, steady=0b001)
    assert receiver.invite(FAR) == []
    receiver.note(2, 4, 5, 2)
    assert receiver.invite(FAR)[0] in (0, 1)


def test_a_silent_link_holds_no_one_up_and_skips_what_it_missed():
    receiver, _ = sides("round-robin", 7)
    receiver.forget(0)
    assert receiver.invite(FAR) == [1]
    receiver.note(0, 0, None, 5)
    assert (receiver.invite(FAR), receiver.invited[0]) == ([0], 7)


@pytest.mark.parametrize(("schedule", "needed"), [("round-robin", 3), ("async", 2)])
def test_a_link_goes_once_enough_receivers_have_invited_it(schedule, needed):
    _, turns = sides(schedule)
    for receiver in range(needed):
        assert turns.due() is None
        turns.offer(receiver, None, 10, 1)
    assert (turns.due().number, turns.due().input_version) == (1, 10 * needed)


@pytest.mark.parametrize("moved", [False, True])
def test_a_move_asks_for_another_sweep(moved):
    _, turns = sides("jacobi")
    for receiver in range(3):
        turns.offer(receiver, None, 10, 1)
    turns.took(turns.due(), moved)
    assert (turns.target_sweep, turns.resting, turns.due()) == (1 + moved, not moved, None)


def test_receivers_that_disagree_on_auto_do_not_deadlock(bench):
    network = bench(THREE, budgets="fixed", tol=1e-9)
    network.agents["link-1"].ascent.schedule.begin("checkpoint")
    assert network.ending() == "converged"


@pytest.mark.parametrize("subscribed", [True, False])
def test_under_jacobi_one_price_serves_all_links_that_read_it(bench, monkeypatch, subscribed):
    network = bench(underlay.example(), schedule="jacobi", budgets="fixed")
    if not subscribed:
        old = network.agents["link-3"]
        old.topics = [topic for topic in old.topics if not topic.startswith("invitations")]
        speak = old.advance

        def as_the_first_release(now):
            effects = speak(now)
            for _, message in effects.send:
                if message.kind == "air":
                    message.subscribed = False
            return effects

        monkeypatch.setattr(old, "advance", as_the_first_release)
    assert network.ending() == "converged"
    said = [
        (topic, each.to)
        for topic, each in network.sent
        if (each.kind, each.sender) == ("price", "link-0") and each.turn == 2
    ]
    assert said == (
        [("invitations-0", [1, 2, 3])] if subscribed else [("link-3", []), ("invitations-0", [1, 2, 3])]
    )
