"""Checking and factoring a covariance matrix whose entries differ in scale."""

import numpy as np

from halostudy.common.arrays import Floats

ROUNDING = 1e-6
"""Of a correlation: what printing the matrix to some seven digits may have done."""


def _correlations(covariance: Floats) -> tuple[Floats, Floats]:
    sigmas = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(sigmas > 0.0, sigmas, 1e-30)
    return covariance / np.outer(scales, scales), sigmas


def check_covariance(covariance: Floats) -> None:
    """Raise `ValueError`, with the remedy, unless it is one."""
    correlations, _ = _correlations(covariance)
    skew = np.abs(correlations - correlations.T)
    if skew.max() > ROUNDING:
        row, column = np.unravel_index(np.argmax(skew), skew.shape)
        raise ValueError(
            f"the covariance is not symmetric: row {row + 1}, column {column + 1} holds "
            f"{covariance[row, column]:g}, and its mirror image {covariance[column, row]:g}. "
            "Make them equal."
        )
    if np.linalg.eigvalsh(correlations)[0] < -ROUNDING:
        raise ValueError(
            "the covariance is not positive semidefinite. Check that no variance is negative, that "
            "the correlations are consistent, and that it was not rounded too far."
        )


def square_root(covariance: Floats) -> Floats:
    """A matrix that turns standard normal numbers into ones with this covariance."""
    correlations, sigmas = _correlations(covariance)
    values, vectors = np.linalg.eigh(correlations)
    return sigmas[:, None] * (vectors * np.sqrt(values.clip(min=0.0))) @ vectors.T
