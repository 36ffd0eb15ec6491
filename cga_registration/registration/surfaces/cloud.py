"""A raw cloud, with the place and the scale that a sample of it shows."""

from __future__ import annotations

import copy
import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.registration.surfaces.moments import Summary, summarise

LEAST_POINTS = 3
"""Fewer cannot fix a pose."""
SAMPLE_POINTS = 2048
POINTS_PER_CELL = 4
"""A cloud's scale is the cell size at which its sample has this many points per occupied cell."""
FINEST_CUT = 1000
"""Bounds the scale of a cloud that repeats a few points, as a share of its radius."""
FLAT = 1e-3
"""A cloud is flat if its thickness is below this share of its radius."""


class Cloud:
    """Points as given, outliers and missing returns included. `name` is for messages."""

    def __init__(self, points: Points, name: str, given: int | None = None) -> None:
        self.points = points
        self.name = name
        self.given = len(points) if given is None else given
        """How many points there were before any were dropped."""
        sample = kernels.sample_points(points, SAMPLE_POINTS)
        if len(sample) < SAMPLE_POINTS // 2 < len(points):  # mostly missing returns
            runs = SAMPLE_POINTS**2 // max(len(sample), 1)
            sample = kernels.sample_points(kernels.sample_points(points, runs), SAMPLE_POINTS)
        if len(sample) < LEAST_POINTS:
            raise CloudError(
                f"the {name} cloud has {len(sample)} usable points of {self.given}, and needs "
                f"{LEAST_POINTS}: points that are not finite, (0, 0, 0) or out of range are dropped"
            )
        self.sample: Array = sample
        self._summaries: dict[float, Summary] = {}
        few = sample[:: len(sample) // 256 + 1]
        self.centre: Array = np.sort(few, axis=0)[len(few) // 2]
        """A median point, which outliers do not move."""
        self.radius = float(np.sort(np.abs(few - self.centre).max(axis=1))[len(few) * 3 // 4])
        """Half the edge of a cube around the centre that holds most of the points."""
        self.scale = _cell_size(sample, self.centre, self.radius or 1.0)
        """A cell size that cuts the cloud into about 500 parts, whatever its unit and density."""

    @property
    def is_slice(self) -> bool:
        """Whether it lies in one plane, as a 2D scan does. Flat ground does not: it has noise, and
        the sensor is above it."""
        mean, radius = self.sample.mean(axis=0), self.radius or 1.0
        arms = self.sample - mean
        normal = np.linalg.eigh(np.einsum("ni,nj->ij", arms, arms))[1][:, 0]
        thickness = np.abs(np.einsum("ni,i->n", arms, normal)).max() / radius
        return bool(thickness < FLAT**2 or max(thickness, abs(mean @ normal) / radius) < FLAT)

    def summary(self, sigma: float, threads: int) -> Summary:
        """The conformal moments of every point, less noise of `sigma`."""
        if sigma not in self._summaries:
            self._summaries[sigma] = summarise(self.points, sigma, threads)
        return self._summaries[sigma]

    def deskewed(self, points: Points) -> Cloud:
        """The same cloud with each point moved a little, which leaves its place and scale."""
        cloud = copy.copy(self)
        cloud.points, cloud._summaries = points, {}
        return cloud

    def thinned(self, most: int) -> Cloud:
        """An even sample of up to `most` points."""
        if len(self.points) <= most:
            return self
        return Cloud(kernels.sample_points(self.points, most), self.name)


def _cell_size(sample: Array, centre: Array, radius: float) -> float:
    wanted = max(len(sample) / POINTS_PER_CELL, 2)
    size = radius / 4
    for _ in range(6):
        cells = len(kernels.voxelise(sample, centre - size * 0.37, size)[1])
        excess = max(cells, 1) / wanted
        size *= excess**0.65  # between the laws of a surface and of a sample that saturates
        if abs(math.log(excess)) < 0.15:
            break
    return max(size, radius / FINEST_CUT)
