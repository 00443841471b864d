"""Agents started from their bundles, with CURVE, as a testbed would start them."""

import dataclasses
import json
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import msgpack
import numpy as np
import pytest

import underlay
from agents import EmulatedRadio, LinkService, load_slice
from agents.runtime.config import Config, read_slice
from agents.runtime.service import HeadService
from launcher.deploy.monitor import MonitorService
from launcher.plan import Plan
from protocol.address import Address
from protocol.codec import decode, encode
from protocol.limits import MAX_BYTES
from protocol.messages import Report
from protocol.transport import Transport
from underlay import InputError, Options, Timing
from underlay.problem.network import link_worst_case
from underlay.results import clock
from underlay.results.airlog import read_log

PAIR = underlay.generate("c1", 2, seed=1)
PAPER = Options(paper=True)
EXAMPLES = Path(__file__).parents[3] / "examples"


@contextmanager
def running(service):
    thread = threading.Thread(target=service.run)
    thread.start()
    try:
        yield service
    finally:
        service.stop()
        thread.join()


def start(spawn, configs, *names):
    return [spawn("agent", name.partition("-")[0], "--config", configs[name]) for name in names]


def test_nothing_that_the_head_receives_holds_a_matrix(bundles, spawn, monkeypatch, certify, tmp_path):
    configs, frames = bundles(Plan(PAIR, PAPER, Timing())), []
    monkeypatch.setattr("agents.runtime.loop.decode", lambda frame: frames.append(frame) or decode(frame))
    with running(HeadService(configs["head"])):
        others = start(spawn, configs, "link-0", "link-1", "monitor")
        assert [process.wait() for process in others] == [0, 0, 0]
    received = [msgpack.unpackb(frame.partition(b" ")[2]) for frame in frames]
    assert {kind for _, kind, *_ in received} == {"report", "beacon"}
    for value in (value for fields in received for value in fields):
        assert np.size(value) <= 1 and not isinstance(value, bytes | dict)
    assert [path.name for path in configs["head"].parent.iterdir() if path.is_file()] == ["config.json"]
    (folder,) = (tmp_path / "monitor" / "runs").iterdir()
    assert certify(folder)["sum_mse"] == pytest.approx(underlay.solve(PAIR, PAPER).sum_mse, abs=1e-9)
    assert (folder / "air" / "link-1.jsonl").read_bytes() == (tmp_path / "link-1" / "air.jsonl").read_bytes()


def test_a_bundle_holds_only_its_links_own_channels(bundles):
    snapshot = underlay.example()
    bundle = bundles(Plan(snapshot, Options(), Timing()))["link-2"].parent
    stored = np.concatenate([each.ravel() for each in np.load(bundle / "channels.npz").values()])
    for (receiver, transmitter), block in zip(snapshot.pairs, snapshot.blocks[0], strict=True):
        assert (
            np.isin(block, stored).all() if 2 in (receiver, transmitter) else not np.isin(block, stored).any()
        )
    assert np.isin(snapshot.G[0, 0], stored).any(axis=(1, 2)).tolist() == [False, False, True, False]
    assert not np.isin(snapshot.G_true, stored).any()


def test_bad_messages_are_counted_and_logged_at_a_bounded_rate(bundles, wait_until, caplog):
    """Link 1 holds a good key, and tries to acknowledge for link 0."""
    plan = Plan(PAIR, Options(), Timing(lease_s=0.5))
    configs = bundles(plan)
    own = Config.read(configs["link-1"])
    rogue = Transport(own.listen, own.peers, ["link-1"], 1.0, own.read_keys(configs["link-1"].parent))
    with running(HeadService(configs["head"])) as service:
        head = service._loop.agent
        header = plan.session.run, "link-0", 1, 1
        report = Report(*header, 0, 0, 0, head.incarnation, 0, [1e-9], [1.0], 1.0, 0, True, False)
        wait_until(lambda: "head" in rogue.wait(0.01))
        for frame in (encode("head", report), b"head \xc1", b"head " + bytes(MAX_BYTES)) * 20:
            rogue.send("head", frame)
        wait_until(lambda: head.dropped.total() == 60 and caplog.records)
    rogue.close()
    assert head.dropped == {"wrong sender": 20, "malformed": 20, "oversized": 20}
    assert not head.ledger.bounds.any()
    assert len(caplog.records) <= 2


