"""The solids that scenes are made of: affine images of a unit box, cylinder or ball."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array

BOX, CYLINDER, BALL = range(3)

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Solids:
    """M solids, which may overlap."""

    shapes: NDArray[np.int64]
    """(M,) BOX, CYLINDER or BALL. A cylinder runs along its third axis."""
    frames: Array
    """(M, 4, 3): the centre, then the three half axes."""
    depths: Array
    """(M,) mean depth at which a beam is returned: zero for all but foliage."""

    @cached_property
    def half_sizes(self) -> Array:
        """(M, 3) half edges of the bounding boxes."""
        return np.abs(self.frames[:, 1:]).sum(axis=1)

    def select(self, which: NDArray[Any]) -> Solids:
        """The solids picked by a mask or by indices."""
        return Solids(self.shapes[which], self.frames[which], self.depths[which])

    def near(self, point: Array, distance: float) -> Solids:
        """The solids whose bounding box is within `distance` of a point."""
        gaps = np.maximum(np.abs(self.frames[:, 0] - point) - self.half_sizes, 0.0)
        return self.select(np.einsum("ij,ij->i", gaps, gaps) <= distance**2)

    def grown(self, margin: float) -> Solids:
        """The solids with each half axis longer by `margin`."""
        frames = self.frames.copy()
        frames[:, 1:] *= 1.0 + margin / np.linalg.norm(frames[:, 1:], axis=2, keepdims=True)
        return Solids(self.shapes, frames, self.depths)

    def contain(self, points: Array) -> NDArray[np.bool_]:
        """Whether each of (N, 3) points is strictly inside a solid."""
        return kernels.inside_solids(self.shapes, self.frames, points)

    def cast_fans(self, fans: Array, elevations: Array, limit: float) -> tuple[Array, Array]:
        """(C, B) ranges, or `limit`, and the `depths` of what was met.

        `fans` is (C, 3, 3): the origin, forward and up vectors of each column of B beams.
        """
        near = self.near(fans[0, 0], limit + np.linalg.norm(fans[:, 0] - fans[0, 0], axis=1).max())
        ranges, hits = kernels.cast_rays(near.shapes, near.frames, fans, elevations, limit)
        return ranges, np.append(near.depths, 0.0)[hits]

    def cast(self, origins: Array, directions: Array, limit: float) -> tuple[Array, Array]:
        """The same for (..., 3) rays with unit directions."""
        origins, directions = np.broadcast_arrays(origins, directions)
        across = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=-1)])
        across /= np.linalg.norm(across, axis=-1, keepdims=True)
        fans = np.stack([origins, directions, across], axis=-2).reshape(-1, 3, 3)
        ranges, depths = self.cast_fans(fans, np.zeros(1), limit)
        return ranges.reshape(origins.shape[:-1]), depths.reshape(origins.shape[:-1])


@dataclass(frozen=True)
class Site:
    """A place to build on, with its own origin and heading. Sites of one scene share `built`."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    built: list[tuple[int, list[list[float]], float]] = field(default_factory=list)
    z: float = 0.0

    def at(self, x: float, y: float, yaw: float = 0.0) -> Site:
        """The site at this one's (x, y), turned further by `yaw` radians."""
        east, north, _ = self._turned(x, y, 0.0)
        return Site(self.x + east, self.y + north, self.yaw + yaw, self.built, self.z)

    def raised(self, height: float) -> Site:
        """The site `height` above this one."""
        return replace(self, z=self.z + height)

    def sides(self, length: float, depth: float) -> list[tuple[Site, float]]:
        """The sides of a rectangle from here: a site with the inside on +y, and a length."""
        corners = [(0.0, 0.0, length), (length, 0.0, depth), (length, depth, length)]
        corners.append((0.0, depth, depth))
        return [(self.at(x, y, k * math.pi / 2), side) for k, (x, y, side) in enumerate(corners)]

    def box(self, x: Interval, y: Interval, z: Interval) -> None:
        """Build an upright box between these limits."""
        self._fill(BOX, x, y, z)

    def post(self, x: float, y: float, radius: float, z: Interval) -> None:
        """Build an upright cylinder."""
        self._fill(CYLINDER, (x - radius, x + radius), (y - radius, y + radius), z)

    def foliage(self, x: float, y: float, radius: float, z: Interval) -> None:
        """Build an ellipsoid of leaves, which beams enter by a tenth of its radius."""
        self._fill(BALL, (x - radius, x + radius), (y - radius, y + radius), z, radius / 10)

    def roof(self, x: Interval, y: Interval, eaves: float, rise: float) -> None:
        """Build a pitched roof with its ridge along x: a prism half sunk into the house."""
        length, span = (x[1] - x[0]) / 2, (y[1] - y[0]) / 4
        centre = (sum(x) / 2, sum(y) / 2, eaves)
        self._add(BOX, centre, [(length, 0, 0), (0, span, rise / 2), (0, -span, rise / 2)], 0.0)

    def ramp(self, x: Interval, y: Interval, rise: float, thickness: float) -> None:
        """Build a slab whose top climbs along x, from 0 to `rise`."""
        centre = (sum(x) / 2, sum(y) / 2, (rise - thickness) / 2)
        along, across = ((x[1] - x[0]) / 2, 0, rise / 2), (0, (y[1] - y[0]) / 2, 0)
        self._add(BOX, centre, [along, across, (0, 0, thickness / 2)], 0.0)

    def solids(self) -> Solids:
        """All that has been built."""
        shapes, frames, depths = zip(*self.built, strict=True)
        return Solids(np.array(shapes, np.int64), np.array(frames), np.array(depths))

    def _fill(self, shape: int, x: Interval, y: Interval, z: Interval, depth: float = 0.0) -> None:
        a, b, c = (abs(high - low) / 2 for low, high in (x, y, z))
        centre = (sum(x) / 2, sum(y) / 2, sum(z) / 2)
        self._add(shape, centre, [(a, 0, 0), (0, b, 0), (0, 0, c)], depth)

    def _add(self, shape: int, centre: tuple[float, ...], axes: list[Any], depth: float) -> None:
        east, north, up = self._turned(*centre)
        frame = [
            [self.x + east, self.y + north, self.z + up],
            *(self._turned(*axis) for axis in axes),
        ]
        self.built.append((shape, frame, depth))

    def _turned(self, x: float, y: float, z: float) -> list[float]:
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        return [cosine * x - sine * y, sine * x + cosine * y, z]
