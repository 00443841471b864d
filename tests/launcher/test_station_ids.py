"""Tables and exports call each station by the number that the user gave it."""

import csv

import pytest
import scipy.io

import underlay
from launcher.table import link_columns, station_columns
from underlay.results import exporting


@pytest.fixture(scope="module")
def result():
    network = underlay.generate("cellular", 2, stations=2, antennas=(2, 1, 1))
    links = [0, 1, 1]
    H = network.dense_channels()[links][:, links]
    snapshot = underlay.Snapshot(H, noise_power=network.noise_power[0], max_power=1, station=[0, 2, 2])
    return underlay.solve(snapshot, underlay.Options(search="off"))


def test_the_tables(result):
    assert list(link_columns(result)["station"]) == ["0", "2", "2"]
    assert list(station_columns(result)["station"]) == ["0", "2"]
    links = result.summary()["links"]
    assert [(each["station"], each["station_id"]) for each in links] == [(0, 0), (1, 2), (1, 2)]


def test_the_exports_of_a_stored_run(result, tmp_path):
    underlay.save_result(result, tmp_path / "run")
    stored = underlay.load_result(tmp_path / "run")
    exporting.write_mat(stored, tmp_path / "beams.mat")
    exporting.write_links_csv(stored, tmp_path / "links.csv")
    assert scipy.io.loadmat(tmp_path / "beams.mat")["station"].ravel().tolist() == [0, 2, 2]
    rows = csv.DictReader((tmp_path / "links.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [row["station"] for row in rows] == ["0", "2", "2"]


def test_other_numbers_do_not_make_another_snapshot(result, tmp_path):
    underlay.save_result(result, tmp_path / "run")
    assert not underlay.verify(result.snapshot.replace(station=[0, 1, 1]), tmp_path / "run").caveats
