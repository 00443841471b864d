import errno
import json
import math
import time

import numpy as np
import pytest

import underlay
from agents import Radio
from agents.effects import Radiate
from agents.radio import recorder as recording
from agents.radio.logfile import LogFile
from agents.radio.recorder import AirLogError
from underlay.link import certifier
from underlay.results.airlog import Emission, read_log
from underlay.results.clock import boot, suspended_s

Q = np.eye(2, dtype=complex)


class Recorder(recording.Recorder):
    """Takes any matrices, and ends of `time.monotonic()`."""

    def radiate(self, matrices, until):
        beams = certifier.Certified(np.array(matrices, ndmin=3), certifier._SEAL)
        super().radiate(Radiate(beams, math.inf if until is None else until + suspended_s(), 0))


class Antenna(Radio):
    """Keeps what it was last told."""

    sent = None

    def radiate(self, covariance, until):
        self.sent = covariance

    def measure(self):
        return Q

    def switch_off(self):
        self.sent = None


@pytest.fixture
def antenna():
    return Antenna()


@pytest.fixture
def record(antenna, tmp_path):
    return lambda: Recorder(antenna, [tmp_path / "air.jsonl"])


@pytest.fixture
def fill_disk(monkeypatch):
    """After this call, a write takes a few bytes and then fails, until `monkeypatch.undo()`."""
    write = LogFile._write

    def cut(log, text):
        write(log, text[:9])
        raise OSError(errno.ENOSPC, "No space left on device")

    return lambda: monkeypatch.setattr(LogFile, "_write", cut)


def test_a_restarted_link_appends_and_drops_a_cut_line(record, tmp_path):
    first = record()
    first.radiate(Q, time.monotonic() + 100)
    first.close()
    with (tmp_path / "air.jsonl").open("ab") as file:
        file.write(b'{"t": 17')
    second = record()
    second.radiate(2 * Q, None)
    on, off, again = read_log(tmp_path / "air.jsonl")
    assert on.until - on.t == pytest.approx(100, abs=1)
    assert off.until == off.t
    assert (again.until, again.covariance[0, 0]) == (None, 2)
    second.close()


def test_a_lease_that_ran_out_during_a_pause_radiates_nothing(record, tmp_path):
    recorder = record()
    recorder.radiate(Q, time.monotonic() - 1)
    assert not any(each.covariance.any() for each in read_log(tmp_path / "air.jsonl"))
    recorder.close()


def test_two_processes_cannot_drive_one_link(record):
    first = record()
    with pytest.raises(underlay.InputError, match="already running"):
        record()
    first.close()


@pytest.mark.parametrize("step_s", [-60, 60])
@pytest.mark.parametrize("restart", [False, True])
def test_a_step_of_the_wall_clock_does_not_reach_the_log(record, tmp_path, monkeypatch, step_s, restart):
    if restart and not boot():
        pytest.skip("this system gives its boots no name")
    recorder, wall = record(), time.time
    recorder.radiate(Q, time.monotonic() + 5)
    monkeypatch.setattr(time, "time", lambda: wall() + step_s)
    if restart:
        recorder.close()
        recorder = record()
    recorder.radiate(2 * Q, time.monotonic() + 5)
    recorder.close()
    first, *_, last = read_log(tmp_path / "air.jsonl")
    assert 0 < last.t - first.t < 30


@pytest.mark.parametrize("lease_s", [100, None])
def test_on_a_full_disk_the_radio_falls_silent_and_the_log_says_so(
    record, antenna, fill_disk, monkeypatch, tmp_path, lease_s
):
    recorder, until = record(), lease_s and time.monotonic() + lease_s
    recorder.radiate(Q, until)
    fill_disk()
    for _ in range(2):
        with pytest.raises(AirLogError, match=r"air\.jsonl cannot be written: No space left"):
            recorder.radiate(2 * Q, until)
        assert not antenna.sent.any()
    recorder.radiate(0 * Q, until)
    [ended] = map(json.loads, (tmp_path / "air.jsonl").read_text().splitlines())
    assert ended["t"] < ended["until"] < time.time() + 1

    monkeypatch.undo()
    recorder.radiate(2 * Q, until)
    _, silence, back = read_log(tmp_path / "air.jsonl")
    assert (silence.t, silence.covariance.any()) == (ended["until"], False)
    assert back.covariance[0, 0] == antenna.sent[0, 0] == 2
    fill_disk()
    recorder.close()
    assert list(read_log(tmp_path / "air.jsonl"))[-1].until < time.time() + 1


def test_a_stations_logs_never_add_an_old_covariance_to_a_new_one(antenna, tmp_path):
    paths = [tmp_path / f"link-{k}.jsonl" for k in range(3)]
    recorder = Recorder(antenna, paths)
    for powers in ([1, 0, 0], [0, 0, 1], [0, 0, 1], [0.5, 0.5, 0], [1, 0, 0]):
        recorder.radiate(np.array(powers)[:, None, None] * Q, time.monotonic() + 100)
        np.testing.assert_array_equal(antenna.sent, Q)
    recorder.close()
    lines = [(k, each) for k, path in enumerate(paths) for each in read_log(path)]
    for ties in (1, -1):
        on_air, totals = np.zeros(3), []
        for k, each in sorted(lines[::ties], key=lambda line: line[1].t):
            on_air[k] = each.covariance[0, 0].real
            totals.append(on_air.sum())
        assert max(totals) == 1


def test_a_restarted_station_falls_silent_at_the_step_that_its_logs_had_reached(antenna, tmp_path):
    paths = [tmp_path / f"link-{k}.jsonl" for k in range(2)]
    for path in paths:
        path.write_bytes(Emission(1, None, 0, Q).line() + Emission(2, None, 17, Q).line())
    recorder = Recorder(antenna, paths)
    recorder.radiate(np.array([Q, Q]), None)
    recorder.close()
    for path in paths:
        assert [(each.step, each.covariance.any()) for each in read_log(path)][2:4] == [
            (17, False),
            (0, True),
        ]


@pytest.mark.parametrize("antennas", [1, 4, 16])
def test_a_line_loses_no_bit_and_keeps_to_its_stated_size(record, tmp_path, antennas):
    covariance = -1e-100 * np.random.default_rng(0).random((antennas, antennas, 2)).view(complex)[..., 0]
    recorder = record()
    recorder.radiate(covariance, time.monotonic() + 5)
    recorder.close()
    assert all((each.covariance == covariance).all() for each in read_log(tmp_path / "air.jsonl"))
    assert max(map(len, (tmp_path / "air.jsonl").read_bytes().splitlines())) <= 200 + 52 * antennas**2
