"""`underlay report`, as a browser shows its page."""

import json
import re
import shutil
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest

from launcher.commands.report import command as report
from launcher.report.axes import linear, logarithmic
from launcher.report.chart import BOTTOM, LEFT, RIGHT, TOP
from launcher.report.quantities import prefixed
from launcher.report.timeline import SLOTS, from_air
from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.models import example, generate
from underlay.problem.options import Options
from underlay.results.airlog import Emission, log_path
from underlay.results.limits import LimitChange
from underlay.results.measurements import Measurements
from underlay.results.replay import Change
from underlay.results.result import Event
from underlay.results.runfolder import save_result
from underlay.results.trace import Trace

MARKUP = "<img src=x onerror=document.title=1>&amp;\"'"


@pytest.fixture(scope="module")
def solved():
    return solve(example())


@pytest.fixture
def folder(solved, tmp_path):
    save_result(solved, tmp_path / "solved")
    return tmp_path / "solved"


@pytest.fixture
def show(browser):
    """Open a folder's report, and check what must hold for every page."""

    def visit(folder, width=1440):
        url = (folder / "report.html").as_uri()
        browser.visit(url, width)
        assert [each for each in browser.requests if not each.startswith("data:")] == [url]
        assert browser.complaints == browser.illegible() == browser.texts("script, img") == []
        assert len(browser.texts("svg text.label")) == 2 * len(browser.texts("svg")) > 0
        assert browser.value("document.documentElement.scrollWidth") <= width
        return browser

    return visit


def put_on_air(folder, result, *scales):
    """Write air logs in which every link radiates its result times each scale, for a second each."""
    log_path(folder, 0).parent.mkdir()
    for k, covariance in enumerate(result.Q):
        lines = [Emission(100.0 + n, None, 0, scale * covariance).line() for n, scale in enumerate(scales)]
        log_path(folder, k).write_bytes(b"".join(lines))


def metered(result, share):
    """Return the result of four links, with measurements in which the meter reads this share of the limit."""
    symbols = np.full((4, 6), np.nan, complex)
    symbols[:3, :4] = [1 + 1j, 1 - 1j, -1, 99]
    rates, watts = np.full(4, 0.01), share * result.limit_w
    measured = Measurements(
        mse=result.mse + 0.01,
        mse_error=rates,
        ber=rates,
        predicted_ber=2 * rates,
        constellations=symbols,
        primary_w=watts,
        primary_error_w=watts / 100,
    )
    return replace(result, measured=measured)


def test_the_report_of_a_run_shows_its_figures_and_the_baselines(cli, tmp_path, show):
    summary = json.loads(cli("run", "--out", "first", "--json").stdout)
    assert "report.html" in cli("report", "first").stdout
    page = show(tmp_path / "first")
    assert page.texts("#status") == ["Converged"]
    cards = dict(zip(page.texts(".card h3"), page.texts(".card strong"), strict=True))
    assert cards["Sum-MSE"] == f"{summary['sum_mse']:.4f}"
    assert cards["Messages"] == f"{summary['messages']:,}"
    assert page.texts(".card b") == ["protected"]
    assert page.texts("#links td:nth-child(3)") == [f"{link['mse']:.4f}" for link in summary["links"]]
    assert page.texts(".design b") == [
        "This run",
        "The paper's ascent",
        "Equal budgets",
        "Non-robust",
        "Isotropic",
    ]
    assert page.texts("tr:has(b.bad) .design b") == ["Non-robust"]
    assert page.texts(".primary .panel:first-child polygon") == [f"link {k}" for k in range(4)]
    assert {"Worst case (% of limit)", "Multiplier (utility per W)"} < {*page.texts("svg text.label")}
    show(tmp_path / "first", width=400)


