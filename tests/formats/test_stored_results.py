"""`paper` gives each earlier release's results. results-N.jsonl holds what release N's `solve` returned."""

import json
from pathlib import Path

import pytest

import underlay

STORED = Path(__file__).parent
CASES = [
    json.loads(line) | {"release": release}
    for release in (1, 2)
    for line in (STORED / f"results-{release}.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize(
    "case",
    CASES,
    ids=lambda case: "-".join(map(str, [case["release"], case["network"], *case["options"].values()])),
)
def test_the_papers_ascent_is_that_of_an_earlier_release(case, request):
    if case["network"] == "example":
        snapshot = underlay.example()
    elif (stored := STORED / f"{case['network']}.npz").exists():
        snapshot = underlay.load(stored)
    else:
        snapshot = underlay.load(request.getfixturevalue("shared") / "data" / f"{case['network']}.npz")
    result = underlay.solve(snapshot, underlay.Options(paper=True, **case["options"]))
    assert result.sum_mse == pytest.approx(case["sum_mse"], abs=1e-6)
    assert result.sweeps == case["sweeps"]
