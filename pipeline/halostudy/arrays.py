"""Array types and helpers shared by every layer."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from halostudy.errors import SolverError

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def norms(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis; quicker than `np.linalg.norm` on small arrays."""
    lengths: Floats = np.sqrt(np.vecdot(vectors, vectors))
    return lengths


@contextmanager
def failing_on_breakdown() -> Iterator[None]:
    """Turn an overflow, a NaN or a singular matrix into the failure of a solver."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SolverError("not_converged", f"the equations broke down: {error}") from error
