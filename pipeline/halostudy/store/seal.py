"""A record, inside a store or a report, of what made it and of every file that it holds."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

SEAL = ".seal.json"


def _checksum(file: Path) -> str:
    with file.open("rb") as data:
        return hashlib.file_digest(data, "sha256").hexdigest()[:16]


def write_seal(folder: Path, origin: Mapping[str, Any]) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    checksums = {path.relative_to(folder).as_posix(): _checksum(path) for path in files}
    (folder / SEAL).write_text(json.dumps({**origin, "files": checksums}), encoding="utf-8")


def read_seal(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or it is damaged."""
    try:
        seal = json.loads((folder / SEAL).read_bytes())
    except (OSError, ValueError):
        return {}
    return seal if isinstance(seal, dict) and isinstance(seal.get("files"), dict) else {}


def is_sealed_as(folder: Path, fingerprint: str | None) -> bool:
    """Whether it was made so, and is still whole. Files that a user has added do not count."""
    seal = read_seal(folder)
    try:
        return seal.get("fingerprint") == fingerprint and all(
            _checksum(folder / name) == checksum for name, checksum in seal["files"].items()
        )
    except OSError:
        return False
