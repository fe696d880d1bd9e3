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


def read_text(path: Path, max_bytes: int, fallback: str | None = None) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16 or UTF-32.

    A `fallback` encoding suits a file in which only numbers and keywords matter.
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
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if fallback:
            return _plain(data.decode(fallback))
        line = data.count(b"\n", 0, error.start) + 1
        raise StudyError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not UTF-8, and a code page "
            "cannot be told from the file. Save it as UTF-8."
        ) from error
    return _plain(text)


def _plain(text: str) -> str:
    return re.sub("\r*\n|\r", "\n", text).translate(_PLAIN)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"
