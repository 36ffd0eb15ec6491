"""Moves a prediction from the far face of a thin wall to the face that the sensor can see.

A map holds both faces, and ICP stays on either. Walls on opposite sides of the sensor tell them
apart, but a narrow sensor often sees walls on one side only.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import Estimate
from cga_registration.poses import offset_covariance
from cga_registration.registration.surfaces.directions import SAME_WAY, main_normals
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import ROUGH_NOISE
from cga_registration.registration.verdict.pair import Pair

ONE_SIDED = 0.5
"""The length of the mean of the walls' normals, each turned to the sensor, in a narrow view."""
HOP = 1.5
"""Voxels towards the sensor. From there ICP finds the near face of a wall up to twice as thick."""


def on_near_faces(pair: Pair, predicted: Estimate) -> Estimate:
    """The prediction, moved and widened if the view fits at least as well one wall nearer."""
    start = pair.to_local(predicted.pose)
    axes = _one_sided_axes(pair, pair.vertical @ start[:3, :3]) @ start[:3, :3].T
    if not len(axes):
        return predicted
    poses = np.tile(start, (1 + len(axes), 1, 1))
    poses[1:, :3, 3] += HOP * pair.voxel * axes
    poses = pair.medium_icp(poses, pair.small)
    shifts = (poses[1:] - poses[0])[:, :3] @ [*pair.centre, 1]
    rows = np.flatnonzero((shifts * axes).sum(axis=1) > HOP * pair.voxel / 2)
    if not len(rows):
        return predicted
    seen = pair.observe(pair.medium_icp(poses[[0, *rows + 1]]), pair.medium)
    own, *others = seen.weigh(ROUGH_NOISE)
    best, row = max(zip(others, rows, strict=True), key=lambda each: each[0].total)
    wall = np.abs(pair.medium.surfels[:, 3:6] @ (axes[row] @ start[:3, :3])) > SAME_WAY
    on_both = np.count_nonzero(wall & own.inliers & best.inliers)
    if best.total < own.total or on_both <= judging.MOSTLY * np.count_nonzero(wall):
        return predicted
    pose = predicted.pose.copy()
    pose[:3, 3] += axes[row] * (axes[row] @ (poses[row + 1] - start)[:3] @ [*pair.centre, 1])
    covariance = predicted.covariance + offset_covariance(pose, predicted.pose)
    return replace(predicted, pose=pose, covariance=covariance)


def _one_sided_axes(pair: Pair, up: Array) -> Array:
    """(K, 3) normals, towards the sensor, of the main walls that have none opposite in the view."""
    surfels = pair.small.surfels
    walls = surfels[np.abs(surfels[:, 3:6] @ up) < 0.5]
    sides = -np.sign(((walls[:, :3] + pair.source.origin) * walls[:, 3:6]).sum(axis=1))
    normals = walls[:, 3:6] * sides[:, None]
    if np.linalg.norm(normals.sum(axis=0)) <= ONE_SIDED * np.count_nonzero(sides):
        return np.empty((0, 3))
    axes = []
    for axis in main_normals(pair.source.surface(pair.level), 3):
        cosines = normals @ axis
        facing = np.sign(cosines[np.abs(cosines) > SAME_WAY])
        if abs(facing.sum()) > ONE_SIDED * len(facing):
            axes.append(axis * np.sign(facing.sum()))
    return np.reshape(axes, (-1, 3))
