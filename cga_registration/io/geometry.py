"""What a cloud or mesh file holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.design import visible_points
from cga_registration.io.elements import Elements
from cga_registration.io.mesh import Indices, sample_count, sample_triangles, triangles_of
from cga_registration.io.units import DEGREE, NO_LENGTHS, Unit

SPACING = 0.1
"""Metres between the points of a large mesh whose unit is known: as in a LiDAR's map."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """The contents of a file."""

    format: str
    points: Array
    """(N, 3) as stored, finite or not."""
    fields: tuple[str, ...] = ("x", "y", "z")
    """The names of what is stored for each point."""
    corners: NDArray[Any] | None = None
    """Indices into `points` of the corners of all faces, face after face."""
    sides: Indices | None = None
    """(F,) number of corners of each face."""
    unit: Unit | None = None
    """Of x and y, if the file declares one."""
    height_unit: Unit | None = None
    """Of z, if the file declares one."""
    notes: tuple[str, ...] = ()
    """What was left out or assumed, each as a clause about the file."""
    elements: Elements | None = None
    """Of a designed model, whose faces are all triangles."""

    @classmethod
    def of_triangles(
        cls,
        format: str,
        triangles: Array,
        elements: Elements,
        unit: Unit,
        notes: Sequence[str] = (),
    ) -> Geometry:
        """A designed model, from (T, 3, 3) corners."""
        if not np.isfinite(triangles).all():
            raise FormatError("one of its vertices is not finite")
        faces = np.arange(3 * len(triangles)), np.full(len(triangles), 3)
        points = triangles.reshape(-1, 3)
        return cls(format, points, cls.fields, *faces, unit, None, tuple(notes), elements)

    @property
    def faces(self) -> int:
        """0 for a cloud."""
        return 0 if self.sides is None else len(self.sides)

    def warnings(self, name: object) -> list[str]:
        """The notes as sentences about the file of this name."""
        return [f"{name}: {note}." for note in self.notes]

    def finite_points(self) -> Array:
        """(N, 3) stored points, without those that hold NaN or Inf. There must be some."""
        if not len(self.points):
            raise FormatError("it has no points")
        with np.errstate(all="ignore"):
            if np.isfinite(self.points.sum()):
                return self.points
        finite = np.isfinite(self.points).all(axis=1)
        if not finite.any():
            raise FormatError(f"none of its {len(self.points):,} points is finite")
        return self.points[finite]

    def surface_points(self, spacing: float = 0.0) -> Array:
        """(N, 3) points spread evenly over the faces, the same each time, or a cloud's own.

        They are at most about `spacing` apart, in the file's unit. 0 leaves that to the unit.
        """
        if not self.faces:
            return self.in_one_unit(self.finite_points())
        spacing = spacing or (SPACING / self.unit.metres if self.unit else 0.0)
        triangles = self.triangles()
        if self.elements:
            return visible_points(triangles, self.elements, spacing)
        return sample_triangles(triangles, sample_count(triangles, spacing))[0]

    def triangles(self) -> Array:
        """(T, 3, 3) corners of a mesh."""
        assert self.corners is not None and self.sides is not None
        if not ((self.corners >= 0) & (self.corners < len(self.points))).all():
            raise FormatError(f"a face uses a vertex that is not among its {len(self.points):,}")
        return triangles_of(self.points, self.corners.astype(np.int64), self.sides)

    def in_one_unit(self, points: Array) -> Array:
        """Some of the points, with z in the unit of x and y, which must be a length."""
        if self.unit is DEGREE:
            raise FormatError(NO_LENGTHS)
        if self.unit is None or self.height_unit in (None, self.unit):
            return points
        assert self.height_unit is not None
        return points * (1.0, 1.0, self.height_unit.metres / self.unit.metres)


def stack_columns(columns: Sequence[NDArray[Any]]) -> Array:
    """(N, C) float64 from columns of any type, such as x, y and z, with no other copy."""
    points = np.empty((*columns[0].shape, len(columns)))
    with np.errstate(all="ignore"):  # signalling NaNs
        for axis, column in enumerate(columns):
            points[..., axis] = column
    return points.reshape(-1, len(columns))


def xyz_positions(names: Sequence[str]) -> list[int]:
    """Where x, y and z are among the names that a header declares."""
    lower = [name.lower() for name in names]
    for axis in "xyz":
        if lower.count(axis) != 1:
            listed = " ".join(names)[:200]
            raise FormatError(f"it must have one field named {axis}, but has {listed!r}")
    return [lower.index(axis) for axis in "xyz"]
