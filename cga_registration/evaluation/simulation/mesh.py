"""Worlds of triangles: rays cast into them, and points spread over them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.evaluation.simulation.solids import BALL, BOX, CYLINDER, Solids
from cga_registration.evaluation.simulation.surfaces import BATCH, SKIN, check_samples

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly over [0, 1), however many are taken."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """T triangles, which return a beam from either side."""

    triangles: Array
    """(T, 3, 3) corners."""
    depths: Array
    """(T,) mean depth at which a beam is returned: zero for all but foliage."""
    closed: bool = False
    """Whether they bound solids or the ground, and run anticlockwise as seen from outside."""

    @classmethod
    def from_faces(cls, vertices: ArrayLike, faces: ArrayLike, closed: bool = False) -> Mesh:
        """The mesh of (V, 3) vertices and (T, 3) indices into them."""
        try:
            points, corners = np.asarray(vertices, float), np.asarray(faces)
            corners.astype(float)  # NumPy before 1.24 makes objects of ragged rows
        except (TypeError, ValueError) as error:
            raise CloudError(f"vertices and faces must be arrays of numbers: {error}") from None
        for name, values in (("vertices", points), ("faces", corners)):
            if values.shape[1:] != (3,) or not len(values):
                raise CloudError(f"{name} must have shape (N, 3) with N > 0, not {values.shape}")
        if corners.dtype.kind not in "iu" or corners.min() < 0 or corners.max() >= len(points):
            raise CloudError(f"faces must hold whole numbers from 0 to {len(points) - 1}")
        if not np.isfinite(points[corners]).all():
            raise CloudError("vertices must be finite")
        return cls(points[corners], np.zeros(len(corners)), closed)

    @classmethod
    def from_solids(cls, solids: Solids) -> Mesh:
        """The same solids, with facets in place of curved surfaces."""
        parts = []
        for shape in (BOX, CYLINDER, BALL):
            some, unit = solids.select(solids.shapes == shape), _facets(shape)
            corners = unit @ some.frames[:, None, 1:] + some.frames[:, None, :1]
            mirrored = np.linalg.det(some.frames[:, 1:]) < 0
            corners[mirrored] = corners[mirrored, :, ::-1]
            parts.append(cls(corners.reshape(-1, 3, 3), some.depths.repeat(len(unit)), True))
        return parts[0] + parts[1] + parts[2]

    def __add__(self, other: Mesh) -> Mesh:
        triangles = np.concatenate([self.triangles, other.triangles])
        return Mesh(triangles, np.append(self.depths, other.depths), self.closed and other.closed)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process builds its own tree."""
        return Mesh, (self.triangles, self.depths, self.closed)

    @cached_property
    def _tree(self) -> Any:
        return kernels.Triangles(self.triangles)

    def cast(self, origins: Array, directions: Array, limit: float) -> tuple[Array, Array]:
        """The ranges of (..., 3) rays, or `limit`, and the `depths` of what they met."""
        origins, directions = np.broadcast_arrays(origins, directions)
        ranges, hits = self._tree.cast(origins.reshape(-1, 3), directions.reshape(-1, 3), limit)
        shape = origins.shape[:-1]
        return ranges.reshape(shape), np.append(self.depths, 0.0)[hits].reshape(shape)

    def cast_fans(self, fans: Array, elevations: Array, limit: float) -> tuple[Array, Array]:
        """As `Solids.cast_fans`."""
        weights = np.column_stack([np.cos(elevations), np.sin(elevations)])
        return self.cast(fans[:, :1], weights @ fans[:, 1:], limit)

    def contain(self, points: Array) -> NDArray[np.bool_]:
        """Whether each of (N, 3) points is in a solid or underground. Never, unless `closed`."""
        return self._tree.buried(points) if self.closed else np.zeros(len(points), bool)

    def sample(self, bounds: Array, spacing: float, seed: int) -> Array:
        """(N, 3) points within (2, 3) `bounds`, one to each `spacing` square of open surface."""
        rng = np.random.default_rng(seed)
        start, first, second = self.triangles.transpose(1, 0, 2)
        first, second = first - start, second - start
        normals = np.cross(first, second)
        areas = np.linalg.norm(normals, axis=1) / 2
        normals /= np.maximum(2 * areas, 1e-300)[:, None]
        skins = self.triangles + SKIN * self.closed * normals[:, None]
        seen = ((skins.max(axis=1) >= bounds[0]) & (skins.min(axis=1) <= bounds[1])).all(axis=1)
        shares = areas * seen / spacing**2
        ends = np.cumsum(shares)
        check_samples(ends[-1], spacing)
        parts, phases = [np.empty((0, 3))], rng.random(len(ends))
        for begin in range(0, int(ends[-1]), BATCH):
            index = np.arange(begin, min(begin + BATCH, int(ends[-1])))
            places = index + rng.random(len(index))
            face = np.searchsorted(ends, places)
            out = np.sqrt((ends[face] - places) / shares[face])[:, None]
            across = ((index * GOLDEN + phases[face]) % 1)[:, None]
            points = skins[face, 0] + out * ((1 - across) * first[face] + across * second[face])
            kept = ((points >= bounds[0] - SKIN / 2) & (points <= bounds[1] + SKIN / 2)).all(axis=1)
            kept[kept] = ~self.contain(points[kept])
            parts.append(
                (points - rng.exponential(self.depths[face])[:, None] * normals[face])[kept]
            )
        return np.concatenate(parts)


@cache
def _facets(shape: int) -> Array:
    """(F, 3, 3) triangles of a unit solid, anticlockwise from outside."""
    from scipy.spatial import ConvexHull

    if shape == BALL:
        heights = np.linspace(-1, 1, 42)
        flat = np.sqrt(1 - heights**2) * np.exp(2j * np.pi * GOLDEN * np.arange(len(heights)))
    else:
        round_ring = np.exp(2j * np.pi * np.arange(12) / 12)
        ring = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) if shape == BOX else round_ring
        flat, heights = np.tile(ring, 2), np.repeat([-1.0, 1.0], len(ring))
    points = np.column_stack([flat.real, flat.imag, heights])
    triangles = points[ConvexHull(points).simplices]
    inward = np.linalg.det(triangles) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles
