"""The keys that say how to read a trajectory file."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator

from halostudy.study.values import DateText, Section, respell

FrameName = Literal["icrf", "ecliptic"]
CentreName = Literal["earth", "moon", "sun", "barycentre", "earth-moon"]
ScaleName = Literal["UTC", "TDB", "TT", "TAI", "GPS"]
_OTHER_NAMES = {
    "barycentre": r"ssb|(solarsystem)?barycent(er|re)",
    "earth-moon": r"emb|earthmoon(barycent(er|re))?",
    "TDB": "et",
    "TT": "tdt",
}


def _any_name(choices: Any) -> BeforeValidator:
    def usual(value: Any) -> Any:
        plain = re.sub(r"[-_ ]", "", str(value).lower())
        named = (name for name, others in _OTHER_NAMES.items() if re.fullmatch(others, plain))
        name = next(named, None)
        return name if name in get_args(choices) else respell(choices, value)

    return BeforeValidator(usual)


def _id_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Frame = Annotated[FrameName, _any_name(FrameName)]
Centre = Annotated[CentreName, _any_name(CentreName)]


class TrackKeys(Section):
    """What a trajectory file leaves open. A key that contradicts the file is an error."""

    body: Annotated[str, BeforeValidator(_id_as_text, json_schema_input_type=str | int)] | None = (
        None
    )
    """One of several objects: an SPK's id or name, or an OEM's OBJECT_NAME or OBJECT_ID."""
    frame: Frame | None = None
    """The axes, if the file does not say: icrf (also j2000, eme2000), or the ecliptic of J2000."""
    centre: Centre | None = None
    """The origin, if the file does not say. barycentre is the solar system's, and earth-moon that
    of the Earth and the Moon."""
    time_scale: Annotated[ScaleName, _any_name(ScaleName)] | None = None
    """The scale of the file's dates, if it does not say."""
    start: DateText | None = None
    """Earlier states are ignored."""
    stop: DateText | None = None
    """Later states are ignored."""
