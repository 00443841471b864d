"""The live page: what a browser sees of a run, and that no browser can touch the run."""

import http.client
import json
import os
import pty
import random
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from agents.monitor.outcome import View
from agents.monitor.outcome import view as view_of
from launcher.plan import Plan
from launcher.report import dashboard, server
from launcher.report.dashboard import Dashboard, parse_address
from launcher.simulator.faults import NetworkConditions
from launcher.simulator.world import World
from tests.launcher.test_report import metered
from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.models import example, generate
from underlay.problem.options import Options
from underlay.problem.timing import Timing


@pytest.fixture(scope="module")
def view():
    return View(solve(example()), ("updating",) * 4, "updating")


@pytest.fixture
def page(view):
    with Dashboard("net.npz", port=0) as served:
        served.watch(view)
        yield served


def fetch(url, method="GET", path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()


def announced(process):
    line = process.stderr.readline()
    assert line.startswith("Live page: http://127.0.0.1:"), line + process.stderr.read()
    return line.split()[-1]


def test_a_browser_sees_links_join_rest_and_mute_and_then_the_end(spawn, browser, wait_until, tmp_path):
    process = spawn("run", "--dashboard", "--port", 0, "--duration", 170, "--lease", 1, "--out", "live")
    url = announced(process)
    browser.visit(url)
    wait_until(
        lambda: len(browser.texts(".tiles .resting")) == 5 and (tmp_path / "live/agents.json").exists()
    )
    assert browser.texts("#status") == ["Running"]
    assert len(browser.texts(".primary .panel:first-child polygon")) == 4

    agents = json.loads((tmp_path / "live/agents.json").read_text())
    [head] = [agent["pid"] for agent in agents if agent["role"] == "head"]
    os.kill(head, signal.SIGSTOP)
    try:
        wait_until(lambda: len(browser.texts(".tiles .muted")) == 4)
    finally:
        os.kill(head, signal.SIGCONT)
    wait_until(lambda: browser.texts(".words td").count("is unmuted") >= 4)
    assert browser.complaints == browser.illegible() == []
    assert {each for each in browser.requests if not each.startswith("data:")} == {url}

    process.terminate()
    assert process.wait() == 3
    wait_until(lambda: browser.texts("#status") == ["Interrupted"])
    wait_until(lambda: browser.value("0") == 0 and browser.complaints)  # it has found the server gone
    assert browser.value("document.getElementById('silence').hidden")


def test_the_page_follows_64_links_keeps_names_as_text_and_tells_of_silence(browser, wait_until):
    name = "<img src=x onerror=document.title=1>.npz"
    result = solve(generate("field", 64), Options(max_sweeps=2))
    with Dashboard(name, port=0) as served:
        browser.visit(served.url)
        assert browser.texts(".note") == ["Starting the agents."]
        served.watch(View(result, ("waiting",) * 60 + ("muted",) * 4, "waiting"))
        wait_until(lambda: len(browser.texts(".tiles .waiting")) == 61)
        assert browser.texts("#status") == ["Waiting for agents"]
        served.watch(View(replace(result, seconds=9), ("resting",) * 63 + ("absent",), "updating"))
        wait_until(lambda: browser.texts("#links tr:has(.absent) td:first-child") == ["63"])
        assert browser.texts("h1") == [f"Underlay {name}"]
        assert browser.complaints == browser.illegible() == browser.texts("img") == []
    wait_until(lambda: not browser.value("document.getElementById('silence').hidden"))


def last_page(results):
    """Return the live page after it has sampled each of these results."""
    with Dashboard("net.npz", port=0) as served:
        for result in results:
            served._samples.add(result)
        served.watch(View(result, ("updating",) * 4, "updating"))
        return fetch(served.url)[1]


def peak_on(page):
    return float(re.search(r'id="primaries".*?([\d.]+)%', page)[1]) / 100


def test_reports_of_different_instants_make_no_spike():
    plan = Plan(example(), Options(search="off", max_sweeps=8), Timing())
    world, results = World(plan, random.Random(0), NetworkConditions(delay_s=(1e-4, 2e-3)), solve_s=3e-3), []
    while not world.monitor.done:
        world.run(1e-3 * len(results))
        results.append(view_of(world.monitor, world.hosts["monitor"].clock.read(world.now)).result)
    spike = max(results, key=lambda each: each.worst_case_w.sum())
    assert spike.worst_case_w.sum() > 1.02 * spike.limit_w[0]  # which the simulator did not find on the air
    page = last_page(results[: results.index(spike) + 1])
    assert 0.9 < peak_on(page) <= 1
    assert max(map(float, re.findall(r"<strong>([\d.]+)%", page))) <= 100


def test_a_real_excess_is_not_taken_for_a_spike(view):
    result = replace(view.result, Q=2 * view.result.Q, seconds=1)
    assert peak_on(last_page([result])) == 2  # the links exceed their budgets
    granted = replace(result, budgets=2 * result.budgets)
    assert peak_on(last_page([granted, replace(granted, seconds=7)])) == 2  # the budgets stay too large


def test_a_meter_over_the_limit_shows_at_once(view):
    page = last_page([metered(view.result, 3)])
    assert "Failed: over a limit · Running" in page and "Fault: the meter of primary 0" in page
    assert '<b class="bad">not protected</b>' in page


def test_the_page_is_on_loopback_and_answers_only_to_local_names(page):
    assert page._server.socket.getsockname()[0] == "127.0.0.1"
    for host in ("localhost", "LOCALHOST:9", "127.0.0.1:18050", "[::1]:8050"):
        status, text = fetch(page.url, Host=host)
        assert (status, "net.npz" in text) == (200, True)
    for host in ("", "other.test", "localhost.other.test:8050", "127.0.0.1.other.test"):
        status, text = fetch(page.url, Host=host)
        assert (status, "net.npz" in text) == (403, False)


def test_there_is_one_page_and_it_can_only_be_read(page):
    assert [fetch(page.url, method)[0] for method in ("POST", "PUT", "DELETE")] == [501] * 3
    assert fetch(page.url, path="/summary.json")[0] == 404
    assert fetch(page.url, "HEAD") == (200, "")


def test_the_monitor_goes_on_while_a_page_is_stuck_in_drawing(page, view, monkeypatch):
    entered, released = threading.Event(), threading.Event()
    monkeypatch.setattr(dashboard, "render", lambda *_, **__: (entered.set(), released.wait(), b"drawn")[-1])
    reader = threading.Thread(target=fetch, args=(page.url,))
    reader.start()
    entered.wait()
    page.watch(replace(view))
    page.finish(view.result)
    assert reader.is_alive()
    released.set()
    reader.join()
    assert fetch(page.url) == (200, "drawn")


def test_stalled_browsers_hold_up_neither_others_nor_the_end(view, monkeypatch):
    monkeypatch.setattr(server._Handler, "timeout", None)  # they would hang for ever
    monkeypatch.setattr(dashboard, "render", lambda *_, **__: b"x" * 20_000_000)
    with ExitStack() as stalled, Dashboard("net.npz", port=0) as served:
        served.watch(view)
        for request in (b"", b"GET / HT", b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n"):
            stalled.enter_context(socket.create_connection(served._server.server_address)).sendall(request)
        assert fetch(served.url, "HEAD")[0] == 200
        assert len(served._server._connections) >= 3
    assert served._server.socket.fileno() == -1


def test_connections_are_capped_and_idle_ones_are_closed(page, monkeypatch, wait_until):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)
    monkeypatch.setattr(server._Handler, "timeout", None)
    with socket.create_connection(page._server.server_address), pytest.raises(ConnectionError):
        fetch(page.url)
    wait_until(lambda: not page._server._connections)
    monkeypatch.setattr(server._Handler, "timeout", 0.05)
    with socket.create_connection(page._server.server_address) as idle:
        assert idle.recv(1) == b""


def test_a_port_that_is_taken_is_an_error_only_if_it_was_asked_for(page, cli, tmp_path, monkeypatch):
    port = urlsplit(page.url).port
    assert f"127.0.0.1:{port}" in cli("run", "--dashboard", "--port", port, "--out", "no", status=2).stderr
    assert not (tmp_path / "no").exists()
    monkeypatch.setattr(dashboard, "USUAL_PORT", port)
    with Dashboard("other.npz") as other:
        assert "other.npz" in fetch(other.url)[1]


def test_at_a_terminal_the_report_stays_up_until_ctrl_c(spawn, wait_until):
    terminal, own = pty.openpty()
    with os.fdopen(terminal), os.fdopen(own):
        process = spawn("run", "--dashboard", "--port", 0, stdin=own, stdout=own)
        url = announced(process)
        assert "Ctrl-C" in process.stderr.readline()
        wait_until(lambda: "Against the baselines" in fetch(url)[1])
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_the_monitor_agent_serves_the_page_where_its_config_says(bundles, spawn, free_address, wait_until):
    config = bundles(Plan(example(), Options(), Timing()))["monitor"]
    address = f"127.0.0.1:{free_address().port}"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"dashboard": address}))
    process = spawn("agent", "monitor", "--config", config)
    assert announced(process) == f"http://{address}/"
    wait_until(lambda: "4 links waiting" in fetch(f"http://{address}/")[1])
    process.terminate()
    assert process.wait() == 3


def test_a_config_gives_host_and_port():
    assert parse_address("0.0.0.0:8050", Path("config.json")) == ("0.0.0.0", 8050)
    assert parse_address("[::1]:80", Path("config.json")) == ("::1", 80)
    for text in ("", "8050", ":8050", "localhost", "localhost:70000", "a..b:80", "http://localhost:80"):
        with pytest.raises(InputError, match=r"config\.json: dashboard .* HOST:PORT"):
            parse_address(text, Path("config.json"))


def test_a_run_without_the_page_does_not_load_it():
    code = "import sys, launcher.commands.run; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "launcher.commands.run" in loaded
    assert not {"launcher.report", "http.server"} & {*loaded}
