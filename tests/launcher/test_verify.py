"""`underlay verify` on real run folders: whole ones pass, and of damaged ones it cannot tell."""

import json
import os
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import launcher
import underlay
from underlay.results.airlog import MAX_LINE_BYTES, log_path, read_log
from underlay.results.certificate import CLAIM
from underlay.results.runfolder import write_result

RELEASE_1 = Path(__file__).parents[1] / "formats" / "run-1"
SNAPSHOT = RELEASE_1 / "record" / "snapshot.npz"


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    launcher.run(underlay.load(SNAPSHOT), underlay.Options(paper=True, tol=1e-3), out=folder)
    return folder


@pytest.fixture
def sealed(fresh, tmp_path):
    return shutil.copytree(fresh, tmp_path / "run")


@pytest.fixture(params=["fresh", "release 1", "fresh from containers", "release 1 from containers"])
def folder(request, fresh, tmp_path):
    copy = shutil.copytree(fresh if request.param.startswith("fresh") else RELEASE_1, tmp_path / "run")
    if request.param.endswith("containers"):
        (copy / "agents.json").unlink()
    return copy


def check(folder):
    return underlay.verify(underlay.load(SNAPSHOT), folder)


def keep(folder, lines):
    path = log_path(folder, 1)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[lines]))


def rewrite(folder, change, links=(1,), first=0):
    for path in (log_path(folder, k) for k in links):
        log = list(read_log(path))
        path.write_bytes(b"".join(each.line() for each in [*log[:first], *map(change, log[first:])]))


def shifted(seconds):
    return lambda each: each._replace(t=each.t + seconds, until=each.until and each.until + seconds)


def append(folder, text):
    with log_path(folder, 1).open("ab") as file:
        file.write(text)


DAMAGE = {
    "air deleted": lambda folder: shutil.rmtree(folder / "air"),
    "log deleted": lambda folder: log_path(folder, 1).unlink(),
    "summary deleted": lambda folder: (folder / "summary.json").unlink(),
    "emptied": lambda folder: keep(folder, slice(0)),
    "one line left": lambda folder: keep(folder, slice(1)),
    "half left": lambda folder: keep(folder, slice(5)),
    "last line cut off": lambda folder: keep(folder, slice(-1)),
    "cut within a line": lambda folder: os.truncate(
        log_path(folder, 1), log_path(folder, 1).stat().st_size - 9
    ),
    "beginning cut off": lambda folder: keep(folder, slice(-3, None)),
    "a minute ahead": lambda folder: rewrite(folder, shifted(60)),
    "a minute behind": lambda folder: rewrite(folder, shifted(-60)),
    "all clocks step back": lambda folder: rewrite(folder, shifted(-60), links=(0, 1), first=4),
    "garbage": lambda folder: append(folder, b"[" * 100_000 + b"\n"),
    "no time": lambda folder: append(folder, b'{"t": NaN, "until": 1, "step": 0, "q_re": 0, "q_im": 0}\n'),
}


def test_a_whole_folder_passes(folder):
    found = check(folder)
    assert (found.verdict, found.faults, found.caveats) == ("protected", (), ())


@pytest.mark.parametrize("damage", DAMAGE)
def test_of_incomplete_evidence_it_cannot_tell(folder, damage):
    DAMAGE[damage](folder)
    assert check(folder).verdict == "cannot tell"


def test_the_seal_finds_a_small_shift_and_a_missing_line(sealed):
    path = log_path(sealed, 1)
    lines = path.read_bytes().splitlines(keepends=True)
    rewrite(sealed, shifted(0.005))
    assert check(sealed).verdict == "cannot tell"
    for missing in range(1, len(lines) - 1):
        path.write_bytes(b"".join(lines[:missing] + lines[missing + 1 :]))
        assert check(sealed).faults == ("cannot tell: the air log of link 1 was changed after the run",)


def test_a_breach_is_a_fault_even_in_a_log_that_was_changed(folder):
    rewrite(folder, lambda each: each._replace(covariance=1.5 * each.covariance))
    assert any(
        each.startswith("a primary's limit was exceeded during the run") for each in check(folder).faults
    )


def test_a_host_whose_clock_is_a_minute_off_is_found_though_its_log_is_sealed(sealed):
    rewrite(sealed, lambda each: shifted(60)(each)._replace(clock=each.clock and ("another host", 0.0)))
    write_result(underlay.load_result(sealed), sealed)
    assert check(sealed).verdict == "cannot tell"


@pytest.mark.parametrize("lost", [(), (1,)])
def test_a_link_that_was_killed_leaves_enough(sealed, lost):
    keep(sealed, slice(-1))
    append(sealed, b'{"t": 17')
    write_result(replace(underlay.load_result(sealed), lost=lost), sealed)
    found = check(sealed)
    assert found.faults == () and "link 1 was not closed" in found.caveats[0]
    keep(sealed, slice(-2))
    assert check(sealed).verdict == "cannot tell"


@pytest.mark.parametrize(("event", "verdict"), [("is lost", "protected"), ("fell silent", "cannot tell")])
def test_only_a_link_that_never_joined_may_have_no_log(tmp_path, event, verdict):
    folder = shutil.copytree(
        RELEASE_1, tmp_path / "run", ignore=shutil.ignore_patterns("agents.json", "link-1*")
    )
    summary = json.loads((folder / "summary.json").read_text())
    summary["links"][1]["present"] = False
    summary["events"] = [{"seconds": 1, "agent": "link-1", "event": event}]
    (folder / "summary.json").write_text(json.dumps(summary))
    assert check(folder).verdict == verdict


