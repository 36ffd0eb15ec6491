"""The tree of frames that TF builds from poses in time."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.timeline import Timeline

Link = tuple[str, str, bool, tuple[float, ...]]
"""Parent, child, whether it is static, and a row of a Timeline."""
UNIT_LENGTH = 0.01
"""How far the squared length of a quaternion may be from 1, as in tf2."""
FARTHEST = 1e8
"""Metres. No frame of a robot on Earth is farther from another."""


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")


def link_of(message: Any, static: bool = False) -> Link:
    """The link in a TransformStamped or an Odometry, of rclpy or rosbags."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        p, q = message.pose.pose.position, message.pose.pose.orientation
    row = stamp_seconds(message.header.stamp), p.x, p.y, p.z, q.x, q.y, q.z, q.w
    return message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/"), static, row


def is_rigid(row: Sequence[float]) -> bool:
    """Whether a row of a Timeline is finite, and has a quaternion of unit length."""
    near = math.isfinite(row[0]) and math.hypot(*row[1:4]) < FARTHEST
    return near and abs(math.hypot(*row[4:]) - 1) < UNIT_LENGTH / 2


class Edge(Timeline):
    """The poses of `child` in `parent`."""

    def __init__(self, parent: str, child: str, rows: Array, static: bool) -> None:
        super().__init__(rows, static)
        self.parent, self.child = parent, child


class FrameTree:
    """Frames, each with a parent. Not thread-safe.

    Where a frame has several parents in `links`, the most frequent one counts. A link that is
    added later takes over, as in a running TF, and `history` seconds of each are kept.
    """

    def __init__(self, links: Iterable[Link] = (), history: float = math.inf) -> None:
        packed: dict[tuple[str, str, bool], array[float]] = defaultdict(lambda: array("d"))
        for parent, child, static, row in links:
            packed[parent, child, static].extend(row)
        self._history = history
        self._edges: dict[str, dict[tuple[str, bool], Edge]] = {}
        """By child, then by parent and whether the link is static."""
        self._above: dict[str, Edge] = {}
        """By child, the edge that counts."""
        self._frames: list[str] | None = None
        for (parent, child, static), rows in sorted(packed.items(), key=lambda item: len(item[1])):
            self._join(Edge(parent, child, np.array(rows).reshape(-1, 8), static))

    def add(self, link: Link) -> bool:
        """Take one link. Returns False for one that TF would refuse too."""
        parent, child, static, row = link
        if not parent or not child or parent == child or not is_rigid(row):
            return False
        edge = self._edges.get(child, {}).get((parent, static))
        if edge is None:
            edge = Edge(parent, child, np.empty((0, 8)), static)
        edge.add(row, self._history)
        if self._above.get(child) is not edge:
            self._join(edge)
        return True

    def remove(self, parent: str, child: str) -> None:
        """Drop a moving link. The child goes back to any other parent that it has had."""
        others = self._edges.get(child, {})
        if (edge := others.pop((parent, False), None)) is None:
            return
        self._frames = None
        if not others:
            del self._edges[child], self._above[child]
        elif self._above[child] is edge:
            self._above[child] = next(reversed(others.values()))

    def rewind(self) -> None:
        """Forget the moving links' poses, as when a bag loops. Static links are sent only once."""
        for edges in self._edges.values():
            for edge in edges.values():
                if not edge.static:
                    edge.clear()

    @property
    def frames(self) -> list[str]:
        """Every frame's name."""
        if self._frames is None:
            self._frames = sorted({*self._above, *(edge.parent for edge in self._above.values())})
        return self._frames

    def parents(self, child: str) -> list[str]:
        """Every parent that a frame has been given. In a sound tree there is one at most."""
        return sorted({parent for parent, _ in self._edges.get(child, ())})

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        names = [frame]
        while names[-1] in self._above and self._above[names[-1]].parent not in names:
            names.append(self._above[names[-1]].parent)
        return names

    def links(self, target: str, source: str) -> tuple[list[Edge], list[Edge]] | None:
        """The links from each frame up to their nearest common ancestor, if they have one."""
        lineages = self.lineage(target), self.lineage(source)
        common = next((name for name in lineages[1] if name in lineages[0]), None)
        if common is None:
            return None
        first, second = ([self._above[name] for name in up[: up.index(common)]] for up in lineages)
        return first, second

    def newest(self, target: str, source: str) -> float:
        """The last stamp that every link between the frames has reached.

        It is infinity where all are fixed, and minus infinity where nothing joins the frames.
        """
        branches = self.links(target, source)
        if branches is None:
            return -math.inf
        moving = [edge.newest for branch in branches for edge in branch if not self.is_fixed(edge)]
        return min(moving, default=math.inf)

    def lookup(
        self, target: str, source: str, stamp: float | None = None, max_gap: float = math.inf
    ) -> Array | None:
        """T_target_source at `stamp`, or None when a link is missing then. No stamp: the newest."""
        branches = self.links(target, source)
        if branches is None:
            return None
        stamp = self.newest(target, source) if stamp is None else stamp
        T_common = [np.eye(4), np.eye(4)]
        for side, branch in enumerate(branches):
            for edge in branch:
                pose = self._pose(edge, stamp, max_gap)
                if pose is None:
                    return None
                T_common[side] = pose @ T_common[side]
        return np.linalg.inv(T_common[0]) @ T_common[1]

    def is_fixed(self, edge: Edge) -> bool:
        """Whether a link has one pose for all times."""
        return edge.static

    def _pose(self, edge: Edge, stamp: float, max_gap: float) -> Array | None:
        return edge.at(stamp, max_gap)

    def _join(self, edge: Edge) -> None:
        self._edges.setdefault(edge.child, {})[edge.parent, edge.static] = edge
        self._above[edge.child], self._frames = edge, None
