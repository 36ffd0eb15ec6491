"""Regional eigenmultivectors: describe regions by their spectra, match them, propose motors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.algebra.points import motors_from_points
from cga_registration.arrays import Array, Floats

# Lengths are in keypoint spacings.
RADII = (1.7, 3.0, 5.3)
"""Smaller regions hold too few voxels for a spectrum; larger ones outgrow the overlap."""
LEAST_WEIGHT = 2.0
"""A keypoint whose smallest region weighs less, about four voxels, is an outlier."""
LENGTH_TOLERANCE = 0.7
"""Keypoints of two clouds never coincide, so matched distances differ by about this much."""
COSINE_TOLERANCE = 0.25
"""The same for the cosines between normals and the steps from one keypoint to another."""
DESCRIPTOR_SIZE = 16
"""Directions of the whitened invariants that are kept. The kernel is built for this number."""
MOST_MATCHES = 8000
"""Bounds the consistency search, which is quadratic in the matches."""
LEAVES_PER_NEIGHBOUR = 12
"""Leaves of the descriptor tree that are searched, however large it is."""
SETS, SET_SIZE = 24, 32
"""How many consistent sets are grown, and to how many matches."""


@dataclass(frozen=True)
class Regions:
    """The regions of one cloud at one scale. Adjacent rows are mostly neighbours in space."""

    frames: Floats
    """(K, 6) keypoints and the normals of their regions."""
    features: Floats
    """(K, 32) numbers that no rigid motion changes."""
    spacing: float


def describe(points: Floats, keypoints: Floats, spacing: float, threads: int) -> Regions:
    """Describe the regions of `points` around keypoints that lie about `spacing` apart."""
    radii = [radius * spacing for radius in RADII]
    frames, features = kernels.describe(points, keypoints, radii, LEAST_WEIGHT, threads)
    return Regions(frames, features, spacing)


class RegionIndex:
    """A target's regions, under a metric that is learnt from the target alone."""

    def __init__(self, regions: Regions) -> None:
        self.frames = regions.frames
        self.matcher = kernels.Matcher(regions.features, _whitening(regions))

    def arrays(self) -> tuple[NDArray[Any], ...]:
        """All that it holds."""
        return self.frames, *self.matcher.arrays()

    @classmethod
    def restore(cls, arrays: tuple[NDArray[Any], ...]) -> RegionIndex:
        """The same again, on such arrays where they lie."""
        index = cls.__new__(cls)
        index.frames, index.matcher = arrays[0], kernels.Matcher.restore(arrays[1:])
        if index.frames.shape[1:] != (6,) or index.matcher.rows_needed() > len(index.frames):
            raise ValueError("the regions and their tree do not fit together")
        return index

    def poses(
        self, source: Regions, effort: int, threads: int, hurried: bool = False
    ) -> tuple[Array, Array]:
        """(K, 4, 4) poses and the votes of the matches, most first. `effort` counts from 1. If
        `hurried`, half as many matches are compared, in a quarter of the time."""
        ours, theirs = self._matches(source, effort, threads, MOST_MATCHES // (1 + hurried))
        tolerance = LENGTH_TOLERANCE * source.spacing
        sets = kernels.consistent_sets(
            ours, theirs, tolerance, COSINE_TOLERANCE, SETS * effort, SET_SIZE, threads
        )
        sets = sets[sets[:, 3] >= 0]
        followers, sets = sets[:, 0], sets[:, 1:]
        if not len(sets):
            return np.empty((0, 4, 4)), np.empty(0)
        weights = (sets >= 0).astype(np.float64)
        a, b = (side[:, :3].astype(np.float64)[sets] for side in (ours, theirs))
        poses = motors_from_points(a, b, weights)
        # A mirror image keeps distances too, but no motor fits it.
        misses = a @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3] - b
        closeness = 1 - np.einsum("kni,kni->kn", misses, misses) / (2 * tolerance) ** 2
        votes = followers * (weights * closeness.clip(0)).sum(axis=1) / weights.sum(axis=1)
        order = np.argsort(-votes, kind="stable")
        return poses[order], votes[order]

    def _matches(
        self, source: Regions, effort: int, threads: int, most: int = MOST_MATCHES
    ) -> tuple[Floats, Floats]:
        """Rows of source frames and of the target frames that resemble them."""
        # A larger target holds more look-alikes, so the right one comes later in the list.
        larger = len(self.frames) > 4 * len(source.frames)
        count = effort * (2 if larger else 1)
        stride = len(source.frames) * count // (4 * most) + 1
        ours, theirs, distances = self._nearest(source, stride, count, threads)
        if len(distances) <= most:
            return ours, theirs
        best = np.sort(np.argsort(distances, kind="stable")[:most])
        return ours[best], theirs[best]

    def _nearest(
        self, source: Regions, stride: int, count: int, threads: int
    ) -> tuple[Floats, Floats, Floats]:
        rows, distances = self.matcher.nearest(
            source.features[::stride], count, LEAVES_PER_NEIGHBOUR * count, threads
        )
        found = np.flatnonzero(rows >= 0)
        ours, theirs = source.frames[found // count * stride], self.frames[rows.ravel()[found]]
        return ours, theirs, distances.ravel()[found]


def _whitening(regions: Regions) -> Array:
    """(32, 16): the directions in which regions differ most, in units of how neighbours differ.

    A right match is a neighbour of the true place, so the change between neighbours is the noise.
    """
    size = regions.features.shape[1]
    rows = np.arange(0, len(regions.frames) - 1, len(regions.frames) // 1024 + 1)
    if len(rows) < 2:
        return np.eye(size, DESCRIPTOR_SIZE)
    features = regions.features[rows]
    steps = regions.frames[rows + 1, :3] - regions.frames[rows, :3]
    adjacent = np.einsum("ki,ki->k", steps, steps) < (1.2 * regions.spacing) ** 2
    total = _scatter(features - features.mean(axis=0)) / len(rows)
    noise = _scatter(regions.features[rows[adjacent] + 1] - features[adjacent])
    unit = 1 / np.sqrt(np.diag(total) + 1e-6)
    total, noise = (matrix * np.outer(unit, unit) for matrix in (total, noise))
    # Half of the noise is taken to be even: occlusion and sampling change every invariant.
    root = np.linalg.cholesky(noise * size / (np.trace(noise) + 1e-9) + np.eye(size))
    white = np.linalg.inv(root)
    directions = np.linalg.svd(white @ total @ white.T)[0]  # eigh would wake BLAS threads
    return unit[:, None] * (white.T @ directions[:, :DESCRIPTOR_SIZE])


def _scatter(rows: Floats) -> Array:
    """rowsᵀ rows, in blocks too small for BLAS to wake threads that would fight the kernels'."""
    total = np.zeros((rows.shape[1],) * 2)
    for start in range(0, len(rows), 192):
        total += rows[start : start + 192].T @ rows[start : start + 192]
    return total
