"""The live page of a run.

The monitor only leaves its latest view here. Sampling and drawing happen on other threads, and since
those share the monitor's interpreter, each rests for several times as long as it has worked.
"""

import math
import re
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from agents.monitor.outcome import View
from launcher.report.data import ReportData, final_states, read_report_data
from launcher.report.page import render, render_waiting
from launcher.report.server import PageServer, PortTaken
from launcher.report.timeline import Samples
from underlay.errors import InputError
from underlay.results.result import Result

USUAL_PORT = 8050
REST_PER_WORK = 10
FAREWELL_S = 2.0
ADDRESS = re.compile(r"(?:\[([\da-fA-F:]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*)):(\d{1,5})", re.ASCII)


def parse_address(text: str, config: Path) -> tuple[str, int]:
    """Return the host and the port of a config's `dashboard`."""
    found = ADDRESS.fullmatch(text)
    if not found or int(found[3]) > 65535:
        raise InputError(f"{config}: dashboard is {text!r}. Give HOST:PORT, such as 127.0.0.1:{USUAL_PORT}.")
    return found[1] or found[2], int(found[3])


class Dashboard:
    """Serves the page until its `with` block ends. Without a port, it takes the usual one or a free one."""

    def __init__(self, title: str, port: int | None = None, host: str = "127.0.0.1") -> None:
        self._title = title
        self._latest: View | None = None
        self._samples = Samples()
        self._news, self._over, self._seen_out = threading.Event(), threading.Event(), threading.Event()
        self._drawing = threading.Lock()
        self._page = render_waiting(title)
        self._drawn: View | None = None
        self._final: Result | None = None
        self._held: Path | None = None
        self._last_page: bytes | None = None
        self._rest_until = self._last_visit = -math.inf
        try:
            self._server = PageServer(host, USUAL_PORT if port is None else port, self._draw, self._sent)
        except PortTaken:
            if port is not None:
                raise
            self._server = PageServer(host, 0, self._draw, self._sent)
        self.url = self._server.url
        self._sampler = threading.Thread(target=self._keep_sampling, daemon=True)
        self._sampler.start()

    def __enter__(self) -> Self:
        print(f"Live page: {self.url}", file=sys.stderr, flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_sampling()
        with closing(self._server):
            if self._held:
                self._hold(self._held)
            elif self._final and time.monotonic() < self._last_visit + FAREWELL_S:
                self._seen_out.wait(FAREWELL_S)  # an open page should end on the result

    def watch(self, view: View) -> None:
        """Take the monitor's latest view. This never waits."""
        self._latest = view
        self._news.set()

    def finish(self, result: Result, hold: Path | None = None) -> None:
        """Show the result. With a run folder to `hold`, the `with` block's end waits for Ctrl-C."""
        self._stop_sampling()
        self._samples.add(result, final=True)
        self._final, self._held = result, hold

    def _hold(self, folder: Path) -> None:
        """Serve the run folder's whole report until Ctrl-C or SIGTERM."""
        with suppress(KeyboardInterrupt):
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.default_int_handler)
            print(f"The page stays at {self.url} until you press Ctrl-C.", file=sys.stderr, flush=True)
            report = render(read_report_data(folder), live=True)
            with self._drawing:
                self._last_page = report
            while True:
                time.sleep(0.2)  # a signal that lands on another thread is handled only on waking

    def _keep_sampling(self) -> None:
        while self._news.wait() and not self._over.is_set():
            self._news.clear()
            began = time.thread_time()
            if self._latest:
                self._samples.add(self._latest.result)
            if self._over.wait(REST_PER_WORK * (time.thread_time() - began)):
                return

    def _stop_sampling(self) -> None:
        self._over.set()
        self._news.set()
        self._sampler.join()

    def _draw(self) -> bytes:
        """Return the page, drawn anew if there is news. However many browsers ask, one draws at a time."""
        with self._drawing:
            view, final = self._latest, self._final
            if final and not self._last_page:
                timelines = self._samples.timelines()
                data = ReportData(self._title, final, final_states(final), timelines=timelines)
                self._last_page = render(data, live=True)
            elif not final and view and view is not self._drawn and time.monotonic() >= self._rest_until:
                began = time.thread_time()
                timelines = self._samples.timelines()
                data = ReportData(self._title, view.result, view.links, view.head, timelines, running=True)
                self._page, self._drawn = render(data, live=True), view
                self._rest_until = time.monotonic() + REST_PER_WORK * (time.thread_time() - began)
            return self._last_page or self._page

    def _sent(self, page: bytes) -> None:
        self._last_visit = time.monotonic()
        if page is self._last_page:
            self._seen_out.set()
