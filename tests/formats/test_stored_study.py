"""A study that an earlier release stored is found again, and goes on with the same numbers."""

import shutil
from pathlib import Path

import numpy as np
import pytest

FLAGS = ("--links", 2, "--snr-db", "0,10", "--method", "fixed,shared", "--no-plots", "--jobs", 1)


def numbers(folder):
    return np.genfromtxt(folder / "results.csv", delimiter=",", skip_header=1)


@pytest.mark.parametrize(
    ("release", "name", "flags"), [(1, "sweep-71bc3426", ()), (2, "sweep-4272b6bb", ("--objective", "rate"))]
)
def test_the_same_command_finds_it_and_solves_its_lost_rows_alike(cli, tmp_path, release, name, flags):
    stored = Path(__file__).parent / f"study-{release}"
    folder = shutil.copytree(stored, tmp_path / "runs" / name)
    kept = b"".join((stored / "results.csv").read_bytes().splitlines(keepends=True)[:4])
    (folder / "results.csv").write_bytes(kept)
    cli("sweep", "--runs", 2, *FLAGS, *flags)
    assert (folder / "results.csv").read_bytes().startswith(kept)
    np.testing.assert_allclose(numbers(folder), numbers(stored), rtol=1e-6)
    assert (folder / "study.json").read_bytes() == (stored / "study.json").read_bytes()
