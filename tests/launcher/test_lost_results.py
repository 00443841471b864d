"""A run keeps its result, and says what happened, when the disk fills up or an agent dies."""

import errno
import json
import os
import random
import signal
import threading
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import launcher
import underlay
from agents import LinkService
from launcher.air import meters
from launcher.air.recording import Recording
from launcher.deploy.monitor import MonitorService
from launcher.local.launch import Launch
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from underlay import Options, Timing

ALONE = underlay.generate("c1", 1)
PLAIN = Options(budgets="fixed", search="off")


@pytest.fixture
def disk(monkeypatch):
    """Fails each atomic write of a name for which `disk.is_full_for(name)`."""
    replace = Path.replace

    def disk(draft, path):
        if disk.is_full_for(path.name):
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(draft, path)

    disk.is_full_for = lambda name: False
    monkeypatch.setattr(Path, "replace", disk)
    return disk


@contextmanager
def running(service, *arguments):
    thread = threading.Thread(target=service.run, args=arguments)
    thread.start()
    try:
        yield
    finally:
        service.stop()
        thread.join()


def pid_of(folder, role):
    listing = folder / "agents.json"
    agents = json.loads(listing.read_text()) if listing.exists() else []
    return next((each["pid"] for each in agents if each["role"] == role), None)


@pytest.mark.parametrize("fits", [False, True], ids=["too large", "leaves no room"])
def test_a_recording_never_costs_the_result(disk, tmp_path, caplog, fits):
    disk.is_full_for = lambda name: (
        name == "summary.json" and (tmp_path / "iq").exists() if fits else name.endswith("sigmf-meta")
    )
    launcher.run(ALONE, PLAIN, Timing(air="samples", record_iq=True), out=tmp_path)
    assert np.isfinite(underlay.load_result(tmp_path).measured.primary_w).all()
    assert str(tmp_path / ("summary.json" if fits else "iq/history-0.sigmf-meta")) in caplog.text
    assert not (tmp_path / "iq").exists()


def test_a_record_that_does_not_fit_is_named_and_the_result_stays(disk, tmp_path):
    disk.is_full_for = lambda name: name == "snapshot.npz"
    with pytest.raises(OSError, match=r"No space left.*snapshot\.npz"):
        underlay.save_result(underlay.solve(ALONE, PLAIN), tmp_path)
    assert underlay.verify(ALONE, tmp_path).verdict == "protected"


def test_a_restart_on_a_full_disk_does_not_end_the_run(disk, tmp_path, caplog):
    stop, killed = threading.Event(), []

    def watch(view):
        if not killed and (pid := pid_of(tmp_path, "link")):
            disk.is_full_for = lambda name: str(tmp_path / "agents.json") not in caplog.text
            killed.append(pid)
            os.kill(pid, signal.SIGKILL)
        elif killed and pid_of(tmp_path, "link") != killed[0]:
            stop.set()

    (tmp_path / "record").mkdir()
    result = Launch(ALONE, PLAIN, Timing(duration_s=30.0), None, 1).into(tmp_path, [watch], stop)
    assert result.status == "interrupted" and "No space left" in caplog.text


def test_a_killed_air_is_an_event(tmp_path, monkeypatch):
    monkeypatch.setattr(meters, "LAST_WORD_S", 0)
    killed = []

    def watch(view):
        if not killed and (pid := pid_of(tmp_path, "air")):
            killed.append(pid)
            os.kill(pid, signal.SIGKILL)

    (tmp_path / "record").mkdir()
    launch = Launch(ALONE, PLAIN, Timing(air="samples", duration_s=30.0), None, 0)
    events = launch.into(tmp_path, [watch], threading.Event()).events
    assert ("air", "was killed by SIGKILL") in [event[1:] for event in events]


def test_the_monitor_writes_before_it_waits_for_a_dead_air(bundles, monkeypatch):
    monitor, written = MonitorService(bundles(Plan(ALONE, PLAIN, Timing(air="samples")))["monitor"]), []
    monkeypatch.setattr(
        meters.Meters, "finish", lambda _, folder: written.append(underlay.load_result(folder))
    )
    monitor.stop()
    result = monitor.run([])
    assert [each.status for each in written] == ["interrupted"]
    assert result.events[-1][1:] == ("air", "gave no last readings")


def test_the_copy_of_a_lost_links_log_cannot_tell_until_the_log_is_fetched(bundles, wait_until):
    configs = bundles(Plan(ALONE, PLAIN, Timing(lease_s=0.3, duration_s=30.0)))
    monitor, link, views = MonitorService(configs["monitor"]), LinkService(configs["link-0"]), []
    copy = monitor.folder / "air" / "link-0.jsonl"
    link.stop = link._loop.stop  # as if it were cut off: nothing is handed over
    with running(monitor, [views.append]):
        with running(link):
            wait_until(copy.exists)
        wait_until(lambda: views[-1].links == ("absent",))
    found = underlay.verify(ALONE, monitor.folder)
    assert found.verdict == "cannot tell"
    assert "air.jsonl" in found.faults[0] and str(copy) in found.faults[0]
    copy.write_bytes((configs["link-0"].parent / "air.jsonl").read_bytes())
    Path(found.faults[0].rpartition("delete ")[2]).unlink()
    assert underlay.verify(ALONE, monitor.folder).verdict == "protected"


def test_the_monitor_goes_on_copying_after_a_full_disk(bundles, wait_until, monkeypatch, caplog):
    configs = bundles(Plan(ALONE, PLAIN, Timing(lease_s=0.3, duration_s=30.0)))
    monitor, open_file = MonitorService(configs["monitor"]), Path.open
    copy = monitor.folder / "air" / "link-0.jsonl"

    def open_on_full_disk(path, *arguments, **more):
        if path == copy and str(copy) not in caplog.text:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_file(path, *arguments, **more)

    monkeypatch.setattr(Path, "open", open_on_full_disk)
    with running(monitor, []), running(LinkService(configs["link-0"])):
        wait_until(copy.exists, 5)
    assert copy.read_bytes() == (configs["link-0"].parent / "air.jsonl").read_bytes()


def test_what_happens_before_a_late_link_joins_keeps_its_time():
    plan = Plan(underlay.example(), Options(paper=True, tol=1e-3), Timing(lease_s=1.0, duration_s=1.0))
    faults = [Fault("late", 0.0, 3.0, ("link-1",)), Fault("crash", 0.2, 2.0, ("link-2",))]
    world = World(plan, random.Random(0), NetworkConditions(), faults)
    world.run(60)
    result = world.result()
    times = {event.event: result.started_at + event.seconds for event in result.events}
    assert times["has restarted"] == pytest.approx(2, abs=0.2) and times["fell silent"] < 1.6
    assert result.started_at < 0.2 and result.started_at + result.seconds == pytest.approx(4, abs=0.2)


def test_captures_do_not_overlap_and_none_is_dated_after_it_was_mixed(tmp_path):
    """Frames of 10 ms. The air catches up after a late one, and then pauses."""
    mixed = 1.8e9 + np.array([0, 0.019, 0.02, 0.03, 0.5])
    Recording(mixed, np.ones((5, 1, 100, 1), np.complex64)).write(tmp_path, "primary", [1], 1e4)
    captures = json.loads((tmp_path / "primary-0.sigmf-meta").read_text())["captures"]
    times = [datetime.fromisoformat(each["core:datetime"]) for each in captures]
    assert [(each - times[0]).microseconds for each in times] == [0, 10_000, 20_000, 30_000, 500_000]
