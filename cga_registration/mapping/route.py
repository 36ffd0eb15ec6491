"""The pose of every scan in the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.mapping.graph import Graph
from cga_registration.mapping.submaps import Submaps
from cga_registration.poses import rotations_of, turns_of


@dataclass(frozen=True, eq=False)
class Route:
    """One row for each scan that is in the map, in recorded order."""

    stamps: Array
    poses: Array
    """(N, 4, 4) T_map_sensor."""
    recordings: np.ndarray
    """The number of each scan's source."""
    weak: Mask
    """Whether no sensor has measured some direction of its motion."""
    extra: Mask
    """Whether it is of another LiDAR than its recording's main one."""
    rows: dict[int, slice]
    """Those of each submap."""

    @classmethod
    def of(cls, submaps: Submaps, graph: Graph, members: list[int]) -> Route:
        """A correction is spread over the scans between two submaps' origins."""
        ends = np.cumsum([0, *(len(submaps[node].stamps) for node in members)]).tolist()
        return cls(
            np.concatenate([submaps[node].stamps for node in members]),
            np.concatenate([_blended(submaps, graph, node) for node in members]),
            np.repeat([submaps[node].recording for node in members], np.diff(ends)),
            np.concatenate([submaps[node].weak for node in members]),
            np.concatenate([submaps[node].extra for node in members]),
            {node: slice(ends[k], ends[k + 1]) for k, node in enumerate(members)},
        )

    @property
    def travel(self) -> Array:
        """Metres from the start to each scan, through one recording after the other."""
        rows = np.flatnonzero(self.main)
        steps = np.linalg.norm(np.diff(self.poses[rows, :3, 3], axis=0), axis=1)
        travel = np.r_[0.0, np.cumsum(steps * (np.diff(self.recordings[rows]) == 0))]
        return np.interp(np.arange(len(self.stamps)), rows, travel)

    @property
    def main(self) -> Mask:
        """Marks the rows that make a track of one sensor."""
        return self.extra if self.extra.all() else ~self.extra


def _blended(submaps: Submaps, graph: Graph, node: int) -> Array:
    submap = submaps[node]
    poses, offsets = graph.poses[node] @ submap.poses, np.arange(len(submap.poses)) - submap.middle
    for other in (node - 1, node + 1):
        earlier, later = sorted((node, other))
        link = submaps[later].link if earlier >= 0 and later < len(submaps) else None
        if link is None or link.lost:
            continue
        T = link.T_before_submap if other < node else np.linalg.inv(link.T_before_submap)
        between = len(submaps[earlier].poses) - submaps[earlier].middle + submaps[later].middle
        rows = offsets * (other - node) > 0
        shares = np.abs(offsets[rows, None]) / between
        ours, theirs = poses[rows], graph.poses[other] @ T @ submap.poses[rows]
        turns = turns_of(theirs[:, :3, :3] @ ours[:, :3, :3].transpose(0, 2, 1))
        poses[rows, :3, :3] = rotations_of(shares * turns) @ ours[:, :3, :3]
        poses[rows, :3, 3] += shares * (theirs - ours)[:, :3, 3]
    return poses
