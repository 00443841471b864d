"""What a user gives and is told where links have targets."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import underlay
from launcher.commands.application import application
from launcher.report.data import ReportData, final_states
from launcher.report.page import render
from launcher.studies.outcome import Outcome, measures_for, outcome_of
from launcher.table import describe
from underlay import InputError, Options, Result, Snapshot
from underlay.problem.diagnosis import rates_alone
from underlay.problem.objectives import OBJECTIVES
from underlay.results.exporting import write_links_csv, write_mat
from underlay.results.merit import merit_of
from underlay.results.trace import Trace

GAINS = np.array([[9.0, 1, 1], [1, 9, 1], [1, 1, 9]])  # at full power each link has an SINR of 3: 2 bit/s/Hz


def design(min_rate, gains=GAINS, objective="mse", weights=None, **more):
    channels = np.sqrt(gains)[..., None, None]
    snapshot = Snapshot(channels, noise_power=1, max_power=1, min_rate=min_rate, weights=weights)
    given = {"Q": np.ones((3, 1, 1), complex), "budgets": snapshot.budgets, "status": "converged"} | more
    options = Options(objective=objective)
    return Result(snapshot=snapshot, options=options, sweeps=1, seconds=0.1, trace=Trace(), **given)


def notice(result):
    return " ".join(result.summary()["notices"])


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line):
        return CliRunner().invoke(application(line.split()[:1]), line.split(), catch_exceptions=False)

    return invoke


def test_a_target_is_met_and_not_nearly():
    rates = design(None).rate_bits
    assert design(rates).targets_met and "Targets met." in describe(design(rates))
    nearly = design(rates + np.array([0, 1e-12, 0]))
    assert nearly.missed == (1,) and not nearly.targets_met
    assert "99.9% of its target" in describe(nearly) and "-1e-12" in describe(nearly)
    assert not underlay.evaluate(nearly.snapshot, Q=nearly.Q).targets_met


def test_without_targets_nothing_speaks_of_them():
    result = design(None)
    assert result.targets_met and result.target_share == 1 and result.bottleneck is None
    assert "arget" not in describe(result) + json.dumps(result.summary())


def test_a_miss_gives_the_share_and_the_link_with_the_largest_multiplier(tmp_path):
    underlay.save_result(design(2.5001, rate_multipliers=np.array([1.0, 1, 3])), tmp_path / "a")
    result = underlay.load_result(tmp_path / "a")
    for words in ("79.9% of its target", "Removing link 2", "none was found", "`underlay bound`"):
        assert words in notice(result)
    assert "cannot" not in notice(result)
    assert replace(result, rate_multipliers=None, Q=result.Q * [[[1]], [[0.5]], [[1]]]).bottleneck == 1


def test_bound_is_not_offered_where_it_proves_nothing():
    result = underlay.solve(underlay.example(), Options(search="off"))
    missed = replace(result, snapshot=result.snapshot.replace(min_rate=2))
    assert "none was found" in notice(missed) and "bound" not in notice(missed)


def test_a_target_beyond_a_link_alone_is_proven_to_be_out_of_reach():
    said = notice(design([1, 1, 3.4]))
    assert "cannot all be met" in said and "link 2 would get 3.322" in said and "none was found" not in said


def test_the_rate_alone_is_that_of_water_filling():
    channel = np.diag([2.0, 1, 0.1])[None, None]
    assert rates_alone(Snapshot(channel, noise_power=1, max_power=1)) == pytest.approx(np.log2(4.5 * 1.125))


def test_a_link_that_no_channel_reaches_is_named_and_left_out():
    gains = GAINS - np.diag([9, 0, 0])
    short = design(2.5, gains, rate_multipliers=np.array([9.0, 2, 1]))
    assert short.target_share == pytest.approx(0.8) and short.bottleneck == 1
    assert "No channel reaches link 0. Every other link gets" in notice(short)
    assert notice(design(1, gains)).endswith("No channel reaches link 0. All other targets are met.")
    levelled = design(None, gains, "maxmin")
    assert levelled.objective_value == pytest.approx(2) and "No channel reaches link 0" in notice(levelled)


def test_a_lost_link_misses_its_target_and_leaves_the_share_alone():
    result = design(1, lost=(0,), status="link_lost", Q=np.array([0, 1, 1 + 0j]).reshape(3, 1, 1))
    assert result.missed == (0,) and result.target_share == pytest.approx(np.log2(5.5))


@pytest.mark.parametrize(
    ("objective", "name", "value", "lower"),
    [("maxmin", "Weighted least rate", 0.5, False), ("power", "Total power", 3, True)],
)
def test_an_objective_need_be_no_sum_of_terms(objective, name, value, lower):
    result = design(1, objective=objective, weights=[1, 4, 1])
    merit = merit_of(result)
    assert (merit.name, merit.lower_is_better) == (name, lower)
    assert result.objective_value == pytest.approx(value) == merit.of(result)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_study_has_the_column_of_any_objective(objective):
    result, measures = design(2.5, objective=objective), measures_for(objective, has_targets=True)
    cells = outcome_of(result).cells(measures)
    row = dict(zip(measures, cells, strict=True))
    assert row[OBJECTIVES[objective].column] == pytest.approx(merit_of(result).of(result))
    assert (row["targets_met"], row["target_share"]) == (0, pytest.approx(0.8))
    assert Outcome.from_cells(measures, [str(each).encode() for each in cells]).cells(measures) == cells


def test_the_summary_the_exports_and_the_page_hold_targets_and_margins(tmp_path):
    result, margins = design([1, 0, 2.5]), pytest.approx([1, 2, -0.5])
    summary = json.loads(json.dumps(result.summary()))
    assert [link["margin_bits"] for link in summary["links"]] == margins
    assert (summary["targets_met"], summary["missed"], summary["bottleneck"]) == (False, [2], 2)
    write_mat(result, tmp_path / "a.mat")
    assert loadmat(tmp_path / "a.mat")["margin_bits"].ravel() == margins
    write_links_csv(result, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["min_rate"]) for row in rows] == [1, 0, 2.5]
    for running in (False, True):
        page = render(ReportData("a", result, final_states(result), running=running), live=True).decode()
        assert "1 of 2" in page and "-0.5000" in page and ("Targets missed" in page) != running


def test_evaluate_tells_a_miss_from_a_broken_limit(cli):
    underlay.save(design(None).snapshot, "net.npz")
    np.savez("beams.npz", Q=np.ones((3, 1, 1)))
    np.savez("loud.npz", Q=2 * np.ones((3, 1, 1)))
    assert cli("evaluate net.npz beams.npz --min-sinr-db 4.7").exit_code == 0
    assert cli("evaluate net.npz loud.npz --min-rate 3").exit_code == 1
    assert "-0.5000" in cli("evaluate net.npz beams.npz --min-rate 1,0,2.5").stdout
    missed = cli("evaluate net.npz beams.npz --min-sinr-db 4.8 --json")
    assert missed.exit_code == 3 and json.loads(missed.stdout)["targets_met"] is False


def test_generate_stores_targets_and_inspect_warns_of_one_out_of_reach(cli):
    cli("generate --links 2 --antennas 2 1 1 --min-sinr-db 0,60dB --out net.npz")
    assert underlay.load("net.npz").min_rate == pytest.approx([1, np.log2(1 + 1e6)])
    assert "The target of link 1 is out of reach" in cli("inspect net.npz").stdout
    with pytest.raises(InputError, match="not a number of bit/s/Hz"):
        cli("inspect net.npz --min-rate 10Mbit/s")


@pytest.mark.parametrize(
    "line", ["solve", "run", "deploy --out a", "solve net.npz --each", "sweep --no-plots", "bound net.npz"]
)
def test_power_without_targets_is_refused_before_anything_is_written(cli, line, tmp_path):
    underlay.save(design(None).snapshot, "net.npz")
    with pytest.raises(InputError, match=r"power needs targets.*--min-rate"):
        cli(f"{line} --objective power")
    assert [each.name for each in tmp_path.iterdir()] == ["net.npz"]


@pytest.mark.parametrize(
    "line", ["run --algorithm wmmse", "solve net.npz --each --algorithm wmmse", "sweep --method fixed,wmmse"]
)
def test_so_is_an_algorithm_that_ignores_targets(cli, line, tmp_path):
    underlay.save(design(None).snapshot, "net.npz")
    with pytest.raises(InputError, match="does not pursue rate targets"):
        cli(f"{line} --min-rate 1")
    assert [each.name for each in tmp_path.iterdir()] == ["net.npz"]


def test_a_missed_target_is_status_3_and_a_finding_of_a_sweep(cli, tmp_path):
    underlay.save(design(None).snapshot, "net.npz")
    met = cli("solve net.npz --objective power --min-rate 1 --json")
    assert met.exit_code == 0 and json.loads(met.stdout)["objective_value"] == pytest.approx(3 / 7, rel=1e-2)
    missed = cli("solve net.npz --min-rate 2.5 --json")
    assert missed.exit_code == 3 and json.loads(missed.stdout)["target_share"] == pytest.approx(0.8, rel=1e-2)
    each = cli("solve net.npz --each --min-rate 2.5 --jobs 1")
    assert each.exit_code == 3 and "TARGETS MISSED in 1 of 1" in each.stdout

    sweep = "sweep --objective power --min-rate 1 --snr-db=-20,20 --method shared --jobs 1 --no-plots --out s"
    assert [cli(f"{sweep} --runs {runs}").exit_code for runs in (1, 2)] == [0, 0]
    rows = list(csv.DictReader((tmp_path / "s" / "results.csv").read_text().splitlines()))
    assert [row["targets_met"] for row in rows] == ["0", "1", "0", "1"]
    assert all(row["total_power_w"] == row["power_w"] for row in rows)
    with pytest.raises(InputError, match="its min_rate is"):
        cli(f"{sweep} --min-rate 2")


def test_simulate_counts_the_runs_that_miss_a_target(cli):
    underlay.save(design(None).snapshot, "net.npz")
    assert cli("simulate net.npz --runs 1 --min-rate 1").exit_code == 0
    missed = cli("simulate net.npz --runs 1 --min-rate 2.5 --json")
    assert missed.exit_code == 3 and json.loads(missed.stdout)["missed_targets"] == [0]