def test_a_breach_in_mid_run_is_drawn_to_scale_and_called_a_fault(folder, solved, show):
    put_on_air(folder, solved, 0.5, 1.5, 1)
    report(folder, no_baselines=True)
    page = show(folder)
    peak = 1.5 * solved.worst_case_w.sum() / solved.snapshot.interference_limit[0]
    assert f"{peak:.1%}" in page.texts(".card strong")
    assert page.texts(".card b") == ["not protected"]
    (alert,) = page.texts("main .alert")
    assert alert.startswith("Fault: a primary's limit was exceeded during the run: at t = ")
    stack, limit = (
        page.value(f"[...document.querySelectorAll('.primary .panel:first-child {mark}')].at(-1).getBBox().y")
        for mark in ("polygon", ".level")
    )
    assert stack > TOP
    assert (BOTTOM - stack) / (BOTTOM - limit) == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize(("links", "primaries"), [(1, 1), (4, 0), (4, 3), (64, 1), (80, 2)])
def test_networks_of_any_size_are_legible(links, primaries, tmp_path, show):
    result = solve(generate("grid", links, primaries=primaries), Options(max_sweeps=3))
    save_result(result, tmp_path)
    put_on_air(tmp_path, result, 0.5, 1)
    report(tmp_path, no_baselines=links > 4)
    page = show(tmp_path)
    assert len(page.texts("#links tbody tr")) == links
    slack = sum("All multipliers are zero" in each for each in page.texts("section.primary .note"))
    assert len(page.texts("section.primary svg")) + slack == 3 * primaries
    assert len(page.texts(".heading .legend li")) == min(links, 9) * primaries


def test_a_long_label_at_the_end_of_an_axis_is_not_cut(solved, tmp_path, show):
    save_result(replace(solved, seconds=5000), tmp_path)
    put_on_air(tmp_path, solved, 0.5, 1)
    report(tmp_path, no_baselines=True)
    assert "5,000" in show(tmp_path).texts("svg text")


def test_a_time_series_is_judged_at_its_last_step(tmp_path, show):
    first, last = generate("c2", seed=2), example()
    series = last.replace(
        **{key: np.r_[vars(first)[key], vars(last)[key]] for key in ("G", "G_true", "epsilon")}
    )
    figures = []
    for name, snapshot in {"static": last, "series": series}.items():
        save_result(solve(snapshot), tmp_path / name)
        report(tmp_path / name)
        figures.append(show(tmp_path / name).texts(".wide td"))
    assert figures[0] == figures[1] != []
    assert "2 steps" in show(tmp_path / "series").texts("header p")[0]


@pytest.mark.parametrize("lost", [(2,), (0, 1, 2, 3)])
def test_lost_links_are_marked_even_if_no_sweep_finished(lost, solved, tmp_path, show):
    silent = solved.Q * ~np.isin(range(4), lost)[:, None, None]
    events = [Event(0.25, "link-2", "is lost")]
    save_result(
        replace(solved, Q=silent, lost=lost, status="link_lost", events=events, trace=Trace()), tmp_path
    )
    report(tmp_path)
    page = show(tmp_path)
    assert page.texts("#status") == ["Lost a link"]
    assert page.texts("#links tr:has(.lost) td:first-child") == list(map(str, lost))
    assert page.texts(".words td") == ["0.25", "link-2", "is lost"]


def test_a_non_robust_result_says_that_it_protects_no_one(tmp_path, show):
    save_result(solve(example(), Options(non_robust=True)), tmp_path)
    report(tmp_path)
    page = show(tmp_path)
    assert "protects no one" in page.texts(".alert")[0]
    assert page.texts(".card b") == ["not protected"]


def test_missing_logs_are_not_called_protection(folder, show):
    (folder / "agents.json").write_text("[]")
    report(folder, no_baselines=True)
    page = show(folder)
    assert page.texts(".card b") == ["cannot tell"]
    assert page.texts("main .alert")[0] == "Cannot tell: the air log of link 0 is missing."


