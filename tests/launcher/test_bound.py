import json

import numpy as np
import pytest
from typer.testing import CliRunner

from launcher.commands.application import application
from underlay import Snapshot, save


def test_it_proves_an_optimum_or_that_there_is_none(tmp_path):
    pair = np.sqrt([[10, 1], [1, 10]])[..., None, None]
    save(Snapshot(pair, noise_power=1, max_power=1), tmp_path / "a.npz")

    def bound(*flags):
        return CliRunner().invoke(application(["bound"]), ["bound", str(tmp_path / "a.npz"), *flags])

    assert "Least rate: 2.58496 bit/s/Hz" in bound().stdout
    met, missed = bound("--min-rate", "2,2", "--json"), bound("--min-rate", "4")
    assert met.exit_code == 0 and json.loads(met.stdout)["optimum"] == pytest.approx(6 / 7, rel=1e-4)
    assert missed.exit_code == 3 and "share of them is 64.62%" in missed.stdout
