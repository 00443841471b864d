"""A benchmark reports its figures, whatever they are."""

from benchmarks import speed
from benchmarks.rows import Row, ShareRow


def test_figures_are_printed_beside_the_baselines_and_not_judged(monkeypatch, capsys):
    monkeypatch.setattr(speed, "rows", lambda _: [Row("slow", 2e-3, 1e-3), ShareRow("poor", 1, 4)])
    monkeypatch.setattr(speed, "large_updates", list)
    speed.main()
    header, slow, poor = (" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[:3])
    assert header == "measure / baseline ours baseline ratio"
    assert (slow, poor) == ("slow 2 ms 1 ms 2× slower", "poor 1.000 4.000 25.0%")
