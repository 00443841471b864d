"""Writes a network's air as a GNU Radio Companion file."""

from typing import Any

import numpy as np
import yaml

from underlay.arrays import Matrix
from underlay.problem.snapshot import Snapshot

INTERFERER, NOISE = "interferer", "noise_amplitudes"
COLUMN, ROW = 260, 110  # of the drawing, in pixels
# A source that times out is put to sleep. One whose buffer takes only part of a frame holds the rest back
# until it times out. So the timeout is long, and the buffer takes the longest frame several times.
SOURCE = {"timeout": 60_000, "minoutbuf": 2**16}
DESCRIPTION = (
    "Each tx source takes one link's samples, and each rx sink returns what that link's antennas hear. "
    "For hardware, put the devices in place of the blocks between them."
)


def endpoint(stream: str, folder: str = ".") -> str:
    """Return a stream's address. GNU Radio's sockets have no keys, so these are files in a private folder."""
    return f"ipc://{folder}/{stream}"


def antennas(snapshot: Snapshot) -> tuple[dict[str, int], dict[str, int]]:
    """Return the antennas of each source and of each sink, in the order of the gains' columns and rows."""
    (rx, tx), links = snapshot.blocks.shape[2:], range(snapshot.links)
    primaries = {f"primary_{p}": snapshot.G.shape[3] for p in range(snapshot.primaries)}
    return {f"tx_{k}": tx for k in links} | {INTERFERER: 1}, {f"rx_{k}": rx for k in links} | primaries


def noise_amplitudes(snapshot: Snapshot) -> list[float]:
    """Return the root of each receiver's noise power, in √W."""
    return [float(each) for each in np.sqrt(snapshot.noise_power)]


def flowgraph(snapshot: Snapshot, gains: Matrix) -> str:
    """Return the text of a .grc file that applies `gains`, and adds each receiver's noise."""
    graph, (rx, tx) = _Graph(), snapshot.blocks.shape[2:]
    graph.add("gains", "variable", 1, -1, value=repr(gains.tolist()))
    graph.add(NOISE, "variable", 3, -1, value=noise_amplitudes(snapshot))
    graph.add(
        "channel",
        "blocks_multiply_matrix_xx",
        2,
        0,
        type="complex",
        A="gains",
        tag_propagation_policy="gr.TPP_DONT",
    )
    for link in range(snapshot.links):
        graph.source(f"tx_{link}", tx, link * tx)
        ports = []
        for antenna, row in enumerate(range(link * rx, (link + 1) * rx)):
            noise, total = f"noise_{link}_{antenna}", f"add_{link}_{antenna}"
            amplitude = f"{NOISE}[{link}]"
            graph.add(noise, "analog_noise_source_x", 3, row, type="complex", amp=amplitude, seed=row + 1)
            graph.add(total, "blocks_add_xx", 4, row, type="complex")
            graph.connect(("channel", row), (total, 0))
            graph.connect((noise, 0), (total, 1))
            ports.append((total, 0))
        graph.sink(f"rx_{link}", ports, link * rx)
    graph.source(INTERFERER, 1, snapshot.links * tx)
    for primary in range(snapshot.primaries):
        first = snapshot.links * rx + primary * snapshot.G.shape[3]
        ports = [("channel", first + antenna) for antenna in range(snapshot.G.shape[3])]
        graph.sink(f"primary_{primary}", ports, first)
    options = {
        "id": "underlay_air",
        "title": "Underlay's air",
        "description": DESCRIPTION,
        "generate_options": "no_gui",
        "output_language": "python",
        "run_options": "run",
    }
    document = {
        "options": {"parameters": options, "states": _placed(0, -1)},
        "blocks": graph.blocks,
        "connections": graph.connections,
        "metadata": {"file_format": 1},
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=110)


class _Graph:
    def __init__(self) -> None:
        self.blocks: list[dict[str, Any]] = []
        self.connections: list[list[str]] = []

    def add(self, name: str, kind: str, column: int, row: int, **parameters: object) -> None:
        texts = {key: str(value) for key, value in parameters.items()}
        self.blocks.append({"name": name, "id": kind, "parameters": texts, "states": _placed(column, row)})

    def connect(self, source: tuple[str, int], sink: tuple[str, int]) -> None:
        self.connections.append([str(part) for part in (*source, *sink)])

    def source(self, name: str, antennas: int, first: int) -> None:
        """Add a socket whose antennas enter the channel from port `first` on."""
        split = f"{name}_antennas"
        self.add(
            name,
            "zeromq_pull_source",
            0,
            first,
            type="complex",
            vlen=antennas,
            address=endpoint(name),
            **SOURCE,
        )
        self.add(split, "blocks_vector_to_streams", 1, first, type="complex", num_streams=antennas)
        self.connect((name, 0), (split, 0))
        for antenna in range(antennas):
            self.connect((split, antenna), ("channel", first + antenna))

    def sink(self, name: str, ports: list[tuple[str, int]], row: int) -> None:
        """Add a socket that carries these ports as its antennas."""
        join = f"{name}_antennas"
        self.add(join, "blocks_streams_to_vector", 5, row, type="complex", num_streams=len(ports))
        self.add(name, "zeromq_push_sink", 6, row, type="complex", vlen=len(ports), address=endpoint(name))
        self.connect((join, 0), (name, 0))
        for antenna, port in enumerate(ports):
            self.connect(port, (join, antenna))


def _placed(column: int, row: int) -> dict[str, Any]:
    return {"coordinate": [8 + COLUMN * column, 8 + ROW * (row + 1)], "rotation": 0, "state": "enabled"}
