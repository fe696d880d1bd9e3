"""Writing so that a reader sees the old thing or the new, never a part."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from halostudy.errors import StudyError

SPARE_BYTES = 500_000
"""Left free, for the logs that say that the disk is full."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into a message."""
    try:
        yield
    except OSError as error:
        raise StudyError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or set results_dir "
            "to a folder that you may write to. What was stored before is unchanged."
        ) from error


def nearest_folder(folder: Path) -> Path:
    """Itself, or what it would be made in."""
    return next(each for each in [folder, *folder.parents] if each.exists())


def check_writable(folder: Path) -> None:
    """Without making it, so that a dry run leaves no trace."""
    with writing(folder):
        nearest = nearest_folder(folder)
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise OSError(f"{nearest} is not a folder that you may write to")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a place to build a file or folder, which takes the place of `path` once whole."""
    draft, old = (path.with_name(f".{path.name}.{suffix}") for suffix in ("draft", "old"))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        remove(draft)
        try:
            yield draft
            if shutil.disk_usage(path.parent).free < SPARE_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if path.is_dir():
                remove(old)
                path.rename(old)
            draft.replace(path)
        finally:
            remove(draft)
        remove(old)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