def test_a_fed_link_scales_into_its_budget_and_then_optimises(bundles, wait_until):
    alone = underlay.generate("c1", 1, seed=1)
    nearer = alone.replace(G=3 * alone.G[0], G_true=None)
    config = bundles(Plan(alone, Options(budgets="fixed"), Timing()))["link-0"]
    channels = load_slice(config).steps[0]

    def radiated():
        return [each.covariance for each in read_log(config.parent / "air.jsonl")]

    def settled_on(snapshot):
        best = underlay.solve(snapshot).Q[0]
        return wait_until(lambda: any(abs(each - best).max() < 1e-4 * abs(best).max() for each in radiated()))

    with running(LinkService(config)) as link:
        settled_on(alone)
        before = len(radiated())
        with pytest.raises(InputError, match="estimates has shape"):
            link.feed(dataclasses.replace(channels, estimates=channels.estimates[0]))
        link.feed(dataclasses.replace(channels, estimates=3 * channels.estimates))
        settled_on(nearer)
    old, scaled, *later = radiated()[before - 1 :]
    np.testing.assert_allclose(scaled / scaled.trace(), old / old.trace(), atol=1e-12)
    for covariance in (scaled, *later):
        assert link_worst_case(nearer, 0, covariance) <= nearer.interference_limit * (1 + 1e-9)


def test_a_feed_counts_from_the_first_emission_and_across_a_restart(bundles, wait_until, caplog):
    alone = underlay.generate("c1", 1, seed=1)
    nearer = alone.replace(G=3 * alone.G[0], epsilon=alone.epsilon[0], G_true=None)
    config = bundles(Plan(alone, Options(budgets="fixed"), Timing()))["link-0"]
    channels = dataclasses.replace(load_slice(config).steps[0], estimates=nearer.G[0, :, 0])

    def radiated():
        return [each.covariance for each in read_log(config.parent / "air.jsonl") if each.covariance.any()]

    first = LinkService(config)
    first.feed(channels)
    with running(first):
        wait_until(radiated)
    before = len(radiated())
    with running(LinkService(config)) as second:
        wait_until(lambda: "waits to be fed again" in caplog.text)
        assert len(radiated()) == before
        with pytest.raises(InputError, match="until is nan"):
            second.feed(channels, until=float("nan"))
        second.feed(channels, until=time.monotonic() + 600)
        wait_until(lambda: len(radiated()) > before)
    for covariance in radiated():
        assert link_worst_case(nearer, 0, covariance) <= nearer.interference_limit * (1 + 1e-9)
    (config.parent / "memory.json").write_text("{")
    with pytest.raises(InputError, match=r"memory\.json is damaged"):
        LinkService(config)


def test_a_link_that_cannot_log_falls_silent_says_why_and_returns(bundles, wait_until, caplog, monkeypatch):
    config = bundles(Plan(underlay.generate("c1", 1), Options(budgets="fixed"), Timing(lease_s=0.3)))[
        "link-0"
    ]
    known, powers = load_slice(config), [0.0]

    class Meter(EmulatedRadio):
        def radiate(self, covariance, until):
            powers.append(covariance.trace().real)

    def disk_full(*arguments):
        raise OSError(28, "No space left on device")

    with running(LinkService(config, Meter(known))) as link:
        wait_until(lambda: powers[-1])
        with monkeypatch.context() as patch:
            patch.setattr("agents.radio.logfile.LogFile.append", disk_full)
            link.feed(known.steps[0])
            wait_until(lambda: "No space left" in caplog.text)
            assert powers[-1] == 0
        wait_until(lambda: powers[-1])


