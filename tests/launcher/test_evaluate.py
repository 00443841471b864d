"""`underlay evaluate`"""

import csv
import json

import numpy as np
import pytest

import underlay

EXAMPLE = underlay.example()


def test_three_commands_make_a_learning_pipeline(cli, tmp_path):
    cli("generate", "--count", "3", "--links", "2", "--out", "many.npz")
    cli("solve", "many.npz", "--each", "--jobs", "1", "--search", "off", "--out", "labels")
    found = json.loads(cli("evaluate", "many.npz", "labels", "--json").stdout)
    with (tmp_path / "labels" / "results.csv").open() as file:
        assert found["sum_mse"] == pytest.approx([float(row["sum_mse"]) for row in csv.DictReader(file)])
    assert found["safe"] == [True] * 3
    (tmp_path / "labels" / "summary.csv").unlink()
    assert "not finished" in cli("evaluate", "many.npz", "labels", status=2).stderr


def test_one_unsafe_design_for_a_foreign_file_gives_status_1(cli, tmp_path):
    many = underlay.generate("c2", count=3)
    np.savez(tmp_path / "own.npz", channels=many.dense_channels())
    precoders = np.full((3, 4, 2, 1), 0.5) * np.reshape([1, 2, 1], (3, 1, 1, 1))
    np.savez(tmp_path / "f.npz", F=precoders)
    reading = (
        "--variable",
        "H=channels",
        "--layout",
        "B,rx,tx,N,M",
        "--noise-power",
        "1e-7",
        "--max-power",
        "1",
    )
    found = json.loads(cli("evaluate", "own.npz", "f.npz", *reading, "--json", status=1).stdout)
    assert (found["safe"], found["scaled"]["safe"]) == ([True, False, True], [True] * 3)
    expected = underlay.evaluate(many.replace(noise_power=1e-7), F=precoders).rate_bits
    assert found["rate_bits"] == pytest.approx(expected)


def test_other_channels_show_what_the_estimates_cost(cli, tmp_path):
    true = underlay.generate("c2", seed=2)
    result = underlay.solve(EXAMPLE, underlay.Options(search="off"))
    underlay.save_result(result, tmp_path / "run")
    underlay.save(EXAMPLE, tmp_path / "estimated.npz")
    underlay.save(true, tmp_path / "true.npz")
    printed = cli("evaluate", "estimated.npz", "run", "--against", "true.npz", status=1).stdout
    assert f"sum-MSE by {underlay.evaluate(true, Q=result.Q).sum_mse - result.sum_mse:+.5f}" in printed
    assert printed.count("scaled to fit") == 1
