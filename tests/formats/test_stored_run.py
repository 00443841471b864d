"""The run folders of earlier releases open whole, for ever. Never write these again."""

from pathlib import Path

import pytest

import underlay

STORED = Path(__file__).parent


@pytest.mark.parametrize(
    ("release", "counts", "options", "budgets", "sum_mse", "air_events"),
    [
        (1, (4, 87), {"tol": 1e-3, "paper": True}, [2.3142517e-07, 1.6857483e-07], 1.10290604, 25),
        (
            2,
            (13, 438),
            {"tol": 1e-2, "objective": "rate", "search": 4},
            [1.17109218e-11, 0.446034702, 0.0539652978],
            4.83046421,
            165,
        ),
    ],
)
def test_it_loads_and_verifies(release, counts, options, budgets, sum_mse, air_events):
    folder = STORED / f"run-{release}"
    result = underlay.load_result(folder)
    assert (result.status, result.sweeps, result.messages) == ("converged", *counts)
    assert result.options == underlay.Options(**options)
    assert result.budgets[0] == pytest.approx(budgets, rel=1e-7, abs=0)
    assert result.sum_mse == pytest.approx(sum_mse)
    found = underlay.verify(result.snapshot, folder)
    assert (found.faults, found.air_events, found.peak_load) == ((), air_events, pytest.approx(1))


def test_a_trace_without_the_objectives_value_is_read():
    trace = underlay.load_result(STORED / "run-1").trace
    assert trace.arrays()["sum_mse"] == pytest.approx([1.12569292, 1.11269901, 1.10290604, 1.10290604])


@pytest.mark.parametrize(
    ("release", "shown", "flags"), [(1, "1.1029", ()), (2, "4.830", ("--objective", "rate"))]
)
def test_the_commands_take_it(cli, tmp_path, release, shown, flags):
    folder = STORED / f"run-{release}"
    cli("report", folder, "--out", "report.html")
    assert shown in (tmp_path / "report.html").read_text()
    snapshot = folder / "record" / "snapshot.npz"
    assert "Converged in 1 sweep " in cli("solve", snapshot, "--start", folder, "--tol", 0.01, *flags).stdout