def test_a_slow_radio_is_named_and_the_link_goes_on(bundles, wait_until, caplog):
    config = bundles(Plan(underlay.generate("c1", 1), Options(budgets="fixed"), Timing(lease_s=0.1)))[
        "link-0"
    ]

    class Slow(EmulatedRadio):
        def measure(self):
            time.sleep(0.06)
            return super().measure()

    with running(LinkService(config, Slow(load_slice(config)))) as service:
        wait_until(lambda: "radio or host is too slow" in caplog.text and service._link.ascent.turns.resting)


@pytest.mark.parametrize(("has_ipv6", "words"), [(False, "does not resolve"), (True, "only to IPv6")])
def test_a_peer_whose_name_gives_no_address_is_named(
    bundles, wait_until, caplog, monkeypatch, has_ipv6, words
):
    def look_up(host, port, family, kind):
        if has_ipv6 and family == socket.AF_INET6:
            return [(family, kind, 0, "", ("::1", 0, 0, 0))]
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    path = bundles(Plan(PAIR, Options(), Timing(lease_s=0.3)))["head"]
    config = Config.read(path)
    config.peers["link-1"] = Address(host="attic.invalid", port=5000)
    config.write(path.parent)
    with running(HeadService(path)):
        wait_until(lambda: "head cannot reach link-1: the name attic.invalid" in caplog.text)
    assert words in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("drift", [None, 0.011])
def test_a_frozen_link_in_a_series_is_safe_on_the_true_channels(
    bundles, spawn, wait_until, certify, tmp_path, drift
):
    growing = np.array([PAIR.G[0] * 1.01**step for step in range(60)])
    series = PAIR.replace(G=growing, G_true=growing, epsilon=0.01 * PAIR.epsilon[0])
    configs = bundles(Plan(series, Options(), Timing(step_interval_s=0.03, drift=drift)))
    processes = start(spawn, configs, "link-0", "link-1", "head", "monitor")

    def reached(link, step):
        log = tmp_path / link / "air.jsonl"
        return log.exists() and any(line.step >= step for line in read_log(log))

    wait_until(lambda: reached("link-0", 3))
    processes[0].send_signal(signal.SIGSTOP)
    wait_until(lambda: reached("link-1", 50))
    processes[0].send_signal(signal.SIGCONT)
    assert [process.wait() for process in processes] == [0] * 4
    assert certify(*tmp_path.glob("monitor/runs/*"))["series_start"]


def test_a_station_is_one_process_with_a_log_for_each_user(bundles, spawn, certify, tmp_path):
    random = np.random.default_rng(0)
    station = [0, 1, 0]
    channels, estimates = (random.standard_normal((n, 2, 1, 6)).view(complex)[:, station] for n in (3, 1))
    downlink = underlay.Snapshot(
        channels, estimates, rho=0.05, noise_power=0.1, max_power=1, interference_limit=0.5, station=station
    )
    configs = bundles(Plan(downlink, Options(search="off"), Timing()))
    assert list(configs) == ["link-0", "link-1", "head", "monitor"]
    assert Config.read(configs["link-0"]).format_version == 2
    assert [process.wait() for process in start(spawn, configs, *configs)] == [0] * 4
    (folder,) = tmp_path.glob("monitor/runs/*")
    central = underlay.solve(downlink, Options(search="off"))
    assert certify(folder)["sum_mse"] == pytest.approx(central.sum_mse, abs=1e-4)
    for user, covariance in enumerate(np.load(folder / "result.npz")["Q"]):
        *_, last = read_log(folder / "air" / f"link-{user}.jsonl")
        np.testing.assert_allclose(last.covariance, covariance, atol=1e-9)


