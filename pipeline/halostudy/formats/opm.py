"""The covariance of a CCSDS Orbit Parameter Message."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from halostudy.arrays import Floats
from halostudy.covariance import check_covariance
from halostudy.errors import StudyError
from halostudy.formats.ccsds import ICRF_NAMES, Keywords, message_lines
from halostudy.text import read_text

MAX_BYTES = 2**20
_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_LOCAL: dict[str, Literal["rtn", "tnw"]] = {"RTN": "rtn", "RSW": "rtn", "QSW": "rtn", "TNW": "tnw"}
_NO_LAUNCH_BODY = re.compile(r"^(SUN|SSB|EMB)$|BARYCENT", re.IGNORECASE)
_INERTIAL = (*ICRF_NAMES, "TOD", "MOD", "TEME")


class Covariance(NamedTuple):
    matrix: Floats
    """In km and km/s."""
    frame: Literal["rtn", "tnw", "inertial"]
    state: Floats
    """The message's own, in the same frame if that is inertial."""


def read_covariance(path: Path) -> Covariance:
    lines = message_lines(path, read_text(path, MAX_BYTES))
    start = next((line for line in lines if "CCSDS_OPM_VERS" in line.text.upper()), None)
    if not start:
        raise StudyError(f"{path}: there is no CCSDS_OPM_VERS in it. Give an OPM, whole.")
    keywords = Keywords(start)
    for line in lines:
        keywords.read(line)
        unit = re.search(r"\[(.*)\]", line.text)
        if unit and re.match(r"C[XYZ]_", line.text) and not unit[1].lower().startswith("km"):
            raise line.fault(f"the unit is {unit[1]}. An OPM's covariance is in km and km/s.")
    if "CX_X" not in keywords:
        raise StudyError(f"{path}: this OPM has no covariance. Add CX_X to CZ_DOT_Z_DOT.")
    if (centre := keywords.get("CENTER_NAME")) and _NO_LAUNCH_BODY.search(centre.text):
        raise centre.fault(f"CENTER_NAME = {centre.text}: centre the OPM on the launch body.")

    def value(key: str) -> float:
        return keywords[key].finite(keywords[key].text)

    matrix = np.empty((6, 6))
    for row, column in zip(*np.tril_indices(6), strict=True):
        matrix[row, column] = matrix[column, row] = value(
            f"C{_COMPONENTS[row]}_{_COMPONENTS[column]}"
        )
    try:
        check_covariance(matrix)
    except ValueError as error:
        raise keywords["CX_X"].fault(str(error)) from None
    state = np.array([value(key) for key in _COMPONENTS])
    own = keywords["REF_FRAME"].text.upper()
    frame = keywords.get("COV_REF_FRAME") or keywords["REF_FRAME"]
    name = frame.text.upper()
    if local := _LOCAL.get(name.removesuffix("_INERTIAL")):
        return Covariance(matrix, local, state)
    if name not in _INERTIAL or not (name == own or {name, own} <= set(ICRF_NAMES)):
        raise frame.fault(
            f"the covariance is in {frame.text}. Give it in RTN or TNW, or with the state in one "
            f"of {', '.join(_INERTIAL)}."
        )
    return Covariance(matrix, "inertial", state)
