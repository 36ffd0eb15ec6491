"""Compares two clouds as densities, which works where noise has left no surface to compare."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.registration.surfaces.cloud import Cloud

MOST_POINTS, FEW_POINTS = 32768, 1024
"""Points of each cloud for a careful comparison, and of the source for sorting many poses."""
CELLS_PER_EDGE = 32
LEAST_BLUR, MOST_BLUR = 0.005, 0.2
"""Shares of a cloud's variance. A smaller excess is chance, and a larger one is not noise."""
COARSER = 1.5
"""Cells of this many times the scale scatter less. A small cloud has too few for that."""
BOX_RADII = 3.0
"""The box reaches this many of the target's radii from its centre. Only outliers lie beyond."""


class Density:
    """A histogram of the target, to which moved samples of the source are compared."""

    def __init__(self, source: Cloud, target: Cloud, threads: int, blur: bool = True) -> None:
        """With `blur`, a larger spread of one cloud is taken for noise, and given to the other."""
        self._source_centre = source.centre
        ours, theirs = (_sample(cloud) for cloud in (source, target))
        # Over every point: the variances of two samples would differ by chance.
        spreads = [cloud.summary(0.0, threads).size ** 2 / 3 for cloud in (source, target)]
        if blur:
            ours, theirs = _equally_noisy(ours, theirs, spreads)
        coarser = COARSER if len(target.sample) > FEW_POINTS else 1.0
        self._cell = max(target.scale * coarser, 2 * BOX_RADII * target.radius / CELLS_PER_EDGE)
        self._corner = target.centre - self._cell * (CELLS_PER_EDGE / 2 + 0.31)
        self._points = ours
        offset = np.eye(4)
        offset[:3, 3] = target.centre
        counts = np.bincount(self._cells(theirs, offset[None])[0], minlength=_OUTSIDE + 1)
        occupied = np.flatnonzero(counts[:_OUTSIDE])
        self.bins = max(len(occupied), 1)
        self._roots = np.sqrt(counts[occupied] / max(counts[occupied].sum(), 1))
        self._numbers = np.full(_OUTSIDE + 1, len(occupied))  # then come empty cells, and outside
        self._numbers[occupied], self._numbers[_OUTSIDE] = range(len(occupied)), len(occupied) + 1
        self._chance = self.bins / 8 * (1 / ours.shape[1] + 1 / theirs.shape[1])

    def misfits(self, poses: Array, roughly: bool = False) -> Array:
        """For (K, 4, 4) poses: the squared Hellinger distance between the two histograms.

        It is in units of what two independent samples of one density show by chance. A `roughly`
        measured one is larger, and serves only to sort poses.
        """
        points = self._points[:, :: self._points.shape[1] // FEW_POINTS + 1 if roughly else 1]
        centred = poses.copy()
        centred[:, :3, 3] += poses[:, :3, :3] @ self._source_centre
        width = len(self._roots) + 2
        numbers = (
            self._numbers[self._cells(points, centred)] + width * np.arange(len(poses))[:, None]
        )
        counts = np.bincount(numbers.ravel(), minlength=width * len(poses)).reshape(-1, width)
        # A tenth of the source may be outliers. More points outside the box count as misfit.
        inside = np.maximum(counts[:, :-1].sum(axis=1), 0.9 * points.shape[1])
        overlap = np.einsum("kb,b->k", np.sqrt(counts[:, :-2] / inside[:, None]), self._roots)
        return np.maximum(1 - overlap, 0) / self._chance

    def separation(self, best: float, rival: float) -> float:
        """From 0 to 1: how clearly one misfit beats another, beyond their scatter."""
        return max(rival - best, 0.0) / (rival + 4 * math.sqrt(2 / self.bins))

    def _cells(self, columns: Floats, poses: Array) -> np.ndarray:
        turns = (poses[:, :3, :3] / self._cell).astype(np.float32)
        shifts = ((poses[:, :3, 3] - self._corner) / self._cell).astype(np.float32)
        places = np.einsum("kij,jn->kin", turns, columns) + shifts[:, :, None]
        inside = ((places >= 0) & (places < CELLS_PER_EDGE)).all(axis=1)
        x, y, z = places.clip(0, CELLS_PER_EDGE).astype(np.int32).transpose(1, 0, 2)
        return np.where(inside, (x * CELLS_PER_EDGE + y) * CELLS_PER_EDGE + z, _OUTSIDE)


_OUTSIDE = CELLS_PER_EDGE**3


def _equally_noisy(first: Floats, second: Floats, spreads: list[float]) -> tuple[Floats, Floats]:
    """Blur the tighter cloud by the noise that would explain the other's larger spread."""
    excess = abs(spreads[0] - spreads[1])
    if not LEAST_BLUR * min(spreads) < excess < MOST_BLUR * min(spreads):
        return first, second
    tighter = first if spreads[0] < spreads[1] else second
    tighter += np.random.default_rng(0).normal(0, math.sqrt(excess), tighter.shape)
    return first, second


def _sample(cloud: Cloud) -> Floats:
    """(3, N) points relative to the cloud's centre."""
    points = kernels.sample_points(cloud.points, MOST_POINTS) - cloud.centre
    return np.ascontiguousarray(points.T.clip(-1e30, 1e30), dtype=np.float32)
