"""Opens text as editors on any system save it."""

import codecs
import re
from pathlib import Path

from underlay.errors import InputError
from underlay.problem.sizes import MAX_TEXT_BYTES

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FENCE = re.compile(r"^[ \t]*(?:`{3,}|~{3,})[ \t]*\w*[ \t]*$", re.MULTILINE)  # of a Markdown code block
AROUND_FENCE = "has text outside its Markdown fence (```). Keep only what is inside the fence."


def opening(path: Path) -> bytes:
    """Return a file's first bytes, or say why there is no such file to read."""
    try:
        if not path.is_file():
            raise InputError("is not a file." if path.exists() else "does not exist.")
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def read(path: Path) -> str:
    opening(path)
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"has {size:,} bytes, and the limit for text is {MAX_TEXT_BYTES:,}. Use .npz or .mat."
        )
    return decode(path.read_bytes())


def decode(data: bytes) -> str:
    """Return text with plain line ends and no byte-order mark, and without a Markdown fence around it.

    A byte of a legacy code page becomes U+FFFD: harmless in a comment, and refused in a number or a unit.
    """
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), unmarked)
    whole = data.decode(encoding, "replace").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not FENCE.match(whole.lstrip()):
        return whole
    before, inside, *after = FENCE.split(whole)
    if "".join(after).strip():
        raise InputError(AROUND_FENCE)
    return before + inside  # with each line at its number
