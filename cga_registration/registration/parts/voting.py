"""Proposes poses of a part: pairs of points vote, and the best supported poses are refined."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.registration.parts.part import Part
from cga_registration.registration.parts.view import View

SAME_VOTE = 0.08
"""Diameters. Votes that put the part's points nearer than this are for one pose."""
ROUGH_PATCHES = 120


def elected(part: Part, view: View, count: int, most: int) -> Array:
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
    poses, votes = poses[order], votes[order].astype(np.float64)
    leaders = groups(part, poses, SAME_VOTE * part.diameter)
    support = np.bincount(leaders, votes**2, len(poses))
    return poses[np.argsort(-support, kind="stable")[: min(most, np.count_nonzero(support))]]


def groups(part: Part, poses: Array, reach: float) -> NDArray[np.intp]:
    """For each pose, the row of the first that leads a group and lies within `reach` of it."""
    variances, axes = np.linalg.eigh(part.spread)
    turned = poses[:, :3, :3] @ (axes * np.sqrt(variances.clip(0)))
    # Distances between these rows are root mean square distances between the part's images.
    places = np.hstack([turned.reshape(-1, 9), poses[:, :3, 3] - poses[:1, :3, 3]])
    squares = np.einsum("ki,ki->k", places, places)
    leaders = np.full(len(poses), -1)
    for row in range(len(poses)):
        if leaders[row] < 0:
            near = squares - 2 * (places @ places[row]) + squares[row] < reach**2
            leaders[near & (leaders < 0)] = row
    return leaders


def drawn_in(part: Part, view: View, poses: Array) -> Array:
    """Refine rough poses with a few of the keypoints that each shows."""
    patches, shown = part.shown(poses, coarse=True)
    out = poses.copy()
    for row, marks in enumerate(shown):
        some = patches[marks]
        some = some[:: len(some) // ROUGH_PATCHES + 1]
        out[row] = kernels.refine(view.surface, some, poses[row, None], 10, 0.8, 0.04, 1)[0][0]
    return out


def settled(part: Part, view: View, pose: Array) -> tuple[Array, Array]:
    """Refine a close pose with every patch that it shows. Also returns (P, 6, 7) equations."""
    patches, (marks,) = part.shown(pose[None])
    poses, equations = kernels.refine(view.surface, patches[marks], pose[None], 20, 0.4, 0.01, 1, 12)
    return poses[0], equations[0]
