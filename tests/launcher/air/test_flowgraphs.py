"""Flowgraphs of the user's own: which of them run, and how the others are refused."""

import os
import shutil
import site
import sysconfig
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml

import launcher
import underlay
from launcher.air import gnuradio_medium
from launcher.air.flowgraph import flowgraph
from launcher.air.gnuradio_medium import GnuRadioMedium
from launcher.air.medium import gains
from launcher.errors import RunError

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("grcc"), reason="GNU Radio is not installed"),
]
NETWORK = underlay.generate("c1", 2)
# Ports of NETWORK's flowgraph: one antenna of link 1's transmitter, of its receiver, and of the primary.
TX, RX, PRIMARY = ["tx_1_antennas", "0"], ["add_1_1", "0"], ["channel", "4"]
MODEL = {"id": "channels_channel_model", "taps": "1"}


def drawn(snapshot=NETWORK):
    return yaml.safe_load(flowgraph(snapshot, gains(snapshot, 0, None)))


def added(graph, name, id, **parameters):
    parameters = {key: str(value) for key, value in parameters.items()}
    graph["blocks"].append({"name": name, "id": id, "parameters": parameters, "states": {"state": "enabled"}})
    return graph


def with_block(*ports, **block):
    """Return NETWORK's flowgraph with such a block after each of these ports."""
    graph = drawn()
    for number, port in enumerate(ports):
        added(graph, name := f"mine_{number}", **block)
        (wire,) = (each for each in graph["connections"] if each[:2] == port)
        wire[:2] = name, "0"
        graph["connections"].append([*port, name, "0"])
    return graph


def with_fixed(variable, snapshot=NETWORK):
    """Return a flowgraph that has this variable's values written into its blocks."""
    graph = drawn(snapshot)
    (block,) = (each for each in graph["blocks"] if each["name"] == variable)
    graph["blocks"].remove(block)
    for each in graph["blocks"]:
        for key, text in each["parameters"].items():
            each["parameters"][key] = text.replace(variable, block["parameters"]["value"])
    return graph


@pytest.fixture
def medium(tmp_path):
    def start(graph):
        (tmp_path / "mine.grc").write_text(yaml.safe_dump(graph))
        return closing(GnuRadioMedium(NETWORK, tmp_path / "mine.grc"))

    return start


def check_frames(medium, primary_gain=1):
    """Frames must arrive through NETWORK's channels, aligned to the sample, with NETWORK's noise."""
    matrix, rng = gains(NETWORK, 0, None), np.random.default_rng(0)
    medium.set_gains(matrix)
    for _ in range(3):
        sent = rng.standard_normal((4096, 10), np.float32).view(np.complex64)
        heard, (primary,) = medium.carry(np.split(sent, [2, 4], axis=1))
        expected = sent @ matrix.T
        noise = (abs(np.hstack(heard) - expected[:, :4]) ** 2).mean(axis=0)
        np.testing.assert_allclose(noise, NETWORK.noise_power.repeat(2), rtol=0.1)
        expected[:, 4] *= primary_gain
        np.testing.assert_allclose(primary, expected[:, 4:], atol=1e-4 * abs(expected[:, 4:]).max())


@pytest.mark.parametrize(
    "graph",
    [
        with_block(RX, **MODEL),
        with_block(TX, ["tx_0_antennas", "0"], RX, PRIMARY, **MODEL),
        drawn(underlay.generate("c1", 2, seed=5).replace(noise_power=9 * NETWORK.noise_power)),
        with_fixed("noise_amplitudes"),
    ],
    ids=["one Channel Model", "several", "other channels and noise", "of release 2"],
)
def test_frames_arrive_as_the_snapshot_says(medium, graph):
    with medium(graph) as started:
        check_frames(started)


def test_a_gain_is_left_for_the_meter_to_find(medium):
    with medium(with_block(PRIMARY, id="blocks_multiply_const_vxx", const=3)) as started:
        check_frames(started, primary_gain=3)


@pytest.mark.parametrize("offset", [0, 1e-5])
def test_a_carrier_offset_that_links_can_follow_runs_with_a_warning(medium, caplog, offset):
    with medium(with_block(RX, **MODEL, freq_offset=offset)):
        assert ("may never converge" in caplog.text) == bool(offset)


