"""The bundles of earlier releases must run for ever. Keys are never committed.

Release 1's are `underlay generate --links 2 --seed 1`, deployed with default options. Release 2's are
snapshot-v2.npz, deployed with `--objective rate --paper --tol 1e-4`.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zmq

import underlay
from agents.runtime.config import Config
from launcher.plan import Plan
from underlay import Options, Timing

PAIR = underlay.generate("c1", 2, seed=1)
BUNDLES = Path(__file__).parent / "bundle-1"


@pytest.mark.parametrize(
    ("version", "sum_mse", "sweeps"), [(1, 1.0359679679957228, 17), (2, 4.697752463402157, 9)]
)
def test_stored_bundles_give_their_releases_result(
    tmp_path, free_address, spawn, certify, version, sum_mse, sweeps
):
    stored = BUNDLES.with_name(f"bundle-{version}")
    names = ("link-0", "link-1", "head", "monitor")
    addresses = {name: {"host": "127.0.0.1", "port": free_address().port} for name in names}
    pairs = {name: [key.decode() for key in zmq.curve_keypair()] for name in names}
    for name in names:
        bundle = shutil.copytree(stored / name, tmp_path / name)
        config = json.loads((bundle / "config.json").read_text())
        assert config["format_version"] == version
        config |= {"listen": addresses[name], "peers": {peer: addresses[peer] for peer in config["peers"]}}
        (bundle / "config.json").write_text(json.dumps(config))
        # Written here, since the keys' layout is part of the format.
        (bundle / "keys").mkdir()
        peers = json.dumps({peer: pairs[peer][0] for peer in config["peers"]})
        for file, text in (("secret.key", pairs[name][1]), ("peers.json", peers)):
            (bundle / "keys" / file).touch(mode=0o600)
            (bundle / "keys" / file).write_text(text + "\n")
        agent = spawn("agent", config["role"], "--config", bundle / "config.json")

    assert agent.wait() == 0, agent.stderr.read()
    snapshot = stored / "monitor" / "snapshot.npz"
    summary = certify(*tmp_path.glob("monitor/runs/*"), snapshot)
    assert (summary["sum_mse"], summary["sweeps"]) == (pytest.approx(sum_mse, abs=1e-9), sweeps)


def test_a_plain_network_gets_bundles_that_the_first_release_reads(bundles):
    plan = Plan(PAIR, Options(), Timing())
    path = bundles(plan)["link-0"]
    stored, first = (json.loads(each.read_text()) for each in (path, BUNDLES / "link-0" / "config.json"))
    assert (stored["format_version"], stored["session"]["options"]["schedule"]) == (1, "round-robin")
    assert stored["session"]["options"].keys() >= first["session"]["options"].keys()
    with np.load(path.parent / "channels.npz") as ours, np.load(BUNDLES / "link-0" / "channels.npz") as its:
        assert all(ours[name].shape == its[name].shape for name in its)
    assert Config.read(path).session == plan.session


@pytest.mark.parametrize(
    ("snapshot", "options"),
    [
        (PAIR.replace(G=np.array([PAIR.G[0]] * 2), G_true=None), Options()),
        (PAIR.replace(antenna_power=1e-3), Options()),
        (PAIR.replace(weights=[1, 2]), Options()),
        (PAIR, Options(objective="rate")),
    ],
    ids=["series", "antenna limits", "weights", "objective"],
)
def test_the_first_release_is_made_to_refuse_what_it_cannot_honour(bundles, snapshot, options):
    assert json.loads(bundles(Plan(snapshot, options, Timing()))["link-0"].read_text())["format_version"] == 2
