"""Writing a SPICE SPK file."""

import re
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from halostudy.common.arrays import Floats
from halostudy.dynamics.system import SECONDS_PER_DAY
from halostudy.formats.spice import short_name, toolkit

DEGREE = 7
"""Of Hermite interpolation (type 13), which takes four states."""
_EARTH = 399
_NAME_LENGTH = 40


def write_spk(
    path: Path, name: str, segments: Sequence[tuple[Floats, Floats]], body_id: int = -999
) -> None:
    """Each segment is days of TDB since J2000, and geocentric ICRF states in km and km/s.

    A reader interpolates within a segment only, so each must end at a burn. A file that is already
    there is replaced only when the new one is whole.
    """
    letters = (it for it in unicodedata.normalize("NFKD", name) if not unicodedata.combining(it))
    label = re.sub(r"[^ -~]", "_", "".join(letters)).strip()[:_NAME_LENGTH] or "halostudy"
    with (
        toolkit(path, "Nothing was written.") as spice,
        tempfile.TemporaryDirectory(prefix=".spk-", dir=path.parent) as folder,
        short_name(Path(folder)) as short,
    ):
        handle = spice.spkopn(f"{short}/new.bsp", label, 0)
        try:
            for days, states in segments:
                epochs_s = days * SECONDS_PER_DAY
                about = (body_id, _EARTH, "J2000", epochs_s[0], epochs_s[-1], label)
                table = (len(days), np.array(states, order="C"), epochs_s)
                spice.spkw13(handle, *about, DEGREE, *table)
        finally:
            spice.dafcls(handle)  # spkcls would leave open a file that has no segment.
        Path(folder, "new.bsp").replace(path)
