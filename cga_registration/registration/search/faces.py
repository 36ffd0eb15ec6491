"""Moves poses that have converged on the wrong face of a slab or a wall.

A map has both faces, and coarse voxels merge them. ICP then ends on either, a wall's thickness from
the truth, and a true rival that ends there would get too low a score.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.surfaces.directions import main_normals
from cga_registration.registration.verdict.hypotheses import HOPELESS, Hypotheses

HOPS = (-5.0, -2.5, 2.5, 5.0)
"""Voxels. Refinement bridges the gaps between these, and coarse voxels keep thicker walls apart."""
MOST_POSES = 5
LEAST_GAIN = 0.05
"""Of the highest possible score. More ICP steps alone can give a smaller gain."""


class OtherFaces:
    """Proposes the best poses again, where a hop across a main plane makes them fit better."""

    def __init__(self) -> None:
        self._tried: set[bytes] = set()

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        pair, leaders = found.pair, found.ranked[:MOST_POSES]
        rows = [
            each.pose
            for each in leaders
            if each.score.total > HOPELESS * abs(leaders[0].score.total)
            and each.score.share < 1 - 2 * LEAST_GAIN
            and each.pose.tobytes() not in self._tried
        ]
        if not (rows and pair.in_map):
            return
        self._tried.update(pose.tobytes() for pose in rows)
        normals = main_normals(pair.source.surface(pair.level), 3)
        hops = np.tile(np.eye(4), (1 + len(HOPS) * len(normals), 1, 1))
        hops[1:, :3, 3] = pair.voxel * np.multiply.outer(HOPS, normals).reshape(-1, 3)
        poses = pair.medium_icp((np.array(rows)[:, None] @ hops).reshape(-1, 4, 4), pair.small)
        seen = pair.observe(poses, pair.small, beams=False).weigh(leaders[0].score.noise)
        shares = np.array([each.share for each in seen]).reshape(len(rows), -1)
        best = np.arange(len(rows)) * len(hops) + shares.argmax(axis=1)
        yield Proposal(poses[best[shares.max(axis=1) > shares[:, 0] + LEAST_GAIN]], "upright", 0)
