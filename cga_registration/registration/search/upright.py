"""Poses from single matches, for a scan too narrow to have a consistent set of them in a map.

Once both clouds stand on their ground, one match on a wall fixes the rest of the pose. So a long
list of matches can be tried one by one, and it need hold only one that is right.
"""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.registration.search.regions import RegionIndex, Regions
from cga_registration.registration.verdict.pair import Pair

KEYPOINTS, NEIGHBOURS = 400, 32
"""Regions of the source that are matched, and the look-alikes tried for each."""
LEAST_LEAN = 0.6
"""The sine between a region's normal and the vertical, below which it gives no heading."""
SIEVES = ((10, 3000), (40, 300), (200, 40))
"""Each sieve tries this many of the source's patches, and lets this many poses through."""
ALIKE = 0.8
"""The cosine between normals that counts a patch as met, by a pose that is still rough."""
LEVELS = 2
"""The poses are drawn in from this many levels up: their heading may be several degrees off."""


def upright_poses(pair: Pair, index: RegionIndex, regions: Regions, ups: Floats) -> Array:
    """(K, 4, 4) local poses, the best first. `ups` are the source's and the target's verticals."""
    ours, theirs = index.look_alikes(regions, KEYPOINTS, NEIGHBOURS, pair.threads)
    walls = (_lean(ours, ups[0]) > LEAST_LEAN) & (_lean(theirs, ups[1]) > LEAST_LEAN)
    ours, theirs = ours[walls], theirs[walls]
    # Neither a normal nor a vertical has a sign, which leaves four turns for each match.
    signs = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]], np.float32)
    turns = _axes(theirs, ups[1]) * signs[:, None, None] @ _axes(ours, ups[0]).transpose(0, 2, 1)
    poses = np.zeros((len(signs), len(ours), 4, 4))
    poses[..., :3, :3], poses[..., 3, 3] = turns, 1
    poses[..., :3, 3] = theirs[:, :3] - np.einsum("skij,kj->ski", turns, ours[:, :3])
    return _sifted(pair, poses.reshape(-1, 4, 4))


def _lean(frames: Floats, up: Floats) -> Floats:
    return np.linalg.norm(np.cross(up, frames[:, 3:]), axis=1)


def _axes(frames: Floats, up: Floats) -> Floats:
    """(K, 3, 3) columns: out of the wall, along it, and up."""
    along = np.cross(up, frames[:, 3:]) / _lean(frames, up)[:, None]
    return np.stack([np.cross(along, up), along, np.broadcast_to(up, along.shape)], axis=-1)


def _sifted(pair: Pair, poses: Array) -> Array:
    surface = pair.target.surface(pair.level + 1)
    for probes, kept in SIEVES:
        patches = pair.witnesses.thinned(probes).patches
        distance, residual, cosine = kernels.contacts(surface, patches, poses, pair.threads)[:3]
        met = np.isfinite(distance) & (cosine > ALIKE)
        scores = (met * (1 - np.abs(residual) / 3)).sum(axis=1)
        poses = poses[np.argsort(-scores, kind="stable")[:kept]]
    return poses
