"""Degeneracy: the motions that the overlapping surfaces do not constrain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.poses import cross_matrix, rotations_of
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.score import Score

CONSTRAINT_COSINE = 0.8
"""A surfel constrains a motion only if both clouds give it the same normal, to 37°."""
THIN = 0.25
"""Voxels. A source surfel with no normal, as on a far ring, may use a target plane this thin."""
CONSTRAINT_SLOPE = 0.4
"""Its residual must also change by this share of the cloud's mean displacement, and by more where
the two normals differ. Such surfels are counted, since a sum of squared slopes would let the noise
of many normals pass for a constraint."""
LEAST_CONSTRAINTS = 0.19
"""A motion is constrained by more than this times sqrt(N) of the N inliers."""
RING_CONSTRAINTS = 0.15
"""Added to that scan to scan: the rings of one scanner form the same false planes in both."""
CHANCE = 0.5
"""The expected number of false constraints for each surfel that narrowly misses its plane."""
PUSH = 2.0
"""Voxels by which `confirmed_by_icp` perturbs a pose."""


@dataclass(frozen=True)
class Degeneracy:
    """The unconstrained motions, in the target's axes."""

    twists: Array
    """(F, 6) shifts of the source's local origin and turns, each moving the cloud by its size."""
    description: str
    """The motions in words, for a reason."""
    size: float = 1.0


def find_degeneracy(score: Score, T: Array) -> Degeneracy:
    """The motions about the pose `T` that too few inliers constrain."""
    surfels, (cosine, thickness) = score.sample.surfels, score.correspondences[2:4]
    confirmed = np.where(has_normal(surfels), np.isfinite(thickness), thickness < THIN)
    used = np.flatnonzero(score.inliers & (cosine > CONSTRAINT_COSINE) & confirmed)
    points = T[:3, :3].astype(np.float32) @ surfels[:, :3].take(used, axis=0).T
    normals = score.correspondences[4:].take(used, axis=1)
    return unconstrained_motions(points, normals, cosine.take(used), score.scan_to_scan)


def unconstrained_motions(
    points: Floats,
    normals: Floats,
    cosines: Floats | float,
    scan_to_scan: float,
    misses: Floats | None = None,
) -> Degeneracy:
    """The degeneracy of (3, N) points on planes with (3, N) normals.

    `cosines` say how well the two clouds agree on each normal, and `scan_to_scan` is as in `Score`.
    `misses` are (6, M) points and normals just outside the inlier tolerance. They show how many
    inliers lie on a plane by chance.
    """
    count = points.shape[1]
    centre = points.sum(axis=1) / max(count, 1)
    arms = points - centre[:, None]
    inertia = (arms @ arms.T).astype(np.float64) / max(count, 1)
    size = math.sqrt(np.trace(inertia)) or 1.0
    # Turns are scaled so that each moves the points by one unit on average, as a shift does.
    moments, axes = np.linalg.eigh(np.trace(inertia) * np.eye(3) - inertia)
    per_travel = axes / np.sqrt(moments.clip(1e-6 * size**2))

    def slopes_of(arms: Floats, normals: Floats) -> Floats:
        (x, y, z), (u, v, w) = arms, normals
        levers = np.array([y * w - z * v, z * u - x * w, x * v - y * u])
        return np.concatenate([normals, per_travel.T.astype(np.float32) @ levers])

    def count_constraints(slopes: Floats, steep: Floats | float) -> Floats:
        return (4 * (np.abs(motions @ slopes) / steep - 1)).clip(0, 1).sum(axis=1)

    slopes = slopes_of(arms, normals)
    motions = np.linalg.eigh(slopes @ slopes.T)[1].T
    constraints = count_constraints(slopes, CONSTRAINT_SLOPE + 1 - cosines)
    if misses is not None:
        constraints -= CHANCE * count_constraints(
            slopes_of(misses[:3] - centre[:, None], misses[3:]), CONSTRAINT_SLOPE
        )
    needed = (LEAST_CONSTRAINTS + RING_CONSTRAINTS * scan_to_scan) * math.sqrt(count)
    free = motions[constraints <= needed].astype(np.float64)
    if not len(free):
        return Degeneracy(np.empty((0, 6)), "")
    turns = free[:, 3:] @ per_travel.T
    shifts = free[:, :3] + turns @ cross_matrix(centre).T
    twists = size * np.hstack([shifts, turns])
    return Degeneracy(twists, _describe(free[:, :3], turns), size)


def confirmed_by_icp(pair: Pair, T: Array, degeneracy: Degeneracy) -> Degeneracy:
    """The same degeneracy, or none if ICP undoes a push along each motion, as on rolling ground.

    This is tried only in a map. Between two scans, ICP would align the patterns of their rings.
    """
    if not len(degeneracy.twists) or not pair.in_map:
        return degeneracy
    pushes = np.vstack([degeneracy.twists, -degeneracy.twists]) * (
        PUSH * pair.voxel / degeneracy.size
    )
    starts = np.tile(T, (len(pushes), 1, 1))
    starts[:, :3, :3] = rotations_of(pushes[:, 3:]) @ T[:3, :3]
    starts[:, :3, 3] += pushes[:, :3]
    for start in starts:
        if pair.gap(pair.medium_icp(pair.medium_icp(start[None]))[0], T) > PUSH / 4:
            return degeneracy
    return Degeneracy(np.empty((0, 6)), "")


def slides_anywhere(surfels: Floats) -> bool:
    """Whether these surfels leave some translation unconstrained, whatever the target is."""
    normals = surfels[surfels[:, 6] < THIN, 3:6]
    loosest = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    constraints = np.count_nonzero(np.abs(normals @ loosest) > CONSTRAINT_SLOPE)
    return bool(constraints < LEAST_CONSTRAINTS * math.sqrt(len(normals)))


def _describe(shifts: Array, turns: Array) -> str:
    """Name the free motions. `shifts` are the travel at the cloud's centre, of a total of one."""
    strengths, directions = np.linalg.eigh(shifts.T @ shifts)
    slides = [_axis(direction) for direction in directions.T[strengths > 0.8]]
    parts = [f"slide along {' and '.join(slides)}"] if slides else []
    spins = min(len(turns) - len(slides), 3)
    if spins > 0:
        axes = np.linalg.eigh(turns.T @ turns)[1].T[-spins:]
        parts.append("turn about " + ("any axis" if spins == 3 else " and ".join(map(_axis, axes))))
    return ", and ".join(parts)


def _axis(direction: Array) -> str:
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    if direction.max() > 0.99:
        return "xyz"[direction.argmax()]
    return "({:.2f}, {:.2f}, {:.2f})".format(*(direction.round(2) + 0.0))
