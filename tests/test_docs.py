"""Runs the `sh` and `python` blocks of each page, in order, in an empty folder.

A `python` block that opens with a comment such as `# mine.py` is also saved under that name.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = ("comparing.md", "scale.md", "studies.md")
SLOW = pytest.mark.long, pytest.mark.timeout(900)
DRIVER = """
import pathlib, re, subprocess
namespace = {{"__name__": "__main__"}}
for language, text in {blocks!r}:
    if language == "sh":
        subprocess.run(["bash", "-euo", "pipefail", "-c", text], check=True)
    else:
        if named := re.match(r"# (\\w+[.]py)$", text, re.MULTILINE):
            pathlib.Path(named[1]).write_text(text)
        exec(text, namespace)
"""


def runnable(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [block for block in blocks if block[0] in ("sh", "python")]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=SLOW if page.name in SLOW_PAGES else ())
        for page in filter(runnable, PAGES)
    ],
)
def test_the_examples_work(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-c", DRIVER.format(blocks=runnable(page))]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        other = page.parent / target if target else page
        assert other.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


def test_the_readme_shows_the_algorithm_and_the_command_that_made_its_plot():
    algorithm, _, sweep, *_ = (text for _, text in runnable(ROOT / "docs" / "comparing.md"))
    assert algorithm in PAGES[0].read_text() and sweep in PAGES[0].read_text()
