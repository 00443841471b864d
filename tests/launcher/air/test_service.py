"""The air and one radio, with keys as in a deployment; and what is refused before anything starts."""

import threading
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

import launcher
import underlay
from agents import load_slice
from agents.radio import sampled
from agents.runtime.config import Config
from launcher.air.flowgraph import flowgraph
from launcher.air.medium import gains
from launcher.air.service import AirService
from launcher.errors import RunError
from launcher.plan import Plan
from protocol.keys import Keys, make_keys
from protocol.streams import AirLine
from underlay import InputError, Options, Timing

PLAN = Plan(underlay.generate("c1", 2), Options(), Timing(air="samples"))


@pytest.fixture
def air(bundles):
    """Start the air. Return it, and a function that connects link 0's radio, with its own keys or others."""
    configs = bundles(PLAN)
    service = AirService(configs["air"])
    thread = threading.Thread(target=service.run)
    thread.start()
    lines = []

    def connect(keys=lambda own: own):
        config = Config.read(configs["link-0"])
        own = config.read_keys(configs["link-0"].parent)
        lines.append(AirLine(PLAN.session.run, "link-0", time.time_ns(), config.air, keys(own)))
        return sampled.SampledRadio(PLAN.session, load_slice(configs["link-0"]), lines[-1])

    def stop():
        service.stop()
        thread.join()

    connect.stop, connect.configs = stop, configs
    yield connect
    stop()
    for line in lines:
        line.close()


def test_a_links_bundle_holds_its_estimates_and_no_channel_between_links(bundles):
    configs = bundles(PLAN)
    (channels,) = load_slice(configs["link-1"]).steps
    assert not (channels.direct.any() or channels.incoming.any() or channels.outgoing.any())
    np.testing.assert_array_equal(channels.estimates, PLAN.snapshot.G[0, :, 1])
    assert not list(configs["link-1"].parent.glob("snapshot*"))
    assert Config.read(configs["link-1"]).format_version == 2


def test_the_air_ends_a_block_by_itself(air, wait_until):
    radio = air()

    def heard_on():
        return [quality.ber is not None for quality in radio.listen(False).qualities]

    until = time.monotonic() + 2
    radio.radiate(np.eye(2, dtype=complex), until)
    wait_until(lambda: heard_on() == [True])
    wait_until(lambda: heard_on() == [False])
    assert time.monotonic() > until


@pytest.mark.parametrize("whose", ["no one's", "unlisted", "another link's"])
def test_the_air_serves_a_link_only_under_that_links_key(air, monkeypatch, whose):
    monkeypatch.setattr(sampled, "FIRST_WORD_S", 0.5)
    keys = {
        "no one's": lambda own: None,
        "unlisted": lambda own: Keys(make_keys({"x": []})["x"].secret, own.peers),
        "another link's": lambda own: Keys.read(air.configs["link-1"].parent / "keys"),
    }
    with pytest.raises(InputError, match="The air did not answer"):
        air(keys[whose])


def test_a_radio_that_cannot_withdraw_its_block_says_so(air, monkeypatch):
    radio = air()
    radio.radiate(np.eye(2, dtype=complex), time.monotonic() + 60)
    air.stop()
    monkeypatch.setattr(sampled, "CONFIRMATION_S", 0.1)
    with pytest.raises(TimeoutError, match="may still be sending"):
        radio.radiate(np.zeros((2, 2), complex), time.monotonic())


@pytest.mark.parametrize(
    ("choices", "named"),
    [
        ({"air": "ether"}, "emulated or samples or gnuradio"),
        ({"record_iq": True}, "Add --air samples"),
        ({"air": "samples", "qam": 8}, "4, 16 or 64"),
        ({"air": "samples", "sample_rate": 10}, "sample_rate"),
        ({"air": "samples", "interferer": (-1, 30)}, "interferer"),
        ({"air": "samples", "flowgraph": "mine.grc"}, "Add --air gnuradio"),
        ({"air": "gnuradio", "flowgraph": "absent.grc"}, "absent.grc: no such flowgraph"),
    ],
)
def test_bad_choices_are_refused(choices, named):
    with pytest.raises(InputError, match=named):
        launcher.run(underlay.example(), None, Timing(**choices))


@pytest.mark.parametrize(
    ("shape", "more", "named"),
    [
        ((4, 4, 1, 64), {"station": [0, 0, 0, 1]}, "384 pilots"),
        ((5, 5, 1, 64), {}, "320 pilots"),
        ((1, 1, 1, 1), {"noise_power": 1e-40}, "A power lies outside"),
        (
            (1, 1, 1, 1),
            {"G": np.full((1, 1, 1, 1), 1e45), "rho": 0, "interference_limit": 1},
            "could receive",
        ),
    ],
)
def test_networks_that_the_air_cannot_carry_are_refused(shape, more, named):
    snapshot = underlay.Snapshot(np.ones(shape), **{"noise_power": 1, "max_power": 1} | more)
    with pytest.raises(InputError, match=named):
        launcher.run(snapshot, None, Timing(air="samples"))


@pytest.mark.filterwarnings("error")
def test_the_air_does_not_repeat_what_was_said_when_the_file_was_read(bundles):
    doubtful = PLAN.snapshot.replace(G_true=9 * PLAN.snapshot.G[0])
    service = AirService(bundles(Plan(doubtful, Options(), Timing(air="samples")))["air"])
    service.stop()
    service.run()


def test_without_gnu_radio_one_line_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RunError, match=r"^[^\n]*apt-get install gnuradio[^\n]*$"):
        launcher.run(underlay.example(), None, Timing(air="gnuradio"), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_without_fork_one_line_points_to_wsl(monkeypatch):
    monkeypatch.delattr("os.fork")
    with pytest.raises(RunError, match="WSL"):
        launcher.run(underlay.example())


def test_the_shipped_flowgraph_is_the_examples():
    snapshot = underlay.example()
    ours = yaml.safe_load(flowgraph(snapshot, gains(snapshot, 0, None)))
    shipped = yaml.safe_load((Path(__file__).parents[3] / "examples" / "air.grc").read_text())
    matrices = [yaml.safe_load(each["blocks"].pop(0)["parameters"]["value"]) for each in (ours, shipped)]
    assert ours == shipped
    np.testing.assert_allclose(*([[complex(entry) for entry in row] for row in each] for each in matrices))
