"""CCSDS Orbit Ephemeris Messages."""

from itertools import pairwise

import numpy as np

from halostudy.formats.ccsds import ICRF_NAMES, Keywords
from halostudy.formats.records import Line, Segment


def read_oem(lines: list[Line]) -> list[Segment]:
    starts = [index for index, line in enumerate(lines) if line.text.upper() == "META_START"]
    if not starts:
        raise lines[-1].fault("the message has no META_START. Export the whole file again.")
    return [_segment(lines[start:end]) for start, end in pairwise([*starts, len(lines)])]


def _segment(lines: list[Line]) -> Segment:
    keywords, rows = Keywords(lines[0]), []
    for line in lines[1:]:
        if line.text.upper() == "COVARIANCE_START":
            break
        if "=" in line.text:
            keywords.read(line)
        elif line.text.upper() != "META_STOP":
            rows.append((line, line.text.split()))
    centre, frame = keywords.centre, keywords["REF_FRAME"]
    if frame.text.upper() not in ICRF_NAMES:
        raise frame.fault(f"REF_FRAME = {frame.text}: use one of {', '.join(ICRF_NAMES)}.")
    for line, words in rows:
        if len(words) not in (7, 10):
            raise line.fault("a state is an epoch and six or nine numbers. Export the file again.")
    dates = [keywords.date(line, words[0]) for line, words in rows]
    positions = np.array([[line.finite(word) for word in words[1:4]] for line, words in rows])
    # States outside the useable span are there only to pad the interpolation.
    first, last = (
        keywords.date(keywords[key], keywords[key].text).days if key in keywords else default
        for key, default in [("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf)]
    )
    kept = [index for index, date in enumerate(dates) if first <= date.days <= last]
    return Segment(centre, [dates[index] for index in kept], positions.reshape(-1, 3)[kept])