def test_another_objective_is_the_one_that_is_drawn_and_compared(tmp_path, show):
    snapshot = example().replace(weights=[1, 2, 1, 1])
    result = solve(snapshot, Options(objective="fair", search="off", tol=1e-3))
    save_result(result, tmp_path)
    report(tmp_path)
    page, name = show(tmp_path), "Weighted geometric mean rate"
    assert (page.texts(".card h3")[0], page.texts(".card strong")[0]) == (
        name,
        f"{result.objective_value:.4f}",
    )
    assert page.texts(".panel h3")[0] == f"{name} by sweep" and len(page.texts("polyline.own")) == 1
    assert page.texts(".wide tbody td")[1] == f"{result.objective_value:.4f}"
    assert page.texts("#links td:nth-child(3)") == ["1", "2", "1", "1"]


def test_a_lost_link_does_not_take_the_geometric_mean_to_zero(tmp_path, show):
    result = solve(example(), Options(objective="fair", search="off", tol=1e-3))
    lost = replace(result, Q=result.Q * (np.arange(4) != 2)[:, None, None], lost=(2,), status="link_lost")
    save_result(lost, tmp_path)
    report(tmp_path)
    page, mean = show(tmp_path), np.prod(lost.rate_bits[[0, 1, 3]]) ** (1 / 3)
    assert page.texts(".card strong")[0] == page.texts(".wide tbody td")[1] == f"{mean:.4f}"
    assert page.texts(".card p")[0] == "bit/s/Hz, of the links present"
    assert min(map(float, page.texts(".wide tbody td:nth-child(2)"))) > mean / 2


def test_the_report_can_be_read_without_the_manual(solved, tmp_path, show):
    save_result(replace(solved, started_at=1_700_000_000), tmp_path)
    report(tmp_path, no_baselines=True)
    page = show(tmp_path)
    began, made = page.texts("#provenance")[0].split(". ")
    assert began == "On the air from 2023-11-14 22:13:20 UTC"
    assert re.fullmatch(rf"Page made on \d+-\d\d-\d\d by Underlay {version('underlay')}.", made)
    assert page.texts(".heading p")[0].startswith("limit 400 nW (−34.0 dBm)")
    assert page.texts("#primaries td") == ["0", "−34.0 dBm", "−34.0 dBm", "100.0%"]
    assert "within the error radius" in page.texts("#promise li")[0]
    assert f"{0.05**0.5:.1%}" in page.texts("#promise td")


def heights(page, chart):
    """Return how high a primary's chart is filled at its two ends, in shares of the limit's height."""
    panel = f"document.querySelector('.primary .panel:nth-child({chart})')"
    limit = BOTTOM - page.value(f"{panel}.querySelector('.level').getBBox().y")
    filled = f"""[{LEFT + 1}, {RIGHT - 1}].map(x => [...Array({BOTTOM}).keys()].filter(y =>
        [...{panel}.querySelectorAll("polygon")].some(band => band.isPointInFill(new DOMPoint(x, y + 0.45)))
    ).length)"""
    return [pixels / limit for pixels in page.value(filled)]


@pytest.mark.parametrize("share", [0.5, 10**-4.5, 0])
def test_the_charts_count_in_shares_of_the_limit_then_in_force(solved, tmp_path, show, share):
    change, trace = LimitChange(0, share * solved.limit_w[0], 100.5, 101.5), Trace()
    for sweep, scale in enumerate((1, 1, share, share), 1):
        budgets = scale * solved.budgets
        trace.add(solved.trace.frames[-1]._replace(sweep=sweep, seconds=0.6 * sweep, budgets=budgets))
    lowered = replace(solved, Q=share * solved.Q, budgets=budgets, limit_changes=(change,), trace=trace)
    save_result(replace(lowered, started_at=100, seconds=3), tmp_path)
    put_on_air(tmp_path, solved, 1, share)
    report(tmp_path)
    page = show(tmp_path)
    assert page.texts(".card b") == ["protected"]
    assert [*heights(page, 1), *heights(page, 2)] == pytest.approx([1, float(share > 0)] * 2, abs=0.01)
    assert page.value("document.querySelector('.moment').getBBox().x") == (LEFT + RIGHT) / 2
    assert "Changes of a limit" in page.texts("h3")


