"""The baseline for a turn: the messages of round robin among as many processes, and nothing else.

In a turn, the link that moved tells all others and the monitor, and each of them sends its price to the link
that is next. The frames have about the real sizes, but nothing is encoded, checked, solved or logged.
"""

import multiprocessing
import time
from multiprocessing.connection import Connection

import zmq

AIR_BYTES, PRICE_BYTES, STATUS_BYTES = 122, 126, 170  # for 2 × 2 links and one primary


def seconds_per_turn(links: int, sweeps: int) -> float:
    forks = multiprocessing.get_context("spawn")
    pipes = [forks.Pipe() for _ in range(links + 1)]
    processes = [
        forks.Process(target=_take_part, args=(k, links, sweeps, theirs), daemon=True)
        for k, (_, theirs) in enumerate(pipes)
    ]
    for process in processes:
        process.start()
    ports = [ours.recv() for ours, _ in pipes]
    for word in (ports, "go"):
        for ours, _ in pipes:
            ours.send(word)
        answers = [ours.recv() for ours, _ in pipes]
    for (ours, _), process in zip(pipes, processes, strict=True):
        ours.send("end")
        process.join()
    return float(answers[0] / (links * sweeps))


def _take_part(own: int, links: int, sweeps: int, parent: Connection) -> None:
    """Be one link or, as number `links`, the monitor."""
    with zmq.Context() as context, context.socket(zmq.SUB) as inbox, context.socket(zmq.XPUB) as outbox:
        inbox.subscribe(b"s" if own == links else b"p%d " % own)
        if own < links:
            inbox.subscribe(b"a")
        parent.send(inbox.bind_to_random_port("tcp://127.0.0.1"))
        outbox.xpub_verbose, outbox.linger = 1, 0
        for other, port in enumerate(parent.recv()):
            if other != own and own < links:
                outbox.connect(f"tcp://127.0.0.1:{port}")
        notices = (2 * links - 1) * (own < links)
        while not parent.poll(0.001):
            inbox.poll(0)  # a SUB socket sends its subscriptions only when it is used
            while outbox.poll(0):
                outbox.recv()
                notices -= 1
            if notices == 0:
                parent.send("ready")
                notices = -1
        parent.recv()
        began = time.perf_counter()
        if own == links:
            for _ in range(links * sweeps):
                inbox.recv()
        else:
            _take_turns(own, links, sweeps, inbox, outbox)
        parent.send(time.perf_counter() - began)
        parent.recv()


def _take_turns(
    own: int, links: int, sweeps: int, inbox: "zmq.Socket[bytes]", outbox: "zmq.Socket[bytes]"
) -> None:
    air, status = b"a".ljust(AIR_BYTES), b"s".ljust(STATUS_BYTES)
    prices = [(b"p%d " % link).ljust(PRICE_BYTES) for link in range(links)]
    airs = offers = 0
    for turn in range(links * sweeps):
        mover = turn % links
        if mover != own:
            outbox.send(prices[mover])
        while offers < links - 1 if mover == own else not airs:
            is_air = inbox.recv()[0] == air[0]
            airs, offers = airs + is_air, offers + (not is_air)
        if mover == own:
            offers -= links - 1
            outbox.send(air)
            outbox.send(status)
        else:
            airs -= 1
