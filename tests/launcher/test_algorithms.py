"""A user's algorithm in real processes and in a deployment."""

import json
import shutil
import threading
from pathlib import Path

import pytest

import launcher
from agents.runtime.config import Config
from agents.runtime.service import HeadService, LinkService
from launcher.deploy.bundles import copy_for_container
from launcher.deploy.deployment import deploy
from launcher.deploy.monitor import MonitorService
from launcher.deploy.settings import Settings
from launcher.plan import Plan
from tests import plugins
from underlay import Options, Timing, save, solve
from underlay.models import generate

NET = generate("c1", 3, 900)


@pytest.fixture
def mine(tmp_path):
    return Path(shutil.copy(plugins.__file__, tmp_path / "mine.py"))


def test_a_class_from_a_notebook_runs_as_it_solves(tmp_path, certify):
    cell = {"__name__": "__main__"}
    exec(Path(plugins.__file__).read_text(), cell)
    options = Options(algorithm=cell["Selfish"])
    result = launcher.run(NET, options, out=tmp_path / "run")
    assert result.status == "converged" and pytest.approx(solve(NET, options).Q) == result.Q
    assert certify(tmp_path / "run")["options"]["algorithm"] == "__main__:Selfish"


def test_a_fault_is_shown_once_and_the_folder_opens_without_the_code(mine, spawn, cli, tmp_path, certify):
    process = spawn("run", "--algorithm", "mine.py:Raising", "--out", "run")
    table, complaint = process.communicate()
    assert process.returncode == 3 and table.startswith("The algorithm failed.")
    assert (table + complaint).count("Traceback") == 1 and "link.max_power // 0" in complaint
    assert "ZeroDivisionError" in certify(tmp_path / "run")["error"]
    mine.write_text("open('imported', 'w')")
    cli("report", "run")
    assert "Raising.update raised ZeroDivisionError" in (tmp_path / "run" / "report.html").read_text()
    assert not (tmp_path / "imported").exists()


def test_a_link_whose_algorithm_hangs_keeps_its_lease(tmp_path, certify):
    options = Options(algorithm=plugins.Hanging)
    result = launcher.run(NET, options, Timing(lease_s=0.8), out=tmp_path / "run")
    assert result.status == "not_converged" and "did not return within 1 s" in result.error
    assert result.power_w.all() and not any(event.event == "is muted" for event in result.events)
    certify(tmp_path / "run")


def test_a_deployment_carries_the_file_to_its_links_alone(mine, tmp_path):
    deploy(Plan(NET, Options(algorithm=f"{mine}:Selfish"), Timing()), Settings(), tmp_path / "site")
    bundles = tmp_path / "site" / "bundles"
    assert sorted(path.parts[-3] for path in bundles.glob("*/algorithm/mine.py")) == [
        f"link-{k}" for k in range(3)
    ]
    assert Config.read(bundles / "link-0" / "config.json").format_version == 3
    (volume := tmp_path / "volume").mkdir()
    copy_for_container(bundles / "link-0", volume, dashboard=False)
    assert (volume / "algorithm" / "mine.py").read_text() == mine.read_text()


def test_the_default_algorithm_leaves_no_mark_on_a_bundle(bundles):
    stored = json.loads(bundles(Plan(NET, Options(), Timing()))["link-0"].read_text())
    assert stored["format_version"] == 1 and "algorithm" not in stored["session"]["options"]


def test_agents_run_from_their_bundles_without_the_original_file(mine, bundles):
    options = Options(algorithm=f"{mine}:Selfish")
    configs, expected = bundles(Plan(NET, options, Timing())), solve(NET, options)
    mine.write_text("raise SystemExit")
    monitor = MonitorService(configs.pop("monitor"))
    services = [HeadService(configs.pop("head")), *map(LinkService, configs.values())]
    threads = [threading.Thread(target=each.run, daemon=True) for each in services]
    for thread in threads:
        thread.start()
    result = monitor.run([])
    for thread in threads:
        thread.join()
    assert result.status == "converged" and result.sum_mse == pytest.approx(expected.sum_mse, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("air", ["samples", "gnuradio"])
def test_it_works_on_samples(air, tmp_path, certify):
    if air == "gnuradio" and not shutil.which("grcc"):
        pytest.skip("GNU Radio is absent")
    options = Options(algorithm=plugins.Selfish)
    result = launcher.run(NET, options, Timing(air=air), out=tmp_path / "run")
    assert result.status == "converged"
    assert result.sum_mse == pytest.approx(solve(NET, options).sum_mse, rel=0.03)
    certify(tmp_path / "run")


def test_many_failing_runs_or_entries_show_one_traceback(caplog, tmp_path):
    trials = launcher.simulate(NET, Options(algorithm=plugins.Raising), runs=2)
    assert caplog.messages == [trials[0].error]
    caplog.clear()
    save(
        NET.replace(G=NET.G.repeat(2, 0), epsilon=NET.epsilon.repeat(2, 0), G_true=None), tmp_path / "net.npz"
    )
    batch = launcher.solve_each(
        tmp_path / "net.npz", Options(algorithm=plugins.Raising), out=tmp_path / "each", jobs=1
    )
    assert len(batch.Q) == 2 and caplog.text.count("Traceback") == 1
