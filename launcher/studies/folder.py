"""A study's folder, and how a study goes on from what is in it.

Rows are appended to results.csv in the order of the study's cases, whoever computed them. So the file
is always the beginning of the finished one, and to resume is to count its whole lines.
"""

import csv
import hashlib
import io
import itertools
import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from launcher.studies.findings import Findings
from launcher.studies.outcome import Outcome
from launcher.studies.study import Case, Study
from launcher.studies.traces import TraceFile
from launcher.workers import Workers, progress_bar
from underlay.atomic import atomic_write, locked
from underlay.errors import InputError
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.snapshot import Snapshot
from underlay.results.runfolder import write_json

MANIFEST, RESULTS, SUMMARY, LOCK = "study.json", "results.csv", "summary.csv", ".lock"
TRACES = "traces.csv"
# A study of format 1 holds the numbers of this release, whichever release computes them.
FIRST_RELEASE = "0.1.0"
SECOND_RELEASE = "0.2.0"  # its studies have format 2, and later releases go on with them

log = logging.getLogger("underlay")


def usual_folder(command: str, identity: Mapping[str, Any]) -> Path:
    """Return a folder that the same study finds again, and no other does."""
    own, earlier = (
        Path("runs", f"{command}-{hashlib.sha256(json.dumps(manifest).encode()).hexdigest()[:8]}")
        for manifest in (_manifest(identity), _manifest(identity) | {"underlay": SECOND_RELEASE})
    )
    return earlier if identity["format_version"] == 2 and earlier.exists() and not own.exists() else own


@contextmanager
def claim(folder: Path, identity: Mapping[str, Any], replacing: Sequence[str] = ()) -> Iterator[None]:
    """Keep a folder for this process alone. It must be new, empty, or of the study with this identity.

    replacing: if the folder is of the same command, remove these files and start again.
    """
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / LOCK))
            if replacing and (folder / MANIFEST).exists():
                _require_same(folder / MANIFEST, {"command": identity["command"]})
                for name in replacing:
                    (folder / name).unlink(missing_ok=True)
                write_json(folder / MANIFEST, _manifest(identity))
            elif (folder / MANIFEST).exists():
                _require_same(folder / MANIFEST, _manifest(identity))
            elif any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(
                    f"{folder} holds files, but no {MANIFEST}. Give --out a new or empty folder."
                )
            else:
                write_json(folder / MANIFEST, _manifest(identity))
        except BlockingIOError:
            raise InputError(
                f"{folder} is in use by a study that is still running. Let that one end."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder} cannot hold a study: {error.strerror}. Choose another --out."
            ) from None
        yield


@dataclass(frozen=True)
class Rows:
    """The rows of a results.csv. Each begins with a key, and ends with the `measures` of an outcome.

    keys: yields the `count` keys in order, anew at each call.
    """

    key_names: Sequence[str]
    keys: Callable[[], Iterable[Sequence[Any]]]
    count: int
    measures: Sequence[str]

    def complete(
        self, folder: Path, solve_from: Callable[[int], Iterable[Outcome]], label: str
    ) -> list[Outcome]:
        """Append the rows that a claimed folder lacks, and return all outcomes.

        solve_from: yields the outcomes from the row of this number on.
        """
        with (folder / RESULTS).open("a+b") as file:
            file.seek(0)
            whole, newline, _torn = file.read().rpartition(b"\n")
            outcomes = self._read(folder / RESULTS, whole.splitlines())
            file.truncate(len(whole + newline))
            if not newline:
                file.write(self._header)
            done = len(outcomes)
            with progress_bar(label, self.count, done) as advance:
                for key, outcome in zip(
                    itertools.islice(self.keys(), done, None), solve_from(done), strict=True
                ):
                    file.write(_csv([(*key, *outcome.cells(self.measures))]))
                    file.flush()
                    outcomes.append(outcome)
                    advance()
        return outcomes

    @property
    def _header(self) -> bytes:
        return _csv([(*self.key_names, *self.measures)])

    def _read(self, path: Path, lines: list[bytes]) -> list[Outcome]:
        """Return the outcomes of the first keys. Rows beyond the last key are left alone."""
        if lines and lines[0] + b"\n" != self._header:
            raise InputError(f"{path} does not begin with a study's header. Move it away to start again.")
        outcomes = []
        for number, (line, key) in enumerate(zip(lines[1:], self.keys(), strict=False), start=2):
            try:
                outcomes.append(self._parse(line, _csv([key]).rstrip() + b","))
            except ValueError:
                raise InputError(
                    f"{path}: line {number} is damaged or out of order. "
                    "Delete it and all after it, and they will be solved again."
                ) from None
        return outcomes

    def _parse(self, line: bytes, key: bytes) -> Outcome:
        cells = line.removeprefix(key).split(b",")
        if not line.startswith(key) or len(cells) != len(self.measures):
            raise ValueError(line)
        return Outcome.from_cells(self.measures, cells)


def carry_out(
    study: Study, folder: Path, workers: Workers, label: str = "solving", entries: Sequence[Snapshot] = ()
) -> Findings:
    """Solve the cases that a claimed folder lacks, and return the findings of all."""
    traces = TraceFile(folder / TRACES, OBJECTIVES[study.objective].column) if study.conditions else None
    broken: set[str] = set()

    def solve_from(done: int) -> Iterator[Outcome]:
        if traces and done < study.size:
            traces.keep_first(done)
        cases = itertools.islice(study.cases(), done, None)
        tasks = ((case, entries[case.seed] if study.dataset else None) for case in cases)
        measured = workers.map(study.measure, tasks, study.size - done, bulky=study.dataset is not None)
        for run, (outcome, error, trace) in enumerate(measured, done):
            method = study.methods[run % len(study.methods)]
            if error and method not in broken:
                broken.add(method)
                log.warning("In run %d, of %s: %s", run, method, error)
            if traces and trace is not None:
                traces.append(run, trace)
            yield outcome

    names = ("entry", *Case._fields[1:]) if study.dataset else Case._fields
    outcomes = Rows(names, study.cases, study.size, study.measures).complete(folder, solve_from, label)
    return Findings(study, outcomes, traces.read(study.size) if traces else (), broken)


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows that have the same keys as a CSV file."""
    with atomic_write(path) as file:
        file.write(_csv([rows[0].keys(), *(row.values() for row in rows)]))


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _manifest(identity: Mapping[str, Any]) -> dict[str, Any]:
    release = FIRST_RELEASE if identity["format_version"] == 1 else version("underlay")
    return dict(json.loads(json.dumps({"format_version": None, "underlay": release, **identity})))


def _require_same(path: Path, wanted: dict[str, Any]) -> None:
    try:
        found = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{path} is damaged, so its study cannot go on. Choose another --out.") from None
    from_second = (found.get("format_version"), found.get("underlay")) == (2, SECOND_RELEASE)
    # The options come first, since the format and the release may differ only because they do.
    for name in sorted(wanted, key=lambda name: name in ("format_version", "underlay")):
        if found.get(name) == wanted[name]:
            continue
        if name == "underlay" and from_second:
            log.warning(
                "Underlay %s began %s, and its rows stay. This release may find other designs, so choose "
                "another --out if all rows must come from one release.",
                SECOND_RELEASE,
                path.parent,
            )
        else:
            raise InputError(
                f"{path.parent} holds a different study: its {name} is {found.get(name, 'not set')}, "
                f"and this one's is {wanted[name]}. Repeat that study's options, or choose another --out."
            )
