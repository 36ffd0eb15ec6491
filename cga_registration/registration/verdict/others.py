"""The poses besides the best, and what its lead over each counts for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.evidence import Evidence
from cga_registration.registration.verdict.pair import Pair

STOREY, PLUMB = 6.0, 4.0
"""Voxels. Storeys are farther apart than the first, and their plans agree within the second."""
LOWEST_STOREY = 2.0
"""Metres. It stands in for `STOREY` where the voxels are so coarse that storeys are nearer."""


@dataclass(frozen=True)
class Other:
    """A local pose, and the best's lead over it."""

    pose: Array
    lead: float
    evidence: tuple[Evidence, Evidence]
    """The best's and its own, on one sample."""

    @classmethod
    def of(cls, best: Evidence, pose: Array, own: Evidence, unit: float = 1.0) -> Other:
        """`unit` scales the lead."""
        return cls(pose, unit * judging.lead(best, own), (best, own))


def counted_leads(pair: Pair, leader: Array, others: Sequence[Other], vertical: Array) -> Array:
    """A lead over another storey counts for less, and half that if nothing there is in conflict."""
    leads, poses = np.array([it.lead for it in others]), np.array([it.pose for it in others])
    stacked = _are_stacked(pair, leader, poses.reshape(-1, 4, 4), vertical)
    for row in np.flatnonzero(stacked).tolist():
        best, own = others[row].evidence
        leads[row] *= judging.decisive(best) / judging.decisive(best, stacked=True)
        leads[row] *= (1 + judging.contradiction(best, own)) / 2
    return leads


def _are_stacked(pair: Pair, pose: Array, poses: Array, vertical: Array) -> Mask:
    heights = (poses - pose)[:, :3] @ [*pair.centre, 1] @ vertical
    poses[:, :3, 3] -= np.outer(heights, vertical)
    apart = np.abs(heights) > min(STOREY * pair.voxel, LOWEST_STOREY)
    return apart & (pair.apart(pose[None], poses)[0] < PLUMB)
