"""Poses in time, and the tree of frames that TF builds from them."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.io.trajectories import pose_matrix

SAME_STAMP = 1e-3
"""Seconds within which a pose counts as taken at a stamp: text files round their stamps."""


def as_xyz_xyzw(pose: Array) -> Array:
    """The position and the quaternion of a 4x4, or of each of N."""
    quaternion = Rotation.from_matrix(np.array(pose[..., :3, :3])).as_quat()
    return np.concatenate([pose[..., :3, 3], quaternion], axis=-1)


class Timeline:
    """Poses between rows of (stamp, x, y, z, qx, qy, qz, qw), given in any order.

    Rows that hold no pose, such as the zeros of a receiver without a fix, are left out. A `static`
    timeline has its last row at all times.
    """

    def __init__(self, rows: Array, static: bool = False) -> None:
        rows = rows[np.isfinite(rows).all(axis=1) & (np.linalg.norm(rows[:, 4:], axis=1) > 0.5)]
        rows = rows[-1:] if static else rows[np.argsort(rows[:, 0], kind="stable")]
        self.stamps, self.static = np.ascontiguousarray(rows[:, 0]), static
        self._poses = rows[:, 1:].copy()

    def at(self, stamp: float, max_gap: float) -> Array | None:
        """The 4x4 at `stamp`. None beyond the ends, and in gaps of over `max_gap` seconds."""
        if not len(self.stamps):
            return None
        after = int(np.searchsorted(self.stamps, stamp))
        near = slice(max(after - 1, 0), after + 1)
        stamps, poses = self.stamps[near], self._poses[near]
        if len(stamps) == 2 and stamps[1] - stamps[0] <= max_gap + SAME_STAMP:
            return _between(poses[0], poses[1], (stamp - stamps[0]) / (stamps[1] - stamps[0]))
        gaps = np.abs(stamps - stamp)
        nearest = poses[gaps.argmin()]
        return (
            pose_matrix(nearest[:3], nearest[3:])
            if self.static or gaps.min() <= SAME_STAMP
            else None
        )


def _between(first: Array, second: Array, share: float) -> Array:
    """Linear in position, and along the shortest arc in rotation."""
    start = Rotation.from_quat(first[3:])
    turn = Rotation.from_rotvec(share * (start.inv() * Rotation.from_quat(second[3:])).as_rotvec())
    return pose_matrix(first[:3] + share * (second[:3] - first[:3]), (start * turn).as_quat())


Link = tuple[str, str, bool, tuple[float, ...]]
"""Parent, child, whether it is static, and a row of a Timeline."""


class FrameTree:
    """Frames, each with a parent. Where a frame has had several, the most frequent one counts."""

    def __init__(self, links: Iterable[Link]) -> None:
        packed: dict[tuple[str, str, bool], array[float]] = defaultdict(lambda: array("d"))
        for parent, child, static, row in links:
            packed[parent, child, static].extend(row)
        self._parents = {
            child: (parent, Timeline(np.array(rows).reshape(-1, 8), static))
            for (parent, child, static), rows in sorted(packed.items(), key=lambda e: len(e[1]))
        }

    @property
    def frames(self) -> list[str]:
        """Every frame's name."""
        return sorted({*self._parents, *(parent for parent, _ in self._parents.values())})

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        names = [frame]
        while names[-1] in self._parents and self._parents[names[-1]][0] not in names:
            names.append(self._parents[names[-1]][0])
        return names

    def links(self, target: str, source: str) -> tuple[list[Timeline], list[Timeline]] | None:
        """The links from each frame up to their nearest common ancestor, if they have one."""
        lineages = self.lineage(target), self.lineage(source)
        common = next((name for name in lineages[1] if name in lineages[0]), None)
        if common is None:
            return None
        first, second = ([self._parents[n][1] for n in up[: up.index(common)]] for up in lineages)
        return first, second

    def lookup(self, target: str, source: str, stamp: float, max_gap: float) -> Array | None:
        """T_target_source at `stamp`, or None when a link is missing then."""
        branches = self.links(target, source)
        if branches is None:
            return None
        T_common = [np.eye(4), np.eye(4)]
        for side, branch in enumerate(branches):
            for link in branch:
                pose = link.at(stamp, max_gap)
                if pose is None:
                    return None
                T_common[side] = pose @ T_common[side]
        return np.linalg.inv(T_common[0]) @ T_common[1]
