"""Proposes poses of a part: pairs of points vote, and the best supported poses are refined."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.parts.part import Part
from cga_registration.registration.parts.view import View

SAME_VOTE = 3.2
"""Voxels. Votes that put the part's points nearer than this are for one pose."""
ROUGH_DEPTH = 3.0
"""Voxels by which a voted pose may be off in depth."""
ROUGH_SURFELS = 120
PLACE = (0.4, 10)
"""A cube of this many diameters gives at most this many poses, so that the many turns of one
round part cannot crowd out its copy."""


def voted_poses(part: Part, view: View, count: int, most: int) -> Array:
    """Up to `most` distinct (K, 4, 4) rough poses from `count` voters, the best supported first.

    Voters are spread evenly over the image, so that a far background takes few of them.
    """
    keypoints = view.keypoints
    if not len(keypoints) or not len(part.keypoints):
        return np.empty((0, 4, 4))
    shares = np.cumsum(1 / np.square(keypoints[:, :3], dtype=np.float64).sum(axis=1))
    voters = keypoints[np.unique(np.searchsorted(shares, np.arange(count) * shares[-1] / count))]
    poses, votes = part.table.vote(voters, keypoints, part.threads)
    order = np.argsort(-votes, kind="stable")
    leaders = part.groups(poses[order], SAME_VOTE)
    rows = np.unique(leaders)
    poses = poses[order[rows]]
    support = np.bincount(leaders, votes[order] ** 2.0)[rows] * _agreement(part, view, poses) ** 3
    poses = poses[np.argsort(-support, kind="stable")]
    cubes = np.floor(poses[:, :3, 3] / (PLACE[0] * part.diameter)) @ [1, 1e3, 1e6]
    by_cube = np.argsort(cubes, kind="stable")
    ranks = np.arange(len(cubes)) - np.searchsorted(cubes[by_cube], cubes[by_cube])
    return poses[np.sort(by_cube[ranks < PLACE[1]])[:most]]


def _agreement(part: Part, view: View, poses: Array) -> Array:
    """From 0 to 1: how little of each rough pose stands where the camera saw free space."""
    few = part.keypoints[:: len(part.keypoints) // 64 + 1, :3]
    points = few @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    pixels, depths = view.image.project(points.reshape(-1, 3))
    behind = (view.image.depths.take(pixels) - depths).reshape(len(poses), -1) / part.voxel
    near = (np.abs(behind) < ROUGH_DEPTH).sum(axis=1)
    return near / (1 + near + (np.isfinite(behind) & (behind > ROUGH_DEPTH)).sum(axis=1))


def coarse_icp(part: Part, view: View, poses: Array) -> Array:
    """Refine rough poses with a few of the keypoints that each shows."""
    surfels, shown = part.shown(poses, coarse=True)
    out = poses.copy()
    for row, marks in enumerate(shown):
        some = surfels[marks]
        some = some[:: len(some) // ROUGH_SURFELS + 1]
        pose = kernels.refine(view.coarse, some, poses[row, None], 5, 0.4, 0.05, 1)[0]
        out[row] = kernels.refine(view.surface, some, pose, 8, 0.6, 0.04, 1)[0][0]
    return out


def fine_icp(part: Part, view: View, pose: Array) -> tuple[Array, Array]:
    """Refine a close pose with every surfel that it shows. Also returns its 6x6 information."""
    surfels, (marks,) = part.shown(pose[None])
    poses, equations = kernels.refine(view.surface, surfels[marks], pose[None], 20, 0.4, 0.01, 1)
    return poses[0], equations[0, :, :, :6].sum(axis=0)
