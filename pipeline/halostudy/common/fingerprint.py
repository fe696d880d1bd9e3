"""Digests that tell when stored work is out of date."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

from halostudy import __version__

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from (halostudy[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hasher.hexdigest()[:16]


@cache
def code_digest(module: str) -> str:
    """Of a module, all of the package that it imports, and the templates beside any of those.

    The source is read, not imported, so that the workflow can plan without loading the solvers.
    """
    files: set[Path] = set()
    waiting = [module]
    while waiting:
        file = PACKAGE.parent / f"{waiting.pop().replace('.', '/')}.py"
        if file.is_file() and file not in files:
            files.update([file, *file.parent.glob("templates/*.*")])
            for home, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
                waiting += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return digest(*(file.read_bytes() for file in sorted(files)))


def identity(modules: str) -> str:
    """What a worker must share with the run that it serves. Spaces divide the modules' names."""
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"{python}, halostudy {__version__}, code {digest(*map(code_digest, modules.split()))}"
