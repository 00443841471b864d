"""Writes a result for MATLAB and for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from underlay.arrays import Matrix, Reals
from underlay.atomic import atomic_write
from underlay.files.formats.values import cell_array
from underlay.results.result import NON_ROBUST_WARNING, Result

FORMAT_VERSION = 1
MATRIX_COLUMNS = ("matrix", "link", "row", "column", "re", "im")


def write_mat(result: Result, path: str | Path) -> None:
    """Write a v7 .mat file. Q, F and W are cell arrays, with a matrix of its own size for each link."""
    from scipy.io import savemat

    snapshot = result.snapshot
    cells = {
        name: cell_array(matrices, (len(matrices), 1), column_major=True)
        for name, matrices in _matrices(result).items()
    }
    numbers = {
        "budgets": result.budgets,
        "worst_case": result.worst_case_w,
        "interference_limit": result.limit_w,
        "mse": result.mse,
        "rate_bits": result.rate_bits,
        "power": result.power_w,
        "sum_mse": result.sum_mse,
        "sum_rate_bits": result.sum_rate_bits,
        "objective_value": result.objective_value,
        "weights": snapshot.weights,
        "station": snapshot.station_id.astype(float),
        "format_version": float(FORMAT_VERSION),
        **_measured(result),
    }
    if targets := result.by_target():
        numbers |= targets | {"targets_met": result.targets_met, "target_share": result.target_share}
    if snapshot.antenna_power is not None:
        numbers["antenna_power"] = snapshot.antenna_power
    if result.measured:
        numbers |= {
            "measured_w": result.measured.primary_w,
            "measured_error_w": result.measured.primary_error_w,
            "measured_over_limit": result.measured_over_limit,
        }
    words: dict[str, str] = {"status": result.status, "objective": result.options.objective}
    words |= {"warning": NON_ROBUST_WARNING} if result.options.non_robust else {}
    with atomic_write(path) as file:
        savemat(file, cells | numbers | words, oned_as="column", do_compression=True)


def write_links_csv(result: Result, path: str | Path) -> None:
    """Write a row for each link."""
    columns: dict[str, Any] = {"mse": result.mse, "rate_bits": result.rate_bits, "power_w": result.power_w}
    for p, (budgets, worst_cases) in enumerate(zip(result.budgets, result.worst_case_w, strict=True)):
        columns |= {f"budget_{p}_w": budgets, f"worst_case_{p}_w": worst_cases}
    columns |= {"weight": result.snapshot.weights, "station": result.snapshot.station_id, **_measured(result)}
    columns |= result.by_target()
    rows = enumerate(zip(*(column.tolist() for column in columns.values()), strict=True))
    _write_csv(path, ("link", "present", *columns), ((k, int(k not in result.lost), *row) for k, row in rows))


def write_matrices_csv(result: Result, path: str | Path) -> None:
    """Write a row for each entry of Q, F and W."""
    _write_csv(path, MATRIX_COLUMNS, _entries(result))


def _measured(result: Result) -> dict[str, Reals]:
    return result.measured.by_link() if result.measured else {}


def _entries(result: Result) -> Iterator[Sequence[object]]:
    for name, matrices in _matrices(result).items():
        for link, matrix in enumerate(matrices):
            for (row, column), entry in np.ndenumerate(matrix):
                yield name, link, row, column, float(entry.real), float(entry.imag)


def _matrices(result: Result) -> dict[str, list[Matrix]]:
    """Return Q, F and W without their padding."""
    tx, rx = result.snapshot.tx_antennas, result.snapshot.rx_antennas
    return {
        name: [matrix[:rows, :columns] for matrix, rows, columns in zip(stack, tx, widths, strict=True)]
        for name, stack, widths in (("Q", result.Q, tx), ("F", result.F, tx), ("W", result.W, rx))
    }


def _write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows((header, *rows))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())
