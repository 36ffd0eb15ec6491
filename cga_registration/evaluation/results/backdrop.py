"""A bounded sample of the map, to draw the trajectory on."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.poses import moved
from cga_registration.registration.inputs import usable

CAPACITY = 400_000
"""Points kept: about one for each pixel of the picture."""
REACH = 120.0
"""Metres around a track that a picture may show."""


def surroundings(points: Points, track: Array) -> Points:
    """The points around an (N, 2) track, so that a short drive in a large map keeps its detail."""
    if not len(track):
        return points
    low, high = track.min(axis=0), track.max(axis=0)
    reach = REACH + (high - low).max()
    return points[((points[:, :2] > low - reach) & (points[:, :2] < high + reach)).all(axis=1)]


class Backdrop:
    """An even sample of all the clouds added to it."""

    def __init__(self) -> None:
        self._parts: list[Array] = [np.empty((0, 3))]
        self._count, self._share = 0, 1.0
        self._rng = np.random.default_rng(0)

    def add(self, points: Points, pose: Array | None = None) -> None:
        """Add a cloud, moved by `pose`."""
        while self._count + self._share * len(points) > CAPACITY:
            kept = self.points()
            self._parts = [kept[self._rng.random(len(kept)) < 0.5]]
            self._count, self._share = len(self._parts[0]), self._share / 2
        if self._share < 1:
            points = points[self._rng.integers(len(points), size=int(self._share * len(points)))]
        sample = np.asarray(points, float)
        sample = sample[usable(sample)]
        if len(sample):
            self._parts.append(sample if pose is None else moved(pose, sample))
            self._count += len(sample)

    def points(self) -> Array:
        """The (N, 3) sample."""
        return np.concatenate(self._parts)
