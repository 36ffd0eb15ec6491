"""The tree of frames that TF builds from poses in time."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.timeline import Timeline, holds_pose

Link = tuple[str, str, bool, tuple[float, ...]]
"""Parent, child, whether it is static, and a row of a Timeline."""


def link_of(message: Any, static: bool = False) -> Link:
    """The link in a TransformStamped or an Odometry, of rclpy or rosbags."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        p, q = message.pose.pose.position, message.pose.pose.orientation
    row = stamp_seconds(message.header.stamp), p.x, p.y, p.z, q.x, q.y, q.z, q.w
    return message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/"), static, row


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
        self._timelines = {
            key: Timeline(np.array(rows).reshape(-1, 8), static=key[2])
            for key, rows in sorted(packed.items(), key=lambda entry: len(entry[1]))
        }
        self._parents = {key[1]: (key[0], line) for key, line in self._timelines.items()}

    def add(self, link: Link) -> bool:
        """Take one link. Returns False for one that TF would refuse too."""
        parent, child, static, row = link
        if not parent or not child or parent == child or not holds_pose(row):
            return False
        if (line := self._timelines.get(link[:3])) is None:
            line = self._timelines[link[:3]] = Timeline(np.empty((0, 8)), static)
        line.add(row, self._history)
        self._parents[child] = parent, line
        return True

    def remove(self, parent: str, child: str) -> None:
        """Drop a moving link. The child goes back to any other parent that it has had."""
        line = self._timelines.pop((parent, child, False), None)
        if child in self._parents and self._parents[child][1] is line:
            del self._parents[child]
            for key, other in self._timelines.items():
                if key[1] == child:
                    self._parents[child] = key[0], other

    def rewind(self) -> None:
        """Forget the moving links' poses, as when a bag loops. Static links are sent only once."""
        for line in self._timelines.values():
            if not line.static:
                line.clear()

    @property
    def frames(self) -> list[str]:
        """Every frame's name."""
        return sorted({*self._parents, *(parent for parent, _ in self._parents.values())})

    def parents(self, child: str) -> list[str]:
        """Every parent that a frame has been given. In a sound tree there is one at most."""
        return sorted({key[0] for key in self._timelines if key[1] == child})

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

    def newest(self, target: str, source: str) -> float:
        """The last stamp that every link between the frames has reached.

        It is infinity where all are static, and minus infinity where nothing joins the frames.
        """
        branches = self.links(target, source)
        if branches is None:
            return -math.inf
        moving = [link.newest for branch in branches for link in branch if not link.static]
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
            for link in branch:
                pose = link.at(stamp, max_gap)
                if pose is None:
                    return None
                T_common[side] = pose @ T_common[side]
        return np.linalg.inv(T_common[0]) @ T_common[1]
