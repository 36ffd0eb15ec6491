"""Measures a change of pose by how far it moves a scan, so that shifts and turns compare."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import lever, rotations_of, turns_of
from cga_registration.registration.verdict.pair import Pair


class TangentSpace:
    """Six coordinates around a pose between the clouds as given. A unit of any moves the scan's
    surfels by one voxel, as a root mean square."""

    def __init__(self, pair: Pair, pose: Array) -> None:
        self.pose, R = pose, pose[:3, :3]
        self._centre = pair.centre + pair.source.origin
        moments, axes = np.linalg.eigh(np.trace(pair.spread) * np.eye(3) - pair.spread)
        self._scaling = np.zeros((6, 6))
        self._scaling[:3, :3] = np.eye(3) / pair.voxel
        self._scaling[3:, 3:] = (R @ axes * np.sqrt(moments + pair.voxel**2)).T / pair.voxel
        self.from_origin: Array = self._scaling @ lever(R @ self._centre)
        """6x6 from a shift of the source's origin and a turn about the target's axes."""
        self.to_origin: Array = np.asarray(np.linalg.inv(self.from_origin), np.float64)
        self._from_local = self._scaling @ lever(R @ pair.centre)

    def of_poses(self, poses: Array) -> Array:
        """(K, 6) coordinates of (K, 4, 4) poses."""
        gaps = (poses - self.pose)[:, :3]
        turns = turns_of(poses[:, :3, :3] @ self.pose[:3, :3].T)
        return np.hstack([gaps[..., :3] @ self._centre + gaps[..., 3], turns]) @ self._scaling.T

    def of_twists(self, twists: Array) -> Array:
        """(F, 6) orthonormal rows that span the twists of a `Degeneracy`."""
        return np.linalg.qr(self._from_local @ twists.T)[0].T if len(twists) else twists

    def of_covariance(self, covariance: Array) -> Array:
        """A covariance in the order of a Result's, in these coordinates."""
        return self.from_origin @ covariance @ self.from_origin.T

    def poses(self, coordinates: Array) -> Array:
        """The reverse of `of_poses`."""
        twists = np.asarray(np.linalg.solve(self._scaling, coordinates.T).T, np.float64)
        poses = np.tile(self.pose, (len(twists), 1, 1))
        poses[:, :3, :3] = rotations_of(twists[:, 3:]) @ self.pose[:3, :3]
        poses[:, :3, 3] += twists[:, :3] - (poses - self.pose)[:, :3, :3] @ self._centre
        return poses


def joined(rows: Array, others: Array) -> Array:
    """Orthonormal rows, and those of `others` that they do not mostly span."""
    if not len(others):
        return rows
    _, lengths, more = np.linalg.svd(others - others @ rows.T @ rows)
    return np.vstack([rows, more[: np.count_nonzero(lengths > 0.5)]])
