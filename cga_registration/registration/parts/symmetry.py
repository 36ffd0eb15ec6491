"""The motions that lay a part on itself. Poses that differ by one look the same."""

from __future__ import annotations

import math
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.poses import inverse, turns_about
from cga_registration.registration.parts.part import DISTINCT, Part
from cga_registration.registration.surfaces.target import Target

DEPTH = 0.8
"""Voxels, or 2% of the diameter. Shallower features do not break a symmetry."""
EXACT = 0.015
"""Nor do features with less than this share of the surface."""
NEARLY = 0.25
"""A motion that moves less than this share off the surface gives a rival worth weighing."""
TRIED = 300
"""Random turns from which symmetries are sought: one is then within about 25° of each."""
MOST_LISTED, MOST_NEARLY = 60, 12


class Symmetries:
    """Of one part, as 4x4 motions of its local frame."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._probes = part.surfels[:: len(part.surfels) // 1000 + 1]

    @classmethod
    def of(cls, target: Target) -> Symmetries:
        """The target's, which are found when first needed."""
        return target.pyramid.part("symmetries", 0, lambda: cls(Part.of(target)))

    @property
    def listed(self) -> Array:
        """(S, 4, 4), the identity first. Of a round part's, only a sample."""
        return self._found[0]

    @property
    def nearly(self) -> Array:
        """(S, 4, 4) that only a handle, a hole or the like keeps from being symmetries."""
        return self._found[1]

    @cached_property
    def _found(self) -> tuple[Array, Array]:
        part = self._part
        turns = np.tile(np.eye(4), (TRIED, 1, 1))
        quaternions = np.random.default_rng(0).normal(size=(TRIED, 4))
        turns[:, :3, :3] = Rotation.from_quat(quaternions).as_matrix()
        turns[:, :3, 3] = part.centre - turns[:, :3, :3] @ part.centre
        axes, angles = np.linalg.eigh(part.spread)[1].T, math.pi / np.array([1, 1.5, 2, 2.5, 3])
        turns = np.concatenate([turns_about(part.centre, axes, angles), turns])
        few = self._probes[::10]
        turns = kernels.refine(part.coarse, few, turns, 10, 0.8, 0.03, part.threads)[0]
        near = kernels.correspondences(part.surface, few, turns, part.threads)[0] < 2
        turns = np.concatenate([np.eye(4)[None], turns[near.mean(axis=1) > 1 - NEARLY]])
        turns = self._snapped(turns[np.unique(part.groups(turns, DISTINCT))][: 2 * MOST_LISTED])
        turns[0] = np.eye(4)
        turns = turns[np.unique(part.groups(turns, DISTINCT))]
        off = self._off(turns)
        off[0] = 0
        turns, off = turns[np.argsort(off, kind="stable")], np.sort(off)
        return turns[off < EXACT][:MOST_LISTED], turns[(off >= EXACT) & (off < NEARLY)][
            :MOST_NEARLY
        ]

    def equate(self, pose: Array, others: Array, tolerance: float) -> np.ndarray:
        """Which of (K, 4, 4) poses are `pose` but for a motion that keeps all of the surface in
        place, except the share `tolerance`."""
        between = inverse(pose) @ others
        snapped = self._snapped(between)
        close = np.diag(self._part.apart(between, snapped)) < DISTINCT
        # On a ball, nothing keeps a motion from drifting as it snaps.
        return (close & (self._off(snapped) < max(tolerance, EXACT))) | (self._off(between) < EXACT)

    def nearest(self, pose: Array, reference: Array) -> Array:
        """Of the poses equivalent to `pose`, the one that is turned most like `reference`."""
        if len(self.listed) == 1:
            return pose
        wanted, centre = inverse(pose) @ reference, self._part.centre
        wanted[:3, 3] = centre - wanted[:3, :3] @ centre
        free = self._snapped(wanted[None])
        turns = np.concatenate([self.listed, free[self._off(free) < EXACT]])
        return pose @ turns[self._part.apart(turns, wanted[None]).argmin()]

    def _snapped(self, motions: Array) -> Array:
        part = self._part
        return kernels.refine(part.surface, self._probes, motions, 12, 0.8, 0.01, part.threads)[0]

    def _off(self, motions: Array) -> Array:
        part = self._part
        distance, residual = kernels.correspondences(
            part.surface, self._probes, motions, part.threads
        )[:2]
        return ((distance > 1.5) | (np.abs(residual) > DEPTH)).mean(axis=1)