def test_an_embedded_python_block_runs(medium):
    code = (
        "import numpy\nfrom gnuradio import gr\nclass Double(gr.sync_block):\n"
        "  def __init__(self): gr.sync_block.__init__(self, 'Double', [numpy.complex64], [numpy.complex64])\n"
        "  def work(self, given, made):\n    made[0][:] = 2 * given[0]\n    return len(made[0])\n"
    )
    with medium(with_block(PRIMARY, id="epy_block", _source_code=code)) as started:
        check_frames(started, primary_gain=2)


REFUSED = {
    "0 antennas at tx_1, and this has 2": drawn(underlay.generate("c1", 1)),
    "2 antennas at .x_2, and this has 0": drawn(underlay.generate("c1", 3)),
    "another network: noise_0_0 adds": with_fixed("noise_amplitudes", NETWORK.replace(noise_power=1)),
    "delays the samples from tx_0 to rx_1 by 1\\.": with_block(RX, id="blocks_delay", delay=1),
    "delays the samples from tx_1 to rx_1 by 500": with_block(TX, id="blocks_delay", delay=500),
    "does not return a known frame from tx_0 to rx_1": with_block(RX, id="blocks_delay", delay=9000),
    "repeats samples from tx_0 to rx_1": with_block(RX, id="blocks_repeat", interp=2),
    "drops or holds back 2080 of 4160 samples before rx_1": with_block(RX, id="blocks_keep_one_in_n", n=2),
    "resamples by 1.000001 in mine_0": with_block(RX, **MODEL, epsilon=1.000001),
    "shifts the carrier from tx_0 to rx_1 by 0.001 ": with_block(RX, **MODEL, freq_offset=1e-3),
    "returns NaN, or samples over .* at primary_0": with_block(
        PRIMARY, id="blocks_multiply_const_vxx", const=1e30
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_the_rest_is_refused_by_its_cause_within_seconds(medium, cause):
    began = time.monotonic()
    with pytest.raises(RunError, match=cause), medium(REFUSED[cause]):
        pass
    assert time.monotonic() - began < gnuradio_medium.PATIENCE_S


@pytest.mark.parametrize("devices", [True, False])
def test_what_may_have_antennas_is_sent_only_silence_before_the_run(medium, tmp_path, caplog, devices):
    graph = (
        added(drawn(), "usrp", "import", imports="from gnuradio import uhd")
        if devices
        else with_fixed("gains")
    )
    added(graph, "tap", "blocks_file_sink", file=tmp_path / "sent", unbuffered=True)
    graph["connections"].append([*TX, "tap", "0"])
    with medium(graph):
        assert "were not checked" in caplog.text
    sent = np.fromfile(tmp_path / "sent", np.complex64)
    assert sent.size and not sent.any()


def test_a_long_tmpdir(medium, tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 50)).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    with medium(drawn()) as started:
        check_frames(started)
    assert not list(folder.iterdir())


def test_gnu_radio_does_not_get_the_numpy_that_is_installed_beside_underlay(monkeypatch):
    libraries = Path(sysconfig.get_path("purelib"))
    monkeypatch.setattr(
        gnuradio_medium, "__file__", str(libraries / "launcher" / "air" / "gnuradio_medium.py")
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(libraries), "/opt/own-blocks"]))
    monkeypatch.setattr(site, "getusersitepackages", lambda: str(libraries))
    variables = gnuradio_medium._environment()
    assert (variables["PYTHONPATH"], variables["PYTHONNOUSERSITE"]) == ("/opt/own-blocks", "1")


def test_a_run_through_channel_models_measures_what_it_predicts(certify, tmp_path):
    (tmp_path / "mine.grc").write_text(yaml.safe_dump(with_block(TX, RX, **MODEL)))
    timing = underlay.Timing(air="gnuradio", flowgraph=str(tmp_path / "mine.grc"))
    result = launcher.run(NETWORK, underlay.Options(search="off"), timing, out=tmp_path / "out")
    assert certify(tmp_path / "out")["status"] == "converged"
    assert (abs(result.measured.mse - result.mse) <= 4 * result.measured.mse_error).all()
