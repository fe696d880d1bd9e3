"""Following a solution as its problem changes, by pseudo-arclength continuation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from halostudy.common.arrays import Floats, failing_on_breakdown, norms
from halostudy.errors import SolverError
from halostudy.lowthrust import effort
from halostudy.lowthrust.shooting import Shooting

MAX_STEPS, MAX_CORRECTIONS = 200, 16
FIRST_STEP, SHORTEST_STEP = 0.1, 1e-5
ON_THE_WAY, AT_THE_END = 1e-5, 1e-9
"""Tolerances on the residuals, which are about in radians and in shares."""
LARGEST_MISS = 2.0
NUDGE = 1e-6


@dataclass
class Homotopy:
    """From the problem at 0, whose residuals at the start need not vanish, to the one at 1.

    Arclength lets it go round folds, at which the parameter must go back for a while.
    """

    problem: Callable[[float], Shooting]
    unknowns: Floats
    share: float = 0.0
    points: list[tuple[float, Floats]] = field(default_factory=list)
    """Each share passed, with its unknowns."""

    def _residuals(self, point: Floats) -> Floats:
        left = (1.0 - point[-1]) / (1.0 - self._first_share)
        return self.problem(point[-1]).residuals(point[:-1]) - left * self._first_residuals

    def _jacobian(self, point: Floats) -> Floats:
        nudge = NUDGE * np.eye(len(point))[-1] * (1 if point[-1] < 0.5 else -1)
        by_share = (self._residuals(point + nudge) - self._residuals(point)) / nudge[-1]
        return np.column_stack([self.problem(point[-1]).jacobian(point[:-1]), by_share])

    def follow(self, most_steps: int = MAX_STEPS) -> Floats:
        """The unknowns at 1. On failure `share` and `unknowns` say how far it came."""
        self._first_share = self.share
        self._first_residuals = self.problem(self.share).residuals(self.unknowns)
        point, step = np.append(self.unknowns, self.share), FIRST_STEP
        tangent, earlier = np.eye(len(point))[-1], None
        weights, jacobian, tangent = self._linearise(point, tangent)
        for _ in range(most_steps):
            lands = point[-1] + step * tangent[-1] >= 1.0
            length = (1.0 - point[-1]) / tangent[-1] if lands else step
            guess = point + length * tangent * weights
            if earlier is not None:  # The parabola through the point before.
                back = (point - earlier) / weights @ tangent
                guess += (earlier - point + back * tangent * weights) * min(length / back, 2.0) ** 2
            lands |= guess[-1] >= 1.0
            guess[-1] = 1.0 if lands else guess[-1]
            found = None
            with suppress(SolverError):
                normal = np.eye(len(point))[-1] if lands else tangent
                found = self._correct(guess, np.vstack([jacobian, normal]), weights, length)
            if found is None or found[0][-1] > 1.0 + 1e-12:
                step = length / 2.5
                if step < SHORTEST_STEP:
                    break
                continue
            earlier, (point, iterations) = point, found
            self.share, self.unknowns = float(point[-1]), point[:-1]
            self.points.append((self.share, self.unknowns))
            effort.note(share=self.share)
            if lands:
                return self.unknowns
            if self.share < self._first_share - 0.3:
                break
            step = length * (2.0 if iterations <= 5 else 1.3 if iterations <= 9 else 0.8)
            weights, jacobian, tangent = self._linearise(point, tangent)
        farthest = max((share for share, _ in self.points), default=self._first_share)
        raise SolverError(
            "not_converged",
            f"the search stalled {int(100 * farthest)}% of the way in {effort.task()}",
        )

    @failing_on_breakdown()
    def _linearise(self, point: Floats, heading: Floats) -> tuple[Floats, Floats, Floats]:
        """The unknowns' weights, and in those the Jacobian and the unit tangent."""
        scales = self.problem(point[-1]).scales(point[:-1])
        weights = np.append(scales * np.sqrt(len(point) / 8), 1.0)
        jacobian = self._jacobian(point) * weights
        tangent = np.linalg.solve(np.vstack([jacobian, heading]), np.eye(len(point))[-1])
        return weights, jacobian, tangent / norms(tangent)

    @failing_on_breakdown()
    def _correct(
        self, guess: Floats, matrix: Floats, weights: Floats, length: float
    ) -> tuple[Floats, int] | None:
        """Broyden's method from the last exact Jacobian, as a residual costs a tenth of one."""
        point, residuals = guess, self._residuals(guess)
        for iteration in range(MAX_CORRECTIONS):
            miss, move = (
                np.abs(residuals[:7]).max(),
                np.linalg.solve(matrix, np.append(-residuals, 0)),
            )
            if miss < ON_THE_WAY and norms(move) < ON_THE_WAY:
                return point + move * weights, iteration
            if miss > LARGEST_MISS or norms((point - guess) / weights + move) > max(length, 1e-3):
                break
            point = point + move * weights
            residuals = self._residuals(point)
            matrix[:-1] += np.outer(residuals, move) / (move @ move)
        return None


@failing_on_breakdown()
def polish(
    problem: Shooting, unknowns: Floats, most: float = 100 * AT_THE_END
) -> tuple[Floats, float]:
    """Newton's method down to the floor that rounding sets: the unknowns, and their residual."""
    residuals = problem.residuals(unknowns)
    best = (float(np.abs(residuals).max()), unknowns)
    for iteration in range(MAX_CORRECTIONS):
        if iteration % 3 == 0:
            jacobian = problem.jacobian(unknowns)
        unknowns = unknowns - np.linalg.solve(jacobian, residuals)
        residuals = problem.residuals(unknowns)
        best = min(best, (float(np.abs(residuals).max()), unknowns), key=lambda each: each[0])
        if best[0] < AT_THE_END:
            break
    if best[0] > most:
        raise SolverError("not_converged", f"a residual of {best[0]:.1g} remains")
    return best[1], best[0]
