"""A limit on the direction of every impulse."""

from dataclasses import dataclass

import numpy as np

from halostudy.arrays import Floats, norms


@dataclass(frozen=True)
class Cone:
    """Directions within an angle of an axis. Up to a right angle it is convex, as is needed."""

    axis: tuple[float, float, float]
    """Of unit length."""
    half_angle_rad: float

    def angles(self, vectors: Floats) -> Floats:
        """From the axis."""
        return np.arctan2(norms(self._across(vectors)), vectors @ self.axis)

    def onto_surface(self, vectors: Floats) -> Floats:
        """Unit vectors on the cone's surface, each on the side where its vector is."""
        across = self._across(vectors)
        across /= np.maximum(norms(across), 1e-300)[..., None]
        return (
            np.cos(self.half_angle_rad) * np.array(self.axis) + np.sin(self.half_angle_rad) * across
        )

    def project(self, vectors: Floats) -> Floats:
        """The nearest vectors within the cone. Of a primer, it is the part that can be used."""
        surface = self.onto_surface(vectors)
        outside = surface * np.vecdot(surface, vectors).clip(min=0.0)[..., None]
        return np.where((self.angles(vectors) > self.half_angle_rad)[..., None], outside, vectors)

    def _across(self, vectors: Floats) -> Floats:
        return vectors - np.multiply.outer(vectors @ self.axis, self.axis)
