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
    seen, waiting = {module}, [module]
    while waiting:
        waiting += (imported := _source(waiting.pop())[1] - seen)
        seen |= imported
    return digest(*(_source(each)[0] for each in sorted(seen) if _source(each)[0]))


@cache
def _source(module: str) -> tuple[str, frozenset[str]]:
    """Its own digest, and the names that it imports, some of which are modules. Empty if none."""
    file = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    if not file.is_file():
        return "", frozenset()
    text, imported = file.read_text(encoding="utf-8"), set()
    for home, names in _IMPORT.findall(text):
        imported |= {home, *(f"{home}.{name}" for name in re.findall(r"\b[a-z]\w*", names))}
    templates = sorted(file.parent.glob("templates/*.*"))
    return digest(text, *(each.read_bytes() for each in templates)), frozenset(imported)


def identity(modules: str) -> str:
    """What a worker must share with the run that it serves. Spaces divide the modules' names."""
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"{python}, halostudy {__version__}, code {digest(*map(code_digest, modules.split()))}"
