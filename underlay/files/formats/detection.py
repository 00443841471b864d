"""Tells a file's format from its first bytes, whatever its name, and calls the reader for it."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from underlay.errors import InputError
from underlay.files.formats import hdf5, json_text, mat4, mat5, npy, octave_text, text
from underlay.files.formats.values import Value


class Format(NamedTuple):
    name: str
    read: Callable[[Path], dict[str, Value]]
    drops_axes: bool = False  # MATLAB stores no trailing axis of length 1


NPZ = Format("NumPy .npz", npy.read_archive)
NPY = Format("NumPy .npy", npy.read_single)
MAT4 = Format("MATLAB v4", mat4.read, drops_axes=True)
MAT5 = Format("MATLAB v5 to v7", mat5.read, drops_axes=True)
MAT73 = Format("MATLAB v7.3", hdf5.read_matlab, drops_axes=True)
HDF5 = Format("HDF5", hdf5.read_plain)
OCTAVE = Format("Octave text", octave_text.read, drops_axes=True)
JSON = Format("JSON", json_text.read)

FORMATS = "Give .npz, .npy, MATLAB .mat, HDF5, Octave text or JSON."
# After any comments: the keyword that opens version 2, or the option line, such as "# GHz S RI R 50".
TOUCHSTONE = re.compile(r"(\s*!.*\n)*\s*(\[version\]|#.*\b([kmg]?hz|r\s+\d+)\b)", re.IGNORECASE)
SECTION = re.compile(r"\[+[a-z_][\w .-]*\]+[ \t]*\n", re.IGNORECASE)  # of an INI or a TOML file
FOREIGN = {
    b"Octave-1-": "is in Octave's binary format. Save it with `save -v7`.",
    b"PAR1": f"is a Parquet table, which is not read. {FORMATS}",
    b"CDF": f"is classic NetCDF, which is not read. {FORMATS}",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"\x80": "looks like a Python pickle, and none is ever loaded. Save the arrays with numpy.savez.",
}
DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    OverflowError,
    RuntimeError,
    OSError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


def read_variables(path: Path) -> tuple[Format, dict[str, Value]]:
    found = _format_of(text.opening(path), path.suffix.lower())
    try:
        return found, found.read(path)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"is cut short or damaged, as {found.name} ({str(error)[:200]}). Copy or save it again."
        ) from None


def _format_of(opening: bytes, suffix: str) -> Format:
    """The suffix only helps to explain why a file is not read."""
    if not opening:
        raise InputError("is empty. Copy or save it again.")
    if opening.startswith(b"PK"):
        return NPZ
    if opening.startswith(b"\x93NUMPY"):
        return NPY
    if opening[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        return MAT73
    if opening[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or opening.startswith(b"MATLAB "):
        return MAT5
    if any(opening[at:].startswith(b"\x89HDF\r\n") for at in (0, 512, 1024, 2048)):
        return HDF5
    if mat4.byte_order(opening):
        return MAT4
    for signature, verdict in FOREIGN.items():
        if opening.startswith(signature):
            raise InputError(verdict)
    start = text.decode(opening).lstrip()
    if re.search(r"^[#%] (name:|Created by Octave)", start, re.MULTILINE):
        return OCTAVE
    if TOUCHSTONE.match(start) or re.fullmatch(r"\.s\d+p", suffix):
        raise InputError(
            "is a Touchstone file, which is not read. Take the S-parameters from each transmitter's ports "
            "to each receiver's, and save them with numpy.savez."
        )
    if start.startswith(("{", "[", "//", "/*")) and not SECTION.match(start):
        return JSON
    if suffix == ".toml":
        raise InputError("looks like a scenario. Give it with --scenario, beside a channel file.")
    if start.startswith("version https://git-lfs"):
        raise InputError("is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    if text.FENCE.search(start):
        raise InputError(text.AROUND_FENCE)
    table = "Tables of numbers, such as CSV, are not read. " * bool(re.search(r"\d[,; \t]+[-+\d]", start))
    raise InputError(f"is not a channel file. {table}{FORMATS}")
