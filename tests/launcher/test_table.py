"""What the terminal and the summary say of a result."""

import json
from dataclasses import replace

import numpy as np
import pytest

import underlay
from launcher.table import columns, describe
from underlay.results.limits import LimitChange
from underlay.results.measurements import Measurements

QUICK = {"search": "off", "tol": 1e-3}


@pytest.fixture(scope="module")
def result():
    return underlay.solve(underlay.example(), underlay.Options(**QUICK))


def words(result):
    return " ".join(describe(result).split())


def test_figures_stand_right_and_words_left():
    assert columns(("n", "name"), [(10, "a"), (2, "bcdef")], left={1}) == " n  name\n10  a\n 2  bcdef"
    assert columns((), [("a", ""), ("bc", "")]) == " a\nbc"


@pytest.mark.parametrize(
    ("objective", "name"),
    [("mse", "weighted sum-MSE"), ("rate", "weighted sum rate"), ("fair", "weighted geometric mean rate")],
)
def test_the_headline_gives_the_sum_rate_and_the_objective(objective, name):
    weights = np.array([1, 2, 1, 0.5])
    options = underlay.Options(objective=objective, **QUICK)
    found = underlay.solve(underlay.example().replace(weights=weights), options)
    figure = {
        "mse": weights @ found.mse,
        "rate": weights @ found.rate_bits,
        "fair": np.prod(found.rate_bits ** (weights / weights.sum())),
    }[objective]
    assert f"sum rate {found.rate_bits.sum():.2f} bit/s/Hz, {name} {figure:.4f}" in words(found)
    assert "link weight MSE" in words(found)
    summary = found.summary()
    assert (summary["objective"], summary["links"][1]["weight"]) == (objective, 2)


def test_a_starved_link_is_named_with_the_cure_unless_nothing_could_serve_it(result):
    assert "tarved" not in describe(replace(result, Q=np.array([1e-3 * np.eye(2, dtype=complex)] * 4)))
    starved = replace(result, Q=np.array([1e-3 * (k != 2) * np.eye(2, dtype=complex) for k in range(4)]))
    assert "Starved: link 2, with under 0.1 bit/s/Hz. `--objective fair` would serve it." in describe(starved)
    assert starved.summary()["starved"] == [2]
    assert replace(starved, lost=(2,)).starved == ()
    barred = result.budgets * [1, 1, 0, 1]
    assert replace(starved, budgets=barred, options=underlay.Options(budgets="fixed")).starved == ()


def test_a_result_in_which_no_link_radiates_says_so_and_why(result):
    example, options = result.snapshot, underlay.Options(**QUICK)
    faint = underlay.solve(example.replace(H=1e-9 * example.dense_channels()), options)
    assert "No link radiates" in describe(faint) and "SNR" in describe(faint)
    tight = underlay.solve(example.replace(interference_limit=1e-25), options)
    assert "No link radiates" in describe(tight) and "below what full power causes" in describe(tight)
    closed = replace(result, Q=0 * result.Q, limit_changes=(LimitChange(0, 0.0, 11, 12),), started_at=10)
    assert closed.summary()["notices"] == ["No link radiates. The limit of primary 0 is zero."]
    assert "0 0 0 0.0% protected" in words(closed) and "0 0 1.000 2.000" in words(closed)
    assert "No link" not in describe(result)


def test_stations_get_rows_of_their_own():
    channels = np.eye(2)[:, None, None, :].repeat(2, axis=1)
    snapshot = underlay.Snapshot(channels, noise_power=1, max_power=4, station=[7, 7], antenna_power=1.5)
    found = underlay.solve(snapshot, underlay.Options(**QUICK))
    assert "station links power (W) limit (W) fullest antenna 7 2 3 4 100.0%" in words(found)


def test_measurements_stand_beside_predictions_and_come_back_from_the_folder(result, tmp_path):
    each = np.array([0.5, 0.25, 0.125, np.nan])
    measured = Measurements(
        mse=each,
        mse_error=each / 10,
        ber=each / 100,
        predicted_ber=each / 50,
        constellations=np.ones((4, 8), complex),
        primary_w=np.array([2e-7]),
        primary_error_w=np.array([3e-9]),
    )
    underlay.save_result(replace(result, measured=measured), tmp_path)
    loaded = underlay.load_result(tmp_path)
    assert f"0 {result.mse[0]:.4f} 0.5000 ± 0.0500 1.00e-02 5.00e-03" in words(loaded)
    assert f"3 {result.mse[3]:.4f} - - -" in words(loaded)
    truth = result.snapshot.G_true[0, 0]
    predicted = np.einsum("klm,kmn,kln", truth, result.Q, truth.conj()).real
    assert f"0 {predicted:.4g} 2e-07 ± 3e-09" in words(loaded)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert [link["measured_mse"] for link in summary["links"]] == [0.5, 0.25, 0.125, None]
    assert (summary["links"][0]["ber"], summary["primaries"][0]["measured_w"]) == (0.005, 2e-7)


def test_it_names_the_part_of_the_sum_mse_that_no_design_changes(result):
    wide = underlay.generate("c1", 2, antennas=(4, 1, 1))
    solved = underlay.solve(wide.replace(G=None, noise_power=1e-15), underlay.Options(**QUICK))
    assert "no design takes the sum-MSE below 6." in words(solved)
    assert 6 <= solved.sum_mse < 6.01
    assert "no design" not in words(result)


def test_a_solve_of_a_series_says_which_step_it_is(result):
    first = underlay.example()
    series = first.replace(H=[first.dense_channels()] * 3)
    assert "the last of 3 steps" in words(underlay.solve(series, underlay.Options(**QUICK)))
    assert "the last of" not in words(result)


def test_the_geometric_mean_rate_is_that_of_the_links_that_are_present(result):
    beams = np.array([1e-3 * (k != 2) * np.eye(2, dtype=complex) for k in range(4)])
    found = replace(result, Q=beams, lost=(2,), options=underlay.Options(objective="fair"))
    mean = found.rate_bits[[0, 1, 3]].prod() ** (1 / 3)
    assert found.objective_value == found.summary()["objective_value"] == pytest.approx(mean, rel=1e-5)
    assert f"geometric mean rate {mean:.4f}" in words(found) and "leaves out" in words(found)
    assert replace(found, Q=0 * beams, lost=(0, 1, 2, 3)).objective_value == 0


def test_a_load_just_over_the_limit_has_the_digits_that_show_it(result):
    over = replace(result, Q=result.Q * 1.00002 * result.limit_w / result.worst_case_w.sum())
    assert "100.0020% OVER THE LIMIT" in words(over)
