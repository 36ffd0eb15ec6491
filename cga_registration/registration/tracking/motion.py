"""A sensor's recent motion, continued at constant velocity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.poses import cross_matrix, inverse, turns_about

SPEED, ACCELERATION = 0.6, 0.15
"""Standard deviations of an unknown motion, in extents and seconds. An extent is the size of what
the sensor sees: things move faster on roads than in rooms, whatever the unit."""
SHORTEST_STEP = 0.04
"""Seconds. Scans closer in time than this say little about the velocity."""


@dataclass(frozen=True)
class Velocity:
    """Metres and radians per second, constant in the sensor's own frame: a screw motion."""

    linear: Array
    angular: Array

    @classmethod
    def between(cls, earlier: Array, later: Array, seconds: float) -> Velocity:
        """The velocity that leads from one 4x4 pose to another."""
        step = inverse(earlier) @ later
        R = step[:3, :3]
        sines = (R - R.T)[[2, 0, 1], [1, 2, 0]] / 2
        sine = np.linalg.norm(sines)
        turn = sines * (np.arctan2(sine, (np.trace(R) - 1) / 2) / sine if sine > 1e-12 else 1.0)
        return cls(np.linalg.solve(_sweep(turn), step[:3, 3]) / seconds, turn / seconds)

    def over(self, seconds: float) -> Array:
        """The 4x4 of the sensor after `seconds`, in its present frame."""
        turn = self.angular * seconds
        angle = np.linalg.norm(turn)
        step = turns_about(np.zeros(3), turn[None] / (angle or 1.0), np.array([angle]))[0]
        step[:3, 3] = _sweep(turn) @ self.linear * seconds
        return step

    def at(self, mounting: Array) -> Velocity:
        """The velocity of a frame that is fixed at this pose in the moving one."""
        linear = self.linear + cross_matrix(self.angular) @ mounting[:3, 3]
        return Velocity(linear @ mounting[:3, :3], self.angular @ mounting[:3, :3])

    def deskewed(self, points: Points, times: Array) -> Points:
        """Move (N, 3) points, each measured at its own time, into the frame at time 0."""
        # The motion's series to third order is exact to 1e-4 for a turn of 12° within a scan.
        cross = cross_matrix(self.angular).astype(points.dtype)
        columns, seconds = np.ascontiguousarray(points.T), times.astype(points.dtype)
        term = np.einsum("ij,jn->in", cross, columns) + self.linear[:, None].astype(points.dtype)
        term *= seconds
        out = columns + term
        for order in (2, 3):
            term = np.einsum("ij,jn->in", cross / order, term)
            term *= seconds
            out += term
        return out.T


def _sweep(turn: Array) -> Array:
    """The mean of the rotations along a turn, which bends a straight step into an arc."""
    angle, cross = np.linalg.norm(turn), cross_matrix(turn)
    if angle < 1e-4:
        return np.eye(3) + cross / 2
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * cross @ cross
