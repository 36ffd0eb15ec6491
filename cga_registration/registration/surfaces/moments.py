"""A whole cloud's conformal moments, from one pass over every point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.algebra.points import eigenspheres
from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError

_LAYOUT = np.array(
    [[0, 1, 2, 3, 14], [1, 4, 5, 6, 10], [2, 5, 7, 8, 11], [3, 6, 8, 9, 12], [14, 10, 11, 12, 13]]
)
"""Where each entry of M stands among the kernel's sums, with the sum of |x|² after them."""
_HALVES = np.outer([1, 1, 1, 1, 0.5], [1, 1, 1, 1, 0.5])


@dataclass(frozen=True)
class Summary:
    """M = mean(c cᵀ) of the points, taken about their centroid and in units of `size`."""

    count: int
    centroid: Array
    size: float
    """Root mean square distance from the centroid."""
    moments: Array

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenspheres, in the same frame and units."""
        return eigenspheres(self.moments)


def summarise(points: Points, sigma: float = 0.0, threads: int = 0) -> Summary:
    """Sum over the measured points, and take out Gaussian noise of `sigma` on each coordinate."""
    few = kernels.sample_points(points, 15)
    if not len(few):
        raise CloudError("the cloud has no point that is finite and not (0, 0, 0)")
    origin = np.sort(few, axis=0)[len(few) // 2]  # far from it, fourth powers would lose the shape
    sums = kernels.conformal_sums(points, origin, threads)
    count = max(int(sums[0]), 1)
    moments = np.append(sums, sums[4] + sums[7] + sums[9])[_LAYOUT] * _HALVES / count
    mean = moments[0, 1:4]
    shift = np.eye(5)
    shift[1:4, 0], shift[4, 1:4], shift[4, 0] = -mean, -mean, mean @ mean / 2
    moments = _without_noise(shift @ moments @ shift.T, sigma**2)
    size = math.sqrt(max(2 * moments[0, 4], 0.0)) or 1.0
    units = size ** -np.array([0.0, 1, 1, 1, 2])
    return Summary(count, origin + mean, size, moments * np.outer(units, units))


def _without_noise(moments: Array, variance: float) -> Array:
    """Noise adds σ² to each variance, and 10 σ² |x|² + 15 σ⁴ to |x|⁴. Odd moments keep."""
    moments[1:4, 1:4] -= variance * np.eye(3)
    moments[0, 4] = moments[4, 0] = moments[0, 4] - 1.5 * variance
    moments[4, 4] -= 5 * variance * moments[0, 4] + 3.75 * variance**2
    return moments
