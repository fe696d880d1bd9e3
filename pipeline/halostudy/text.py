"""Reading a text file however its editor saved it."""

import codecs
import re
from pathlib import Path

from halostudy.errors import StudyError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": "", "\x1a": ""}
)
# The fence around a Markdown block, and a terminal's colour codes.
_PASTED = re.compile(r"^```\w*[ \t]*$|\x1b\[[\d;]*m", re.MULTILINE)
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16 or UTF-32.

    A legacy code page cannot be told from a file, so its bytes become `UNREADABLE`. They do no harm
    in a comment; the caller must refuse them anywhere that matters.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise StudyError(f"{path}: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise StudyError(
            f"{path}: the file is larger than the limit of {max_bytes / 2**20:g} MiB. "
            "Check that it is the right file."
        )
    text = re.sub(r"\r*\n|\r", "\n", data.decode(_encoding(data), errors="replace"))
    return _PASTED.sub("", text.translate(_PLAIN))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"
