"""A bound on the work of one case, and signs of life on the way.

Work is counted in integration steps, so that a case ends alike on every machine.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from halostudy.errors import SolverError

STEP_S, VARIED_STEP_S, FLIGHT_S = 4e-6, 6e-5, 2e-4
"""What each takes on the machine of docs/performance.md."""
QUIET_S = 30.0


class _SpentError(Exception):
    """No `SolverError`, as the searches recover from those."""


@dataclass
class _Effort:
    limit_s: float
    tell: Callable[[str], None]
    spent_s: float = 0.0
    task: str = "starting"
    share: float = 0.0
    told: float = field(default_factory=time.monotonic)

    @property
    def place(self) -> str:
        return f"{self.task}, {self.share:z.0%} of the way"


_current: ContextVar[_Effort | None] = ContextVar("effort", default=None)


@contextmanager
def limited_to(minutes: float, tell: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    token = _current.set(effort := _Effort(60 * minutes, tell))
    try:
        yield
    except _SpentError:
        reason = f"it was still {effort.place}: raise low_thrust.effort_minutes from {minutes:g}"
        raise SolverError("out_of_effort", reason) from None
    finally:
        _current.reset(token)


def note(task: str | None = None, share: float = 0.0) -> None:
    """What the search is doing, or how far it has come with that."""
    if effort := _current.get():
        effort.task, effort.share = task or effort.task, share


def task() -> str:
    effort = _current.get()
    return effort.task if effort else "continuing a solution"


def spend(seconds: float) -> None:
    if not (effort := _current.get()):
        return
    effort.spent_s += FLIGHT_S + seconds
    if effort.spent_s > effort.limit_s:
        raise _SpentError
    if time.monotonic() - effort.told > QUIET_S:
        effort.told = time.monotonic()
        effort.tell(f"{effort.place}; {effort.spent_s / effort.limit_s:.0%} of its effort is spent")
