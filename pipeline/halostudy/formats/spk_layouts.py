"""Where each type of SPK segment keeps its epochs, by NAIF's SPK Required Reading.

CSPICE trusts the counts in a segment, and ends the process if they are wild. So they are checked
here before it sees them. A fault raises `ValueError`.
"""

from typing import NamedTuple

import numpy as np

from halostudy.common.arrays import Floats
from halostudy.common.dates import J2000_JD
from halostudy.dynamics.system import SECONDS_PER_DAY

TYPES = (1, 2, 3, 5, 8, 9, 10, 12, 13, 14, 15, 17, 18, 19, 20, 21)
_RECORD_WORDS = 198
"""The most that CSPICE has room for."""
_WINDOW = 28
"""The most states that it interpolates between."""


class Piece(NamedTuple):
    """A smooth stretch of a segment. Times are seconds of TDB since J2000."""

    epochs_s: Floats
    """Those of its states, or else where its records meet."""
    states: Floats | None = None
    start_s: float = -np.inf
    end_s: float = np.inf


def pieces(kind: int, words: Floats) -> list[Piece]:
    require(len(words) >= 4, "is too short")
    if kind == 19:
        found = _mini_segments(words)
    elif kind in (15, 17):
        require(len(words) == (16 if kind == 15 else 12), "has the wrong length")
        found = [Piece(np.empty(0))]
    else:
        found = [_READERS[kind](kind, words)]
    for piece in found:
        require(np.isfinite(piece.epochs_s).all(), "has epochs that are not numbers")
        require((piece.epochs_s[1:] >= piece.epochs_s[:-1]).all(), "has epochs out of order")
    return found


def require(condition: bool | np.bool_, problem: str = "has counts that do not add up") -> None:
    if not condition:
        raise ValueError(problem)


def _count(word: float, most: int, least: int = 1) -> int:
    require(least <= word <= most and word == int(word))
    return int(word)


def _listed(words: Floats, size: int, trailer: int, *, full: bool = False) -> tuple[Floats, Floats]:
    """Records, their epochs, every hundredth epoch, and a trailer that ends with the count."""
    count = _count(words[-1], len(words))
    require(len(words) == count * (size + 1) + (count - (not full)) // 100 + trailer)
    return words[: count * size].reshape(count, size), words[count * size : count * (size + 1)]


def _differences(kind: int, words: Floats) -> Piece:
    terms = 15 if kind == 1 else _count(words[-2], 25)
    records, epochs_s = _listed(words, 4 * terms + 11, 1 if kind == 1 else 2, full=True)
    orders = records[:, -4:]
    require(((orders >= 0) & (orders <= np.add(terms, [1, 0, 0, 0]))).all())
    return Piece(epochs_s)


def _chebyshev(kind: int, words: Floats) -> Piece:
    count, size = _count(words[-1], len(words)), _count(words[-2], _RECORD_WORDS - 3, 3)
    require(len(words) == count * size + (7 if kind == 20 else 4))
    start_s, step_s = words[-4:-2]
    if kind == 20:
        start_s = (words[-5] - J2000_JD + words[-4]) * SECONDS_PER_DAY
        step_s *= SECONDS_PER_DAY
    require(0 < step_s < 1e15)
    return Piece(start_s + step_s * np.arange(count + 1))


def _even_states(kind: int, words: Floats) -> Piece:
    count, (start_s, step_s) = _count(words[-1], len(words)), words[-4:-2]
    _count(words[-2] + 1, min(count, _WINDOW if kind == 8 else _WINDOW // 2))
    require(len(words) == 6 * count + 4 and 0 < step_s < 1e15)
    return Piece(start_s + step_s * np.arange(count), words[:-4].reshape(count, 6))


def _uneven_states(kind: int, words: Floats) -> Piece:
    states, epochs_s = _listed(words, 6, 2, full=kind == 5)
    if kind != 5:
        _count(words[-2] + 1, min(len(states), _WINDOW if kind == 9 else _WINDOW // 2))
    return Piece(epochs_s, states)


def _packets(kind: int, words: Floats) -> Piece:
    subtype = _count(words[-3], 1 if kind == 18 else 2, 0)
    _count(words[-2], (16 if kind == 18 else _WINDOW) // (1 if subtype == 1 else 2))
    packets, epochs_s = _listed(words, 6 if subtype else 12, 3)
    return Piece(epochs_s, packets if subtype else packets[:, [0, 1, 2, 6, 7, 8]])


def _mini_segments(words: Floats) -> list[Piece]:
    count = _count(words[-1], len(words) // 8)
    starts = [_count(word, len(words)) - 1 for word in words[-3 - count : -2]]
    require(len(words) == starts[-1] + 2 * (count + 1) + count // 100 + 2)
    edges_s = words[starts[-1] : starts[-1] + count + 1]
    require((np.diff(starts) > 3).all() and (edges_s[1:] >= edges_s[:-1]).all())
    return [
        _packets(19, words[starts[k] : starts[k + 1]])._replace(
            start_s=edges_s[k], end_s=edges_s[k + 1]
        )
        for k in range(count)
    ]


def _generic(kind: int, words: Floats) -> Piece:
    length = _count(words[-1], min(17, len(words)), 15)
    meta = [_count(word, len(words), 0) for word in words[-length:]]
    constants, first, count, size = meta[1], meta[5], meta[6], meta[14]
    require(first + count <= len(words) and count == meta[11])
    if kind == 14:
        require(constants == 1 and size == 6 * words[meta[0]] + 2 < _RECORD_WORDS)
    else:
        require(constants == 8 and (length == 15 or size in (10, 14)))
    return Piece(words[first : first + count])


_READERS = {
    **dict.fromkeys((1, 21), _differences),
    **dict.fromkeys((2, 3, 20), _chebyshev),
    **dict.fromkeys((8, 12), _even_states),
    **dict.fromkeys((5, 9, 13), _uneven_states),
    **dict.fromkeys((10, 14), _generic),
    18: _packets,
}
