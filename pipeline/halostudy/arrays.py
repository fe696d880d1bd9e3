"""Array types shared by every layer."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def norms(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis; quicker than `np.linalg.norm` on small arrays."""
    lengths: Floats = np.sqrt(np.vecdot(vectors, vectors))
    return lengths
