"""The whole study file, put together from what each stage declares."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from halostudy.stages import STAGES
from halostudy.study.base import BaseStudy
from halostudy.study.document import Document, read_document
from halostudy.study.loading import checked
from halostudy.study.mappings import document_of
from halostudy.study.values import refuse

if TYPE_CHECKING:
    _EveryKey = BaseStudy
else:
    _parts = dict.fromkeys(stage.schema for stage in reversed(STAGES))
    _ends = [part for part in _parts if not any(part in other.__mro__[1:] for other in _parts)]
    _EveryKey = type("_EveryKey", tuple(_ends), {"__module__": __name__})


class Study(_EveryKey):
    """One study. A section that is present turns its stage on."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not any(stage.build and stage.needs(self) for stage in STAGES):
            raise refuse("halo", value=None, problem="it is missing: add it, or a trajectory.")
        return self


def load_study(path: str | PathLike[str] | Mapping[str, Any] | Study) -> Study:
    """Read and check a study: a file, or a dict laid out as one. A fault raises `StudyError`."""
    if isinstance(path, str | PathLike):
        return check_study(read_document(Path(path)))
    return check_study(document_of(path))


def check_study(document: Document, overrides: Mapping[str, Any] | None = None) -> Study:
    return checked(Study, document, overrides)
