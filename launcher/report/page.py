"""Puts the page together. It holds its own style, and forbids the browser to load anything else."""

import base64
import hashlib
from importlib.resources import files

from launcher.report.data import ReportData
from launcher.report.details import link_charts, link_tables, record
from launcher.report.markup import Markup, join, note, tag
from launcher.report.measured import measurements
from launcher.report.overview import heading, overview
from launcher.report.primaries import primaries, primary_table
from launcher.report.promise import promise

OPENING = (
    '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="Underlay">'
)
STYLE, SCRIPT = (Markup((files(__package__) / name).read_text("utf-8")) for name in ("page.css", "live.js"))


def render(data: ReportData, live: bool = False) -> bytes:
    """Return the page. A `live` one keeps fetching itself; any other holds no script."""
    parts = (
        heading,
        overview,
        primaries,
        measurements,
        link_charts,
        promise,
        record,
        primary_table,
        link_tables,
    )
    content = join(*(part(data) for part in parts))
    return _document(data.title, tag("main", content, data_ended=None if data.running else ""), live)


def render_waiting(title: str) -> bytes:
    """Return the live page of a run whose monitor has not yet begun."""
    return _document(title, tag("main", tag("h1", title), note("Starting the agents.")), live=True)


def _document(title: str, main: Markup, live: bool) -> bytes:
    policy = (
        f"default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src {_hash(STYLE)}"
    )
    if live:
        policy += f"; connect-src 'self'; script-src {_hash(SCRIPT)}"
        silence = "The monitor does not answer. This is the last view that it sent."
        main = join(tag("p.alert", silence, id="silence", hidden=""), main, tag("script", SCRIPT))
    page = (
        f'{OPENING}<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', title, ' · Underlay')}{tag('style', STYLE)}</head>{tag('body', main)}</html>\n"
    )
    return page.encode(errors="replace")  # a file's name need not be valid Unicode


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
