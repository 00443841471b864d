"""GNU Radio as the medium: a flowgraph in a process of its own, joined to the air by its ZeroMQ blocks."""

import json
import logging
import os
import select
import shlex
import site
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import zmq

from launcher.air.flowgraph import antennas, endpoint, noise_amplitudes
from launcher.air.medium import Medium
from launcher.air.planning import MAX_ARRIVING_W, find_compiler
from launcher.air.probe import GUARD, LENGTH, measure_shifts, refusal, require_fit
from launcher.errors import RunError
from underlay.arrays import Matrix
from underlay.problem.snapshot import Snapshot
from underlay.signals.qam import Samples

PATIENCE_S, PROBE_PATIENCE_S = 20.0, 4.0
MAX_AMPLITUDE = 100 * MAX_ARRIVING_W**0.5  # room for peaks, and its square still fits into 32 bits


class GnuRadioMedium(Medium):
    def __init__(self, snapshot: Snapshot, flowgraph: Path) -> None:
        self._links, self._primary_antennas = snapshot.links, snapshot.G.shape[3]
        self._inputs, self._outputs = antennas(snapshot)
        self._early_in, self._early_out = (np.zeros(sum(each.values()), int) for each in antennas(snapshot))
        # Reading stays one guard behind writing, so it never waits for samples that a block holds back.
        self._unread = {stream: bytearray(8 * GUARD * count) for stream, count in self._outputs.items()}
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="underlay-air-"))
            self._log = Path(folder, "log")
            self._process = self._start(flowgraph, folder)
            stack.callback(self._end)
            found = json.loads(self._await_answer())
            require_fit(snapshot, found)
            # A socket's path may have only about 100 bytes, so it goes through a descriptor where it can.
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            short = alias if Path(alias := f"/proc/self/fd/{descriptor}").is_dir() else folder
            context = zmq.Context()
            stack.callback(context.destroy, linger=0)
            context.sndtimeo = round(PATIENCE_S * 1000)
            self._sources = {stream: context.socket(zmq.PUSH) for stream in self._inputs}
            self._sinks = {stream: context.socket(zmq.PULL) for stream in self._outputs}
            for stream, socket in self._sources.items():
                socket.bind(endpoint(stream, short))
            for stream, socket in self._sinks.items():
                socket.connect(endpoint(stream, short))
            self._tell(noise_amplitudes(snapshot))
            if found["gains"] and not found["devices"]:
                self._early_in, self._early_out = measure_shifts(snapshot, self._probe)
            else:  # the known frame has no certificate, so it must not reach an antenna
                self._exchange(np.zeros((LENGTH, len(self._early_in)), np.complex64), PATIENCE_S)
                logging.getLogger("underlay").warning(
                    "The flowgraph has devices or no `gains`, so its channels and timing were not checked."
                )
            self._closing = stack.pop_all()

    def set_gains(self, matrix: Matrix) -> None:
        self._tell(np.stack([matrix.real, matrix.imag], axis=-1).tolist())

    def carry(self, sent: list[Samples]) -> tuple[list[Samples], Samples]:
        samples = len(sent[0])
        arrived = self._exchange(np.concatenate(sent, axis=1), PATIENCE_S)
        rows = [row[GUARD - early :][:samples] for row, early in zip(arrived.T, self._early_out, strict=True)]
        heard = [np.stack(each, axis=1) for each in _by_stream(rows, self._outputs)]
        primaries = np.array(heard[self._links :], np.complex64).reshape(-1, samples, self._primary_antennas)
        return heard[: self._links], primaries

    def close(self) -> None:
        self._closing.close()

    def _start(self, flowgraph: Path, folder: str) -> "subprocess.Popen[bytes]":
        compiler, variables = find_compiler(), _environment()
        # GNU Radio keeps its caches in the home folder, which a container does not let it write to.
        if not os.access(variables.get("HOME", ""), os.W_OK):
            variables["HOME"] = folder
        with self._log.open("wb") as log, compiler.open("rb") as script:
            if subprocess.call([compiler, "-o", folder, flowgraph], stdout=log, stderr=log, env=variables):
                raise self._failure("does not compile")
            log.seek(0)
            log.truncate()
            # The compiler's first line names the Python that has GNU Radio.
            first = script.readline().decode(errors="replace")
            python = shlex.split(first[2:]) if first.startswith("#!") and "python" in first else ["python3"]
            command = [*python, str(Path(__file__).with_name("runner.py"))]
            return subprocess.Popen(
                command, cwd=folder, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )

    def _probe(self, matrix: Matrix, sent: Samples) -> Samples:
        self.set_gains(matrix)
        return self._exchange(sent, PROBE_PATIENCE_S)

    def _exchange(self, sent: Samples, patience_s: float) -> Samples:
        """Send a frame, (T, I), and its guard. Return the outputs from a guard before it, (GUARD + T, O)."""
        padded = np.zeros((sent.shape[1], len(sent) + GUARD), np.complex64)
        for row, samples, early in zip(padded, sent.T, self._early_in, strict=True):
            row[early : early + len(sent)] = samples
        for stream, rows in zip(self._inputs, _by_stream(list(padded), self._inputs), strict=True):
            try:
                self._sources[stream].send(np.stack(rows, axis=1).tobytes())
            except zmq.Again:
                raise self._failure(f"takes no samples at {stream}") from None
        return np.hstack([self._read(stream, padded.shape[1], patience_s) for stream in self._outputs])

    def _read(self, stream: str, samples: int, patience_s: float) -> Samples:
        """Return a sink's next samples, in whatever pieces GNU Radio has cut them."""
        unread, item, socket = self._unread[stream], 8 * self._outputs[stream], self._sinks[stream]
        waited_s = 0.0
        while len(unread) < item * samples:
            if socket.poll(100):
                unread += socket.recv()
            elif self._process.poll() is not None:
                raise self._failure("has ended")
            elif (waited_s := waited_s + 0.1) > patience_s:
                raise self._failure(
                    f"drops or holds back {samples + GUARD - len(unread) // item} of {samples} samples "
                    f"before {stream}. Return one sample for each that goes in, and hold back {GUARD} at most"
                )
        block = np.frombuffer(unread[: item * samples], np.complex64).reshape(samples, -1)
        del unread[: item * samples]
        if not abs(block.view(np.float32)).max() < MAX_AMPLITUDE:
            raise refusal(
                f"returns NaN, or samples over {MAX_AMPLITUDE:.0e} √W, at {stream}. Lower its gain."
            )
        return block

    def _tell(self, message: object) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()
        self._await_answer()

    def _await_answer(self) -> bytes:
        answers = self._process.stdout
        assert answers
        if select.select([answers], [], [], PATIENCE_S)[0] and (line := answers.readline()):
            return line
        raise self._failure("does not run")

    def _failure(self, what: str) -> RunError:
        words = " ".join(" ".join(self._log.read_text(errors="replace").splitlines()[-3:]).split())
        return refusal(f"{what}. {words}".strip())

    def _end(self) -> None:
        with self._process as process:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=0.5)
            process.kill()


def _by_stream(rows: list[Samples], counts: dict[str, int]) -> list[list[Samples]]:
    """Group the samples of all antennas by the stream that carries them."""
    remaining = iter(rows)
    return [[next(remaining) for _ in range(count)] for count in counts.values()]


def _environment() -> dict[str, str]:
    """Return this process's variables, with no path to the folder that Underlay is installed in.

    That folder holds Underlay's NumPy, and GNU Radio loads only with the NumPy that it was built for.
    """
    variables, installed = dict(os.environ), Path(__file__).parents[2].resolve()
    paths = [Path(each).resolve() for each in variables.get("PYTHONPATH", "").split(os.pathsep) if each]
    variables["PYTHONPATH"] = os.pathsep.join(str(each) for each in paths if each != installed)
    if installed == Path(site.getusersitepackages()).resolve():
        variables["PYTHONNOUSERSITE"] = "1"
    return variables