def test_a_saved_copy_of_a_runs_result_claims_no_logs(fresh, tmp_path):
    underlay.save_result(underlay.load_result(fresh), tmp_path)
    assert (check(tmp_path).faults, check(tmp_path).air_events) == ((), 0)


def test_a_huge_line_is_not_read(sealed):
    os.truncate(log_path(sealed, 1), 20 * MAX_LINE_BYTES)
    tracemalloc.start()
    found, peak = check(sealed), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.verdict == "cannot tell" and "longer than" in found.faults[0]
    assert peak < 4 * MAX_LINE_BYTES


def test_the_command_gives_the_claim_or_says_plainly_that_it_cannot_tell(cli, sealed):
    assert f"Every primary is protected. {CLAIM}" in " ".join(cli("verify", SNAPSHOT, sealed).stdout.split())
    keep(sealed, slice(5))
    said = cli("verify", SNAPSHOT, sealed, status=1).stdout
    assert "cannot tell" in said and "FAULT" not in said and "protected" not in said


@pytest.mark.long
@pytest.mark.parametrize("step_s", [-60, 60])
def test_a_wall_clock_that_steps_in_mid_run_is_no_fault(spawn, wait_until, certify, tmp_path, step_s):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\n"
        "wall = time.time\n"
        f"time.time = lambda: wall() + {step_s} * os.path.exists({str(tmp_path / 'stepped')!r})\n"
        "time.time_ns = lambda: int(time.time() * 1e9)\n"
    )
    paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    arguments = "--out", "run", "--duration", 3, "--lease", 1
    process = spawn("run", *arguments, env=os.environ | {"PYTHONPATH": paths})
    wait_until((tmp_path / "run" / "agents.json").exists)
    (tmp_path / "stepped").touch()
    assert process.wait() == 0
    certify(tmp_path / "run")
    times = [json.loads(line)["t"] for line in log_path(tmp_path / "run", 0).read_text().splitlines()]
    assert times == sorted(times) and times[-1] - times[0] < 50


@pytest.mark.long
def test_force_is_refused_while_a_run_is_going(spawn, cli, wait_until, certify, tmp_path):
    process = spawn("run", "--out", "run", "--duration", 600)
    wait_until((tmp_path / "run" / "agents.json").exists)
    for command in ("run", "solve"):
        assert "still going" in cli(command, "--out", "run", "--force", status=2).stderr
    process.terminate()
    assert process.wait() == 3
    certify(tmp_path / "run")


@pytest.mark.long
@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="only Linux limits another process's files")
@pytest.mark.parametrize("returns", [True, False])
def test_a_link_that_cannot_log_leaves_evidence_that_verifies(spawn, wait_until, certify, tmp_path, returns):
    folder = tmp_path / "run"
    process = spawn("run", "--out", folder, "--duration", 600, "--lease", 1)
    wait_until((folder / "agents.json").exists)
    link = psutil.Process(json.loads((folder / "agents.json").read_text())[1]["pid"])

    def last(k):
        return list(read_log(log_path(folder, k)))[-1]

    wait_until(lambda: last(1).covariance.any())
    unlimited = link.rlimit(psutil.RLIMIT_FSIZE)
    link.rlimit(psutil.RLIMIT_FSIZE, (log_path(folder, 1).stat().st_size + 1000, unlimited[1]))
    wait_until(lambda: last(0).t > last(1).until + 2)
    if returns:
        silent_since = last(1).until
        link.rlimit(psutil.RLIMIT_FSIZE, unlimited)
        wait_until(lambda: last(1).t > silent_since and last(1).covariance.any())
    process.terminate()
    errors = process.communicate()[1]
    assert "link-1.jsonl cannot be written" in errors and "Traceback" not in errors
    assert all(link["present"] for link in certify(folder)["links"])


def test_a_fault_against_another_snapshot_says_where_the_runs_own_is(cli, tmp_path):
    underlay.save(underlay.example(), tmp_path / "net.npz")
    cli("solve", "net.npz", "--interference-limit", "1uW", "--search", "off", "--out", "out")
    assert "Its own are in out/record/snapshot.npz" in cli("verify", "net.npz", "out", status=1).stdout
    assert "Its own" not in cli("verify", "out/record/snapshot.npz", "out").stdout


def test_a_studys_folder_is_named_as_one(tmp_path):
    (tmp_path / "study.json").write_text("{}")
    with pytest.raises(underlay.InputError, match="holds a study, not a run"):
        underlay.verify(underlay.example(), tmp_path)


def test_a_pass_against_another_snapshot_says_so(cli):
    said = cli("verify", SNAPSHOT, RELEASE_1, "--rho", 0).stdout
    assert "made for another snapshot, which differs in epsilon" in said and "is protected" in said


def test_another_runs_result_is_found(folder, tmp_path):
    underlay.save_result(
        underlay.solve(underlay.load(SNAPSHOT), underlay.Options(paper=True)), tmp_path / "b"
    )
    shutil.copy(tmp_path / "b" / "result.npz", folder)
    found = check(folder)
    assert found.verdict == "cannot tell" and "result.npz is not the result" in found.faults[0]
