"""A benchmark reports its figures, whatever they are."""

import numpy as np
import pytest

from benchmarks import speed, targets
from benchmarks.rows import Row, ShareRow
from underlay import Snapshot


def test_figures_are_printed_beside_the_baselines_and_not_judged(monkeypatch, capsys):
    monkeypatch.setattr(speed, "rows", lambda _: [Row("slow", 2e-3, 1e-3), ShareRow("poor", 1, 4)])
    monkeypatch.setattr(speed, "large_updates", list)
    speed.main()
    header, slow, poor = (" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[:3])
    assert header == "measure / baseline ours baseline ratio"
    assert (slow, poor) == ("slow 2 ms 1 ms 2× slower", "poor 1.000 4.000 25.0%")


@pytest.mark.parametrize("power", [False, True])
def test_slsqp_for_targets_reaches_a_known_optimum(power):
    pair = np.sqrt([[10, 1], [1, 10]])[..., None, None]
    network = Snapshot(pair, np.ones((2, 1, 1)), noise_power=1, max_power=2, epsilon=1, interference_limit=8)
    case = targets.Case(network, least_rate=np.log2(6), min_rate=2, least_power_w=6 / 7)
    text, _ = targets.figures(targets.slsqp_for_targets, [case], power, targets.SLSQP_SHORTFALL)
    assert text.replace("-", "+") == ("+0.000 (+0.000) dB" if power else "100.00% (100.00%)")
