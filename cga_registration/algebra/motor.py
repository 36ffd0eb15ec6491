"""Rigid motions as multivectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.algebra.coefficients import coefficients
from cga_registration.algebra.conformal import EUCLIDEAN, INFINITY, vectors
from cga_registration.algebra.multivector import Multivector
from cga_registration.algebra.points import eigenrotors
from cga_registration.arrays import Array
from cga_registration.errors import CloudError

ROTOR = [0, 6, 5, 3]
"""The components of a rotor: the scalar, e23, e13 and e12."""
RIGID_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Motor:
    """U = T R, with T = 1 + e_inf t / 2: a turn about the origin and then a shift. `@` composes."""

    multivector: Multivector

    @classmethod
    def from_rotor(cls, rotor: Multivector, translation: ArrayLike = (0, 0, 0)) -> Motor:
        """From a unit rotor of G3 and three numbers."""
        return cls((1 + INFINITY * vectors(translation) / 2) * rotor)

    @classmethod
    def from_translation(cls, translation: ArrayLike) -> Motor:
        """A pure shift."""
        return cls.from_rotor(Multivector.from_components([0], [1.0]), translation)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Motor:
        """From a rigid 4x4."""
        T = np.asarray(matrix, np.float64)
        if T.shape != (4, 4) or not np.isfinite(T).all():
            raise CloudError("a motor needs a finite 4x4 matrix")
        wxyz = eigenrotors(np.eye(3), T[:3, :3].T)[0]
        motor = cls.from_rotor(Multivector.from_components(ROTOR, wxyz * (1, -1, 1, -1)), T[:3, 3])
        if not np.allclose(motor.as_matrix(), T, RIGID_TOLERANCE, RIGID_TOLERANCE):
            raise CloudError("a motor needs a rigid matrix: a rotation and a translation")
        return motor

    @property
    def rotor(self) -> Multivector:
        """R."""
        return coefficients(self.multivector).fourth

    @property
    def translation(self) -> Array:
        """t, as three numbers."""
        return 2 * (coefficients(self.multivector).second * ~self.rotor).values[EUCLIDEAN]

    def as_matrix(self) -> Array:
        """The 4x4 that moves points alike."""
        T, rotor = np.eye(4), self.rotor
        T[:3, :3] = (rotor * vectors(np.eye(3)) * ~rotor).values[:, EUCLIDEAN].T
        T[:3, 3] = self.translation
        return T

    def apply(self, batch: Multivector) -> Multivector:
        """U X U†."""
        # Grade by grade, so that the rounding of a long shift cannot leak into other grades.
        parts = [(self.multivector * batch.grade(k) * ~self.multivector).grade(k) for k in range(6)]
        return sum(parts[1:], parts[0])

    def inverse(self) -> Motor:
        """The motion back."""
        return Motor(~self.multivector)

    def __matmul__(self, first: Motor) -> Motor:
        return Motor(self.multivector * first.multivector)
