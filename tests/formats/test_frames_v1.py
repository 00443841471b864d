"""A link of the first release converges among today's agents.

frames-1.jsonl is all that such a link sent as link 0 of bundle-1. Each frame comes with what the link had
heard by then: its neighbour's turn, its latest invitation, and how far the head's grants had come.
"""

import json
from collections import deque
from pathlib import Path

import numpy as np

import underlay
from agents import EmulatedRadio, load_slice
from agents.head.machine import Head
from agents.link.machine import Link
from agents.link.memory import Memory
from agents.monitor.machine import Monitor
from agents.monitor.outcome import final_result
from agents.runtime.config import Config
from protocol.codec import decode

BUNDLES = Path(__file__).parent / "bundle-1"
NEIGHBOUR = 10**18 + 1  # the incarnation of link 1, whose versions the frames echo
ITS_TOPICS = ("link-0", "air-1", "everyone")


def test_a_recorded_link_converges_among_todays_agents():
    config, known = (
        Config.read(BUNDLES / "head" / "config.json"),
        load_slice(BUNDLES / "link-1" / "config.json"),
    )
    snapshot = underlay.load(BUNDLES / "monitor" / "snapshot.npz")
    monitor = Monitor(config.session, snapshot, 1, 0.0, 60.0)
    head = Head(config.session, np.array(config.limits), np.array(config.budgets), 1, 0.0)
    agents = (Link(config.session, known, EmulatedRadio(known), NEIGHBOUR, 0.0, Memory()), head, monitor)
    script = deque(map(json.loads, (BUNDLES.parent / "frames-1.jsonl").read_text().splitlines()))
    heard, acknowledged = np.array([-1, 0, 0]), 0
    underway = deque(each for agent in agents for each in agent.advance(0.0).send)
    while underway and not monitor.ending:
        topic, message = underway.popleft()
        for agent in agents:
            if topic in agent.topics and message.sender != agent.name:
                agent.receive(message, 0.0)
                underway += agent.advance(0.0).send
        if topic in ITS_TOPICS and message.kind == "air":
            heard[0] = message.turn
        elif topic in ITS_TOPICS and message.kind == "price":
            heard[1] = max(heard[1], message.turn or 0)
        elif topic in ITS_TOPICS and message.kind == "grant":
            heard[2] = 1 + 2 * message.sweep + message.final
            acknowledged = message.sequence * (message.budgets is not None)
        while script and (heard >= script[0]["after"]).all():
            frame = bytes.fromhex(script.popleft()["frame"])
            said = decode(frame)
            if said.kind == "report" and said.head is not None:  # these two echo the head of the day
                said.head, said.acknowledged = head.incarnation, acknowledged
            underway.append((frame.partition(b" ")[0].decode(), said))
    result = final_result(monitor, 0.0)
    assert result.status == "converged"
    np.testing.assert_allclose(result.Q, underlay.solve(snapshot, underlay.Options(paper=True)).Q, atol=1e-9)