def test_the_custom_radio_example_takes_part_in_a_run(bundles, spawn, wait_until, tmp_path):
    configs = bundles(Plan(PAIR, Options(), Timing()))
    custom = spawn(configs["link-0"], program=(sys.executable, EXAMPLES / "custom_radio.py"))
    others = start(spawn, configs, "link-1", "head", "monitor")
    assert [process.wait() for process in (custom, *others)] == [0] * 4
    lines = custom.stdout.read().splitlines()
    (summary,) = tmp_path.glob("monitor/runs/*/summary.json")
    assert lines[-1] == "silent"
    assert lines[-2] == f"radiating {json.loads(summary.read_text())['links'][0]['power_w']:.4g} W"


def test_beyond_loopback_an_agent_needs_keys_or_an_explicit_flag(bundles):
    """Only the config is read: no socket is opened."""
    path = bundles(Plan(PAIR, Options(), Timing()))["head"]
    config = Config.read(path).model_copy(update={"keys": None})
    assert config.read_keys(path.parent) is None
    config.peers["link-0"] = Address(host="link-0.invalid", port=5000)
    with pytest.raises(InputError, match="beyond loopback"):
        config.read_keys(path.parent)
    assert config.model_copy(update={"insecure": True}).read_keys(path.parent) is None


def test_bad_bundles_are_refused(bundles):
    configs = bundles(Plan(PAIR, Options(), Timing()))
    with pytest.raises(InputError, match="config of a head, not of a link"):
        LinkService(configs["head"])
    (configs["link-0"].parent / "channels.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="missing or damaged"):
        read_slice(configs["link-0"].parent)
    configs["head"].write_text(configs["head"].read_text().replace('"tol": 1e-', '"tol": -1e-'))
    with pytest.raises(InputError, match="tol"):
        HeadService(configs["head"])


@pytest.mark.skipif(not hasattr(time, "CLOCK_BOOTTIME"), reason="needs Linux")
@pytest.mark.parametrize("asleep_s", [100, 1000])
@pytest.mark.parametrize("budgets", ["shared", "fixed"])
def test_leases_count_the_time_that_the_host_is_suspended(
    bundles, wait_until, monkeypatch, budgets, asleep_s
):
    """Shared budgets last 600 s. Under fixed ones, the estimates do."""
    configs = bundles(Plan(underlay.generate("c1", 1), Options(budgets=budgets), Timing(lease_s=600.0)))
    known, told, read = load_slice(configs["link-0"]), [(False, 0.0)], time.clock_gettime

    class Meter(EmulatedRadio):
        def radiate(self, covariance, until):
            told.append((covariance.any(), until - time.monotonic()))

    link = LinkService(configs["link-0"], Meter(known))
    if budgets == "fixed":
        link.feed(known.steps[0], until=time.monotonic() + 600)
    with running(link):
        with running(HeadService(configs["head"])):
            wait_until(lambda: told[-1][0])
        assert told[-1][1] == pytest.approx(600, abs=10)
        monkeypatch.setattr("underlay.results.clock._suspended_s", clock.suspended_s())  # to undo it later
        monkeypatch.setattr(time, "clock_gettime", lambda which: read(which) + asleep_s)
        left = (True, pytest.approx(500, abs=10)) if asleep_s == 100 else (False, pytest.approx(0, abs=1))
        wait_until(lambda: told[-1] == left, 5)


def test_a_link_that_is_stopped_hands_over_its_whole_log_each_time(bundles, wait_until):
    """The monitor waits for the head, so the run goes on."""
    configs = bundles(Plan(underlay.generate("c1", 1), Options(budgets="fixed"), Timing()))
    monitor, own, views = MonitorService(configs["monitor"]), configs["link-0"].parent / "air.jsonl", []
    thread = threading.Thread(target=monitor.run, args=([views.append],))
    thread.start()
    try:
        for life in range(2):
            with running(LinkService(configs["link-0"])):
                wait_until(
                    lambda: views and views[-1].links == ("resting",) and len(views[-1].result.events) == life  # noqa: B023
                )
            assert (monitor.folder / "air" / "link-0.jsonl").read_bytes() == own.read_bytes()
        assert thread.is_alive()
    finally:
        monitor.stop()
        thread.join()
    assert underlay.verify(underlay.generate("c1", 1), monitor.folder).verdict == "protected"
