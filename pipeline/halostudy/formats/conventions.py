"""The names that files give to frames, centres and time scales, and the keys that settle them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from halostudy.errors import StudyError
from halostudy.formats.choices import Choices
from halostudy.formats.lines import Line

_PLANETS = ("mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune")
NAIF_CENTRES = {
    0: "barycentre",
    3: "earth-moon",
    10: "sun",
    301: "moon",
    399: "earth",
    **dict(zip((1, 2, 4, 5, 6, 7, 8), _PLANETS, strict=True)),
}


@dataclass(frozen=True)
class Convention:
    key: str
    spellings: dict[str, str]
    """For each that is supported, a pattern of its names as `_plain` leaves them."""
    refused: str
    """A pattern of names that plainly mean something else, which no key can change."""
    offered: str

    def meaning(self, name: str) -> str | None:
        plain = _plain(name)
        return next((key for key, it in self.spellings.items() if re.fullmatch(it, plain)), None)

    def refuses(self, name: str) -> bool:
        return not self.meaning(name) and bool(re.search(self.refused, _plain(name)))

    def settle(
        self,
        meaning: str | None,
        said: str,
        fault: Callable[[str], StudyError],
        choices: Choices,
        *,
        is_refused: bool = False,
    ) -> str:
        """The file's meaning, or else the key's. `said` quotes the file, to start a message."""
        key, given = f"{choices.section}.{self.key}", getattr(choices, self.key)
        chosen, noun = given and self.meaning(given), self.key.replace("_", " ")
        if given and not chosen:
            raise StudyError(f"{key} = {given}: use {self.offered}.")
        if is_refused:
            raise fault(
                f"{said}: this {noun} is not supported, and {key} cannot change it. "
                f"Export the file with another: {self.offered}."
            )
        if meaning and chosen and meaning != chosen:
            raise fault(f"{said}, but {key} = {given}. Remove the key, or correct the file.")
        if settled := meaning or chosen:
            return settled
        raise fault(f"{said}: the {noun} is not known. Say which it is with {key}: {self.offered}.")

    def stated(self, value: Line | None, label: str, near: Line, choices: Choices) -> str:
        """By the value that a file gives to a label, if it gives one."""
        if not value or not value.text:
            return self.settle(None, f"{label} is missing", near.fault, choices)
        meaning, is_refused = self.meaning(value.text), self.refuses(value.text)
        said = f"{label} = {value.text[:60]}"
        return self.settle(meaning, said, value.fault, choices, is_refused=is_refused)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper()).replace("CENTRE", "CENTER")


FRAME = Convention(
    "frame",
    {
        # These differ by some 20 milliarcseconds, 150 m at the Sun-Earth libration points.
        "icrf": r"(ICRF\d?|[IG]CR[FS]|EMEJ?2000|EME2K|J20000?|(EARTH)?MJ2000EQ){1,2}",
        "ecliptic": r"(MEAN)?ECL(IPTIC|IP|P)(OF)?(J20000?)?|J2000ECLIPTIC|(EARTH)?MJ2000EC",
        "tod": r"TOD(EARTH)?|TRUEOFDATE",
        "mod": r"MOD(EARTH)?|MEANOFDATE",
        "teme": r"TEME(OFDATE)?",
    },
    r"ITR[FS]|FIXED|ECEF|^(ECF|EFG|TDR|GRC|GTOD|PEF|TIRS|WGS|IAU|MCI|MOON(ME|PA)|RTN|TNW|GS[EM])"
    r"|ROTATING|SYNODIC|1950|FK4|GALACTIC|OFDATE|OFEPOCH|BODY",
    "icrf or ecliptic",
)
CENTRE = Convention(
    "centre",
    {
        "earth": r"EARTH(399)?|399|GEOCENT(ER|RIC)",
        "moon": r"MOON(301)?|301|LUNA",
        "sun": r"SUN(10)?|10|HELIOCENTRIC",
        "barycentre": r"(SOLARSYSTEM)?BARYCENTER0?|SSB|0",
        "earth-moon": r"EARTH(MOON)?BARYCENTER3?|EARTHMOON|EMB|3",
        **{planet: f"{planet.upper()}BARYCENTER" for planet in _PLANETS},
    },
    "|".join([*map(str.upper, _PLANETS), "PLUTO", "L[1-5]$"]),
    "earth, moon, sun, barycentre or earth-moon",
)
TIME_SCALE = Convention(
    "time_scale",
    {"UTC": "UTCG?", "TDB": "TDBG?|ET|CT", "TT": "TT|TDTG?", "TAI": "TAIG?", "GPS": "GPS[TG]?"},
    r"^(UT1|TCB|TCG|MET|MRT|SCLK|GMST|A1)$",
    "UTC, TDB, TT, TAI or GPS",
)
