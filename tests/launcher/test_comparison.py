"""`sweep` with algorithms, and on the simulator."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import launcher
from launcher.simulator.faults import NetworkConditions
from launcher.studies import folder as folders
from launcher.studies.drawing import look
from launcher.studies.findings import confidence
from launcher.studies.folder import carry_out, claim, usual_folder
from launcher.studies.study import Study, method_named
from launcher.studies.traces import figures_at, thinned
from launcher.workers import Workers
from tests.launcher.test_sweep import refusal, rows
from underlay import Options, generate, solve
from underlay.errors import InputError

ISOTROPIC = """
import numpy as np
import underlay

class Isotropic(underlay.Algorithm):
    def update(self, link):
        return link.max_power / 2 * np.eye(2)
"""
LOSSY = NetworkConditions(0.1, 0.0, (0.001, 0.005))
SIMULATED = Study(
    runs=2, links=(2,), snr_db=(5.0, 15.0), methods=("fixed", "shared"), tol=1e-3, conditions=LOSSY
)


def study_in(folder, study):
    with claim(folder, study.identity()):
        return carry_out(study, folder, Workers())


def files_of(folder):
    return [(folder / name).read_bytes() for name in ("results.csv", "traces.csv")]


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(ISOTROPIC)
    return f"{tmp_path / 'mine.py'}:Isotropic"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, study_in(folder, SIMULATED)


def test_an_algorithm_gets_the_numbers_of_solve_and_no_study_mixes_two_versions_of_it(mine, tmp_path):
    def study():
        return Study(runs=1, methods=(method_named(mine), "best-response"), search=3, tol=1e-3)

    findings = study_in(tmp_path / "s", study())
    for method, options in ((mine, {"algorithm": mine}), ("best-response", {"search": 3})):
        assert (
            findings.of("sum_mse", method)
            == solve(generate("c1", 4, 0), Options(tol=1e-3, **options)).sum_mse
        )
    assert json.loads((tmp_path / "s" / "study.json").read_text())["format_version"] == 3
    (tmp_path / "mine.py").write_text(ISOTROPIC.replace("/ 2", "/ 4"))
    with pytest.raises(InputError, match=r"its code of .*Isotropic"):
        study_in(tmp_path / "s", study())


def test_a_run_is_what_simulate_gives(finished):
    _, findings = finished
    options = Options(paper=True, proximal="off", tol=1e-3)
    (trial,) = launcher.simulate(generate("c1", 2, 1), options, loss=0.1, delay_s=LOSSY.delay_s, seed=1)
    for name in ("time_s", "messages", "bytes"):
        assert findings.of(name, "shared", snr_db=15.0)[1] == pytest.approx(trial.trace[name][-1])
    trace = findings.traces("shared", snr_db=15.0)[1]
    assert figures_at([trace], "time_s", np.array([0, 1e9]))[0] == pytest.approx([4, trial.result.sum_mse])
    assert findings.of("peak_load", "shared", snr_db=15.0)[1] == pytest.approx(trial.peak_load)


def test_a_simulated_study_resumes_wherever_it_stopped(finished, tmp_path):
    folder, _ = finished
    copy = shutil.copytree(folder, tmp_path / "s")
    study_in(copy, replace(SIMULATED, runs=1))
    assert files_of(copy) == files_of(folder)
    results, traces = files_of(folder)
    (copy / "results.csv").write_bytes(b"".join(results.splitlines(keepends=True)[:6]))
    (copy / "traces.csv").write_bytes(traces[:-7])
    study_in(copy, SIMULATED)
    assert files_of(copy) == files_of(folder)
    (copy / "traces.csv").unlink()
    with pytest.raises(InputError, match=r"traces\.csv is missing or damaged"):
        study_in(copy, SIMULATED)


def test_a_later_release_finds_and_continues_a_study_of_release_2(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    study = Study(runs=1, links=(2,), methods=("fixed",), objective="rate")
    monkeypatch.setattr(folders, "version", lambda name: "0.2.0")
    folder = usual_folder("sweep", study.identity())
    assert folder.name == "sweep-6c3ec8b8"  # as release 2 named it
    study_in(folder, study)
    monkeypatch.setattr(folders, "version", lambda name: "9.0.0")
    assert usual_folder("sweep", study.identity()) == folder
    study_in(folder, replace(study, runs=2))
    assert len(rows(folder / "results.csv")) == 2 and "0.2.0 began" in caplog.text


def test_thinning_keeps_the_ends_and_the_peak():
    n = np.arange(20_000.0)
    trace = np.stack([n / 1000, n, n, n == 14_321, n], axis=1)
    kept = thinned(trace)
    assert len(kept) < 2000 and {0, 14_321, 19_999} <= set(kept[:, 1])
    assert figures_at([kept], "messages", n[1:])[0] == pytest.approx(n[1:], rel=0.01)


def test_the_band_is_students_interval():
    samples = np.array([[1.0], [2.0], [6.0]])
    low, high = scipy.stats.ttest_1samp(samples[:, 0], 0).confidence_interval(0.95)
    assert confidence(samples) == pytest.approx((high - low) / 2)


def test_methods_can_be_told_apart():
    methods = ("shared", "best-response", "wmmse", "a.py:Mine", "b.py:Mine", "c.py:Other")
    looks = [look(method, among=methods) for method in methods]
    assert [each["label"] for each in looks[3:]] == ["a.py:Mine", "b.py:Mine", "Other"]
    assert len({each["color"] for each in looks}) == len(methods)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--method", "wmse"), "FILE.py:CLASS"),
        (("--method", "absent.py:Mine"), "absent.py"),
        (("--loss", "100%"), "share under 1"),
        (("--delay", "soon"), "milliseconds"),
        (("--delay", "5", "--method", "non-robust"), "Leave out that method"),
    ],
)
def test_what_cannot_be_compared_is_refused(arguments, words):
    assert words in refusal(*arguments)


@pytest.mark.parametrize("where", [(), pytest.param(("--loss", "5%"), marks=pytest.mark.long)])
def test_a_broken_algorithm_is_shown_once_and_is_no_success(spawn, tmp_path, where):
    (tmp_path / "mine.py").write_text(ISOTROPIC.replace("/ 2", "/ 0"))
    process = spawn("sweep", "--method", "mine.py:Isotropic", "--runs", 3, "--no-plots", "--out", "s", *where)
    assert process.communicate()[1].count("Traceback") == 1 and process.returncode == 3
    assert [row["converged"] for row in rows(tmp_path / "s" / "results.csv")] == ["0"] * 3


@pytest.mark.long
def test_the_command_draws_a_row_for_each_setting(cli, mine, tmp_path):
    arguments = "--links 2 --snr-db 5,15 --runs 1 --tol 1e-3 --delay 2 --jobs 2 --out s"
    assert "messages" in cli("sweep", "--method", f"{mine},shared", *arguments.split()).stdout
    assert b"Type3" not in (tmp_path / "s" / "convergence.pdf").read_bytes()
    assert {"convergence.png", "by-snr_db.png", "cdf.png"} <= {
        each.name for each in (tmp_path / "s").iterdir()
    }