@pytest.mark.parametrize(("share", "peak"), [(0.5, "200.0% ▲"), (0, "inf% ▲")])
def test_a_lowered_limit_that_is_ignored_shows_as_a_breach(solved, tmp_path, show, share, peak):
    change = LimitChange(0, share * solved.limit_w[0], 100.5, 101.5)
    save_result(replace(solved, limit_changes=(change,), started_at=100, seconds=3), tmp_path)
    put_on_air(tmp_path, solved, 1)
    report(tmp_path, no_baselines=True)
    page = show(tmp_path)
    assert page.texts("#primaries b.bad") == [peak]
    before, after = heights(page, 1)
    assert before == pytest.approx(1, abs=0.01) and after > 1.1


def test_of_100_primaries_the_tightest_are_drawn_and_all_are_listed(tmp_path, show):
    limits = np.full(100, 1e-3)
    limits[[7, 42, 99]] = 1e-8
    snapshot = generate("c2", primaries=100).replace(interference_limit=limits, budgets=None)
    result = solve(snapshot, Options(search="off", max_sweeps=3))
    save_result(result, tmp_path)
    put_on_air(tmp_path, result, 0.5, 1)
    report(tmp_path, no_baselines=True)
    page = show(tmp_path)
    assert len(page.texts("section.primary")) == 4
    assert {"Primary 7", "Primary 42", "Primary 99"} < {*page.texts("h2")}
    assert len(page.texts("#primaries tbody tr")) == len(page.texts("#all-primaries polygon")) / 2 == 100
    assert page.texts("#all-primaries td")[-2:] == ["Under half of the limit", "97"]


def test_a_primary_bears_stations_and_not_their_links(tmp_path, show):
    result = solve(generate("cellular", 6), Options(search="off", max_sweeps=3))
    save_result(result, tmp_path)
    put_on_air(tmp_path, result, 1)
    report(tmp_path, no_baselines=True)
    page, count = show(tmp_path), result.snapshot.stations
    assert page.texts(".card b") == ["protected"]
    assert page.texts(".heading .legend li")[:count] == [f"station {s}" for s in range(count)]
    assert len(page.texts("#stations tbody tr")) == count < len(page.texts("#links tbody tr"))


def test_measurements_stand_beside_predictions_with_a_constellation_for_each_link(solved, tmp_path, show):
    save_result(metered(solved, 0.5), tmp_path)
    report(tmp_path, no_baselines=True)
    page, mse = show(tmp_path), solved.mse[0]
    assert page.texts("#measured td")[:5] == [
        "0",
        f"{mse:.4f}",
        f"{mse + 0.01:.4f} ± 0.0100",
        "2.00e-02",
        "1.00e-02",
    ]
    assert "2e-07 ± 2e-09" in page.texts("#measured td")
    dots = page.value("[...document.querySelectorAll('.dots')].map(each => each.getAttribute('d'))")
    assert [each.count("M") for each in dots] == [4, 4, 4] and "no stream" in page.texts("figure text")
    show(tmp_path, width=400)


def test_a_meter_over_the_limit_is_a_failure_though_the_air_logs_pass(solved, tmp_path, show):
    save_result(metered(solved, 3), tmp_path)
    put_on_air(tmp_path, solved, 1)
    report(tmp_path, no_baselines=True)
    page = show(tmp_path)
    assert page.texts("#status.bad") == ["Failed: over a limit · Converged"]
    assert (page.texts(".card b"), page.texts(".card:has(b) strong")) == (["not protected"], ["300.0%"])
    assert page.texts("#measured b.bad") == ["1.2e-06 ± 1.2e-08 ▲"]
    assert page.texts("#primaries b.bad") == ["−29.2 dBm ▲"]


