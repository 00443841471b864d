"""Writes the agents' bundles for their hosts, and adapts one to a container."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from agents.runtime.config import ALGORITHM_FOLDER, CONFIG_FILE, Config
from launcher.deploy import image
from launcher.deploy.settings import Settings
from launcher.plan import Plan
from protocol.address import Address
from protocol.keys import make_keys
from protocol.topics import AIR, MONITOR

BUNDLES_FOLDER, KEYS = "bundles", Path("keys")


def write_bundles(plan: Plan, settings: Settings, addresses: Mapping[str, Address], folder: Path) -> None:
    """Write a bundle for each agent into `folder`, under its name, with fresh keys."""
    keys = {} if settings.insecure else make_keys(plan.peers)
    dashboard = f"127.0.0.1:{settings.port}" if settings.dashboard else None
    for name in plan.peers:
        own = {"patience_s": settings.patience_s, "dashboard": dashboard} if name == MONITOR else {}
        config = plan.config(name, addresses, keys=KEYS if keys else None, insecure=not keys, **own)
        (folder / name).mkdir(mode=0o700)
        plan.write_bundle(name, folder / name, config)
        if keys:
            keys[name].write(folder / name / KEYS)


def copy_for_container(bundle: Path, target: Path, dashboard: bool) -> None:
    """Copy a bundle without the record of earlier runs. In the copy, each peer's host is its service."""
    config = Config.read(bundle / CONFIG_FILE)
    for path in (*bundle.glob("*.npz"), *bundle.glob("*.grc")):
        shutil.copyfile(path, target / path.name)
    for path in (bundle / ALGORITHM_FOLDER).rglob("*"):
        if path.is_file():
            (copy := target / path.relative_to(bundle)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    changes = {
        "listen": Address(host="0.0.0.0", port=image.PORT),
        "peers": {peer: Address(host=peer, port=image.PORT) for peer in config.peers},
        "air": config.air and Address(host=AIR, port=image.PORT),
        "keys": config.keys and KEYS,
        "air_log": Config.model_fields["air_log"].default,
        "health_file": str(image.HEALTH_FILE),
        "dashboard": f"0.0.0.0:{image.DASHBOARD_PORT}" if dashboard and config.role == "monitor" else None,
    }
    config.model_copy(update=changes).write(target)
    if keys := config.read_keys(bundle):
        keys.write(target / KEYS)
