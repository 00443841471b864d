"""A meter over its limit is a failure, and a meter at its limit is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
import typer

import underlay
from launcher.air.recording import Recording
from launcher.commands.output import conclude
from underlay.results.limits import LimitChange
from underlay.results.measurements import Measurements, over_limit


@pytest.fixture(scope="module")
def result():
    return underlay.solve(underlay.example(), underlay.Options(search="off", tol=1e-3))


def readings(watts, errors):
    links = dict.fromkeys(("mse", "mse_error", "ber", "predicted_ber"), np.zeros(4))
    return Measurements(
        **links, constellations=np.ones((4, 8), complex), primary_w=watts, primary_error_w=errors
    )


def metered(result, share, error=0.004, **changes):
    watts = share * result.snapshot.interference_limit
    return replace(result, measured=readings(watts, error * watts), **changes)


def concluded(result, folder, capsys):
    underlay.save_result(result, folder)
    with pytest.raises(typer.Exit) as ended:
        conclude(underlay.load_result(folder), folder, as_json=False)
    return ended.value.exit_code, capsys.readouterr().out, json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("status", ["converged", "interrupted"])
def test_a_meter_over_its_limit_fails_the_run(result, tmp_path, capsys, status):
    code, table, summary = concluded(metered(result, 3, status=status), tmp_path, capsys)
    assert code == 1
    assert table.startswith("FAILED.") and "MEASURED OVER THE LIMIT" in table and "protected" not in table
    assert summary["failed"] is summary["primaries"][0]["measured_over_limit"] is True
    assert summary["notices"][0].startswith("NOT PROTECTED. The meter of primary 0")


def test_a_non_robust_run_keeps_its_status_and_says_so(result, tmp_path, capsys):
    trusting = metered(result, 3, options=underlay.Options(non_robust=True))
    code, table, summary = concluded(trusting, tmp_path, capsys)
    assert (code, summary["failed"], summary["primaries"][0]["measured_over_limit"]) == (0, False, True)
    assert "does not change its exit status" in table


@pytest.mark.parametrize(
    ("share", "error", "over"),
    [(1.01, 0.004, False), (1.03, 0.004, True), (1 + 1e-6, 0, False), (1.001, 0, True), (np.nan, 0, False)],
)
def test_a_reading_must_be_over_by_more_than_its_error(result, share, error, over):
    assert metered(result, share, error).measured_over_limit.tolist() == [over]
    assert result.measured_over_limit.tolist() == [False]


def test_a_thousand_primaries_exactly_at_their_limits_all_pass():
    axes = np.random.default_rng(0).standard_normal((2, 1000, 1024, 2), np.float32)
    watts, errors = Recording(np.arange(2.0), axes.view(np.complex64)).power_w()
    limits = np.full(1000, 2.0)
    assert (watts - errors > limits).sum() > 100
    assert not over_limit(watts, errors, limits).any()
    assert over_limit(watts, errors, limits / 1.4).all()


@pytest.mark.parametrize(
    ("share", "changes", "over"),
    [
        (1, [(0.1, 199, 199.1)], False),  # the frames may be from before it was lowered
        (1, [(0, 199, 199.1)], False),
        (2, [(0.1, 199, 199.1)], True),
        (1, [(0.1, 110, 110.1)], True),
        (1, [(0.1, 110, None)], False),
        (4, [(4, 198, 198.1), (1, 199, 199.1)], False),
        (4, [(4, 110, 110.1), (1, 120, 120.1)], True),
    ],
)
def test_a_reading_is_held_against_the_limits_of_its_time(result, share, changes, over):
    changes = tuple(LimitChange(0, factor * result.limit_w[0], *times) for factor, *times in changes)
    assert metered(result, share, limit_changes=changes, started_at=100, seconds=100).failed is over


@pytest.mark.parametrize(("share", "verdict"), [(1.01, "protected"), (3, "not protected")])
def test_verify_reads_the_meters(result, tmp_path, share, verdict):
    underlay.save_result(metered(result, share), tmp_path)
    found = underlay.verify(result.snapshot, tmp_path)
    assert (found.verdict, found.caveats) == (verdict, ())
    assert all("in the run's last frames, primary 0 at 300.00%" in each for each in found.faults)


def test_verify_says_when_a_meter_gave_no_reading(result, tmp_path):
    underlay.save_result(metered(result, np.nan), tmp_path)
    assert underlay.verify(result.snapshot, tmp_path).caveats == ("The meter of primary 0 gave no reading.",)


@pytest.mark.long
def test_a_true_channel_outside_its_radius_fails_a_run_on_the_air(cli, tmp_path):
    underlay.save(underlay.example().replace(G_true=3 * underlay.example().G[0]), tmp_path / "net.npz")
    arguments = "--air", "samples", "--search", "off", "--tol", 1e-2, "--out", "out"
    assert "MEASURED OVER THE LIMIT" in cli("run", "net.npz", *arguments, status=1).stdout
    assert "FAULT: a meter read more than a limit" in cli("verify", "net.npz", "out", status=1).stdout
