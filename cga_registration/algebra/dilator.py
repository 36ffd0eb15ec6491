"""Changes of scale as multivectors, and the similarities that they make with motors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.algebra.coefficients import coefficients
from cga_registration.algebra.conformal import INFINITY, ORIGIN
from cga_registration.algebra.motor import Motor
from cga_registration.algebra.multivector import Multivector
from cga_registration.arrays import Array
from cga_registration.errors import CloudError


@dataclass(frozen=True)
class Dilator:
    """D = exp(ln(scale) e_o ∧ e_inf / 2), which scales space about the origin. `@` composes.

    It takes the point c(x) to c(scale x) / scale: the same point, with another weight.
    """

    scale: float

    def __post_init__(self) -> None:
        if not 0 < self.scale < math.inf:
            raise CloudError(f"a dilator needs a positive, finite scale, not {self.scale!r}")

    @property
    def multivector(self) -> Multivector:
        """D."""
        half = math.log(self.scale) / 2
        return math.cosh(half) + math.sinh(half) * (ORIGIN ^ INFINITY)

    def apply(self, batch: Multivector) -> Multivector:
        """D X D†, by way of the coefficients, which lose no digits however large the scale."""
        first, second, third, fourth = coefficients(batch)
        rest = (ORIGIN ^ INFINITY) * third + fourth
        return (ORIGIN ^ first) / self.scale + (INFINITY ^ second) * self.scale + rest

    def inverse(self) -> Dilator:
        """The scaling back."""
        return Dilator(1 / self.scale)

    def __matmul__(self, first: Dilator) -> Dilator:
        return Dilator(self.scale * first.scale)


@dataclass(frozen=True, eq=False)
class Similarity:
    """V = U D: a scaling about the origin, and then a rigid motion."""

    motor: Motor
    dilator: Dilator

    @property
    def multivector(self) -> Multivector:
        """V."""
        return self.motor.multivector * self.dilator.multivector

    def as_matrix(self) -> Array:
        """The 4x4 that moves points alike."""
        return self.motor.as_matrix() @ np.diag([*[self.dilator.scale] * 3, 1.0])

    def apply(self, batch: Multivector) -> Multivector:
        """V X V†."""
        return self.motor.apply(self.dilator.apply(batch))
