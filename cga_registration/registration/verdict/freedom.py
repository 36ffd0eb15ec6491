"""Finds the motions that the overlapping surfaces do not hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.poses import cross_matrix, rotations_of
from cga_registration.registration.surfaces.patches import has_normal
from cga_registration.registration.verdict.evidence import Evidence
from cga_registration.registration.verdict.pair import Pair

HOLDING_COSINE = 0.8
"""A patch holds a motion only if both clouds give it the same normal, to 37°."""
CRISP = 0.25
"""Voxels. A source patch with no normal, such as a far ring, holds by a target plane this thin."""
HOLDING_SLOPE = 0.4
"""The motion must also lift it off its plane by this share of the cloud's mean travel, and by more
where the two normals differ. Counting such patches, and not summing slopes, keeps the noise of
many normals from adding up to a hold."""
HOLDERS = 0.19
"""Times the root of the count of such patches: the holding patches that a motion needs."""
RING_HOLDERS = 0.15
"""So many more between two views: the rings of one scanner form the same false planes in both."""
CHANCE = 0.5
"""Holding patches that are there by chance, for each that misses its plane narrowly."""
PUSH = 2.0
"""Voxels."""


@dataclass(frozen=True)
class Freedom:
    """Free motions, in the target's axes."""

    twists: Array
    """(F, 6) shifts of the source's local origin and turns, each moving the cloud by its size."""
    description: str
    """The freest of them, in words."""
    size: float = 1.0


def free_motions(evidence: Evidence, T: Array) -> Freedom:
    """The motions about the pose `T` that too few of the landed patches resist."""
    patches, (cosine, thickness) = evidence.sample.patches, evidence.contacts[2:4]
    confirmed = np.where(has_normal(patches), np.isfinite(thickness), thickness < CRISP)
    held = np.flatnonzero(evidence.landed & (cosine > HOLDING_COSINE) & confirmed)
    points = T[:3, :3].astype(np.float32) @ patches[:, :3].take(held, axis=0).T
    normals = evidence.contacts[4:].take(held, axis=1)
    return unresisted(points, normals, cosine.take(held), evidence.likeness)


def unresisted(
    points: Floats,
    normals: Floats,
    cosines: Floats | float,
    likeness: float,
    misses: Floats | None = None,
) -> Freedom:
    """The free motions of (3, N) points on planes with (3, N) normals. `cosines` say how well the
    two clouds agree on each normal, and `likeness` is as in `Evidence`. (6, M) points and normals
    that are near `misses` show how many of them lie on a plane only by chance."""
    count = points.shape[1]
    centre = points.sum(axis=1) / max(count, 1)
    arms = points - centre[:, None]
    inertia = (arms @ arms.T).astype(np.float64) / max(count, 1)
    size = math.sqrt(np.trace(inertia)) or 1.0
    # Turns are scaled so that each moves the points by one unit on average, as a shift does.
    moments, axes = np.linalg.eigh(np.trace(inertia) * np.eye(3) - inertia)
    per_travel = axes / np.sqrt(moments.clip(1e-6 * size**2))

    def slopes_of(arms: Floats, normals: Floats) -> Floats:
        levers = arms[[1, 2, 0]] * normals[[2, 0, 1]] - arms[[2, 0, 1]] * normals[[1, 2, 0]]
        return np.vstack([normals, per_travel.T.astype(np.float32) @ levers])

    def holding(slopes: Floats, steep: Floats | float) -> Floats:
        return (4 * (np.abs(motions @ slopes) / steep - 1)).clip(0, 1).sum(axis=1)

    slopes = slopes_of(arms, normals)
    motions = np.linalg.eigh(slopes @ slopes.T)[1].T
    holders = holding(slopes, HOLDING_SLOPE + 1 - cosines)
    if misses is not None:
        holders -= CHANCE * holding(
            slopes_of(misses[:3] - centre[:, None], misses[3:]), HOLDING_SLOPE
        )
    needed = (HOLDERS + RING_HOLDERS * likeness) * math.sqrt(count)
    free = motions[holders <= needed].astype(np.float64)
    if not len(free):
        return Freedom(np.empty((0, 6)), "")
    turns = free[:, 3:] @ per_travel.T
    shifts = free[:, :3] + turns @ cross_matrix(centre).T
    twists = size * np.hstack([shifts, turns])
    return Freedom(twists, _describe(free[:, :3], turns), size)


def tested(pair: Pair, T: Array, freedom: Freedom) -> Freedom:
    """No freedom, if refinement undoes a push along each free motion, as on rolling ground.

    Only a map is asked. Two scans of one sensor draw each other in by the pattern of their rings.
    """
    if not len(freedom.twists) or not pair.in_map:
        return freedom
    pushes = np.vstack([freedom.twists, -freedom.twists]) * (PUSH * pair.voxel / freedom.size)
    starts = np.tile(T, (len(pushes), 1, 1))
    starts[:, :3, :3] = rotations_of(pushes[:, 3:]) @ T[:3, :3]
    starts[:, :3, 3] += pushes[:, :3]
    for start in starts:
        if pair.gap(pair.approach(pair.approach(start[None]))[0], T) > PUSH / 4:
            return freedom
    return Freedom(np.empty((0, 6)), "")


def slides_anywhere(patches: Floats) -> bool:
    """Whether these patches leave some shift free, whatever they are laid on."""
    normals = patches[patches[:, 6] < CRISP, 3:6]
    loosest = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    holders = np.count_nonzero(np.abs(normals @ loosest) > HOLDING_SLOPE)
    return bool(holders < HOLDERS * math.sqrt(len(normals)))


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
