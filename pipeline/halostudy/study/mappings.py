"""A study given in Python, brought to the form in which a file is read."""

from collections.abc import Mapping
from datetime import date, time
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from halostudy.errors import StudyError
from halostudy.study.document import MAX_DEPTH, Document, Where, dotted
from halostudy.study.values import WholeText


def document_of(given: Any) -> Document:
    """Files that it names are looked for in the current folder."""
    if not isinstance(given, Mapping | BaseModel):
        raise StudyError(
            f"study = {given!r:.70}: give the path of a study file, or a dict laid out as one."
        )
    return Document(Path("study"), _as_typed(given, ()))


def _as_typed(value: Any, where: Where) -> Any:
    """Every scalar as text, which for a float loses no digit."""
    if len(where) > MAX_DEPTH:
        raise StudyError(f"study: {dotted(where[:2])} is nested too deeply. Flatten it.")
    if isinstance(value, BaseModel):
        # An unchecked copy may hold anything; what it was given is checked here.
        value = {key: each for key, each in value if key in value.model_fields_set}
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":  # NumPy's dates.
        value = value.astype("datetime64[us]")
    value = getattr(value, "values", value) if hasattr(value, "dims") else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _as_typed(each, (*where, str(key))) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_typed(each, (*where, index)) for index, each in enumerate(value)]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int):
        return str(value).lower() if isinstance(value, bool) else WholeText(value)
    if isinstance(value, str | Number | PathLike):
        return str(value)
    if value is not None:
        raise StudyError(
            f"study: {dotted(where)} = {value!r:.70}: give a number, a word, a list or a dict."
        )
    return None
