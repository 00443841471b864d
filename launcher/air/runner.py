"""Runs the flowgraph that `grcc` has written into the working folder, until standard input closes.

This is a script for the Python that has GNU Radio, and so imports nothing of Underlay's. It talks in lines
of JSON. It first describes the flowgraph, then takes the amplitudes of the noise, and starts. Each later line
of input is a new matrix of gains, as pairs. An empty line says that the start, or that change, is done.
"""

import json
import os
import re
import runpy
import signal
import sys
from pathlib import Path
from typing import Any

STREAM = re.compile(r"ipc://\./((?:tx|rx|primary)_\d+|interferer)")
DEVICES = re.compile(r"^(?:from|import) .*\b(?:uhd|soapy|iio|osmosdr|limesdr)\b", re.MULTILINE)


def describe(graph: Any, source: str) -> dict[str, Any]:
    antennas, fixed_noise, resampling = {}, {}, {}
    for name, block in vars(graph).items():
        if hasattr(block, "last_endpoint") and (stream := STREAM.match(block.last_endpoint())):
            ports = block.output_signature() if "source" in block.name() else block.input_signature()
            antennas[stream[1]] = ports.sizeof_stream_item(0) // 8
        if hasattr(block, "amplitude") and not hasattr(graph, "set_noise_amplitudes"):
            fixed_noise[name] = block.amplitude() * 2**0.5  # a complex source reports that of one axis
        for getter in ("timing_offset", "resamp_ratio"):
            if hasattr(block, getter) and (ratio := getattr(block, getter)()) != 1:
                resampling[name] = ratio
    return {
        "antennas": antennas,
        "gains": [len(graph.gains), len(graph.gains[0])] if hasattr(graph, "set_gains") else None,
        "fixed_noise": fixed_noise,
        "resampling": resampling,
        "devices": bool(DEVICES.search(source)),
    }


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGHUP):  # these are for the air, which then ends this in order
        signal.signal(number, signal.SIG_IGN)
    answers = os.dup(1)
    os.dup2(2, 1)  # GNU Radio logs to standard output
    sys.path[0] = str(Path.cwd())  # where `grcc` has put the embedded Python blocks
    script = max(Path().glob("*.py"), key=lambda path: "(gr.top_block" in path.read_text())
    graph = runpy.run_path(str(script))[script.stem]()
    os.write(answers, json.dumps(describe(graph, script.read_text())).encode() + b"\n")
    amplitudes = json.loads(sys.stdin.readline())
    if hasattr(graph, "set_noise_amplitudes"):
        graph.set_noise_amplitudes(amplitudes)
    graph.start()
    os.write(answers, b"\n")
    for line in sys.stdin:
        if hasattr(graph, "set_gains"):  # a flowgraph with devices has no use for them
            graph.set_gains([[complex(*pair) for pair in row] for row in json.loads(line)])
        os.write(answers, b"\n")
    graph.stop()
    os._exit(0)