def test_names_from_files_stay_text(solved, tmp_path, show):
    folder = tmp_path / MARKUP
    save_result(replace(solved, events=[Event(0, MARKUP, f"</table><script>{MARKUP}</script>")]), folder)
    report(folder, no_baselines=True)
    page = show(folder)
    assert page.texts("h1") == [f"Underlay {MARKUP}"]
    assert page.value("document.title") == f"{MARKUP} · Underlay"
    assert page.texts(".words td")[1:] == [MARKUP, f"</table><script>{MARKUP}</script>"]


def test_thinning_keeps_the_briefest_peak_and_the_briefest_silence():
    snapshot = example()
    shares = np.full(20_000, 0.2)
    shares[[7_001, 13_003]] = 0.9, 0
    changes = [Change(n / 1000, n % 4, share * snapshot.interference_limit) for n, share in enumerate(shares)]
    changes.append(Change(25, 0, np.zeros(1)))  # a lease that ran out after the end
    [(seconds, held)] = from_air(snapshot, changes, seconds=20)
    assert len(held) <= 3 * SLOTS
    assert (seconds[0], seconds[-1]) == (0, 20)
    assert held[held.sum(axis=1).argmax()] == pytest.approx([0.2, 0.9, 0.2, 0.2])
    assert held[seconds[:-1] == 13.003][0] == pytest.approx([0.2, 0.2, 0.2, 0])


def test_ticks_and_units_are_round():
    assert list(linear("", 3.48, 3.72).ticks.values()) == ["3.50", "3.55", "3.60", "3.65", "3.70"]
    assert list(linear("", -0.6, 1.6, whole=True).ticks.values()) == ["0", "1"]
    small = linear("Rate", 0, 0.0022)
    assert (small.label, list(small.ticks.values())) == ("Rate, × 10⁻³", ["0", "0.5", "1", "1.5", "2"])
    assert list(logarithmic("", np.array([0, 0.02, 3])).ticks.values()) == ["10⁻²", "10⁻¹", "10⁰", "10¹"]
    assert [prefixed(each, "W") for each in (0, 4e-7, 0.99999)] == ["0 W", "400 nW", "1 W"]


def test_only_the_folders_own_report_is_replaced_unasked(folder):
    report(folder, no_baselines=True)
    report(folder)
    page = folder / "report.html"
    assert "Isotropic" in page.read_text()
    shutil.copy(page, folder / "kept.html")
    page.write_text("my notes")
    for out in (None, folder / "kept.html"):
        with pytest.raises(InputError, match="--force"):
            report(folder, out)
    assert page.read_text() == "my notes"
    report(folder, force=True)
    assert page.read_bytes() == (folder / "kept.html").read_bytes()


def test_a_mistyped_folder_is_refused_and_not_made(cli, tmp_path):
    assert "result.npz does not exist" in cli("report", "typo", status=2).stderr
    assert not (tmp_path / "typo").exists()


@pytest.mark.parametrize(
    "damage",
    [
        {"status": "fine"},
        {"sweeps": "many"},
        {"events": [{"seconds": 0, "agent": 1, "event": ""}]},
        {"links": 3},
        {"started_at": 1e300},
    ],
)
def test_a_damaged_summary_is_named(folder, damage):
    summary = folder / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | damage))
    with pytest.raises(InputError, match=r"summary\.json"):
        report(folder)
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize(("name", "key"), [("result.npz", "Q"), ("record/trace.npz", "multipliers")])
def test_damaged_arrays_are_named(folder, name, key):
    with np.load(folder / name) as file:
        arrays = dict(file)
    np.savez(folder / name, **arrays | {key: arrays[key] * np.nan})
    with pytest.raises(InputError, match=name):
        report(folder)
