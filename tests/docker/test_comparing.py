"""The last step of docs/comparing.md, as the page gives it."""

import shlex

import pytest

from tests.test_docs import ROOT, runnable

pytestmark = pytest.mark.docker


def test_the_pages_algorithm_runs_in_containers(image, cli, testbed, tmp_path, certify, undisturbed):
    (_, algorithm), *_, (_, deploy) = runnable(ROOT / "docs" / "comparing.md")
    (tmp_path / "leakage.py").write_text(algorithm)
    sum_mse = undisturbed("--algorithm", "leakage.py:Leakage", "--objective", "rate")
    cli(*shlex.split(deploy)[1:])
    (tmp_path / "leakage.py").unlink()  # the bundles have their own
    bed = testbed(tmp_path / "testbed")
    bed.compose("up")
    summary = certify(*bed.runs())
    assert (summary["status"], summary["sum_mse"]) == ("converged", sum_mse)
    assert "Written" in cli("report", *bed.runs(), "--no-baselines").stdout
