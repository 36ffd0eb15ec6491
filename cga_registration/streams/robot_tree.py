"""A robot's TF tree, whose moving links are checked before they are used."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from cga_registration.arrays import Array
from cga_registration.streams.checks.jumps import differ, steadiness
from cga_registration.streams.frame_tree import Edge, FrameTree, Link, is_rigid
from cga_registration.streams.notes import KINDS, LINGER

STILL = 10.0
"""Seconds for which a mounting on /tf must have had one value, to count as fixed."""
TRAVEL = 0.5
"""Metres. A link that shifts so far is odometry: a joint only turns."""

_LIDAR = re.compile(r"lidar|laser|velodyne|livox|ouster|os\d?_sensor|hesai|pandar", re.IGNORECASE)
_ODOMETRY = re.compile(r"odom|camera_init")


class RobotTree(FrameTree):
    """Look-ups pass over a spike, and give None near a jump and for a link that keeps jumping.

    A mounting that is repeated on /tf counts as static, however seldom it comes.
    """

    def __init__(self, history: float = math.inf) -> None:
        super().__init__(history=history)
        self.odom = self.base = ""
        """The frames of REP 105, which tell odometry from mountings."""
        self._refused: dict[str, tuple[str, float | None]] = {}
        """By child, the parent and the stamp of a link that was not rigid. None if static."""

    def add(self, link: Link) -> bool:
        """Take one link. Returns False for one that TF would refuse too."""
        parent, child, static, row = link
        if super().add(link):
            if static:
                self._refused.pop(child, None)
            return True
        if not is_rigid(row):
            self._refused[child] = parent, None if static else row[0]
            if len(self._refused) > KINDS:
                del self._refused[next(iter(self._refused))]
        return False

    def is_fixed(self, edge: Edge) -> bool:
        """Odometry never is: when it falls silent, the robot need not stand."""
        if edge.static:
            return True
        above = self.lineage(edge.parent)
        if self.base not in above and self.odom not in above[1:]:
            return False
        poses = edge.between(edge.newest - STILL, math.inf)[:, 1:]
        return bool(len(poses) and (poses == poses[-1]).all())

    def problems(self, top: str, frame: str, stamp: float, where: str = "on TF") -> Iterator[str]:
        """What is wrong with the links from `frame` up to `top`, or else to its root."""
        lineage = self.lineage(frame)
        for child in lineage[: lineage.index(top)] if top in lineage else lineage:
            if child in self._refused:
                parent, refused = self._refused[child]
                if refused is None or abs(refused - stamp) <= LINGER:
                    yield (
                        f"{parent} to {child} {where} is not finite, or its quaternion is not of "
                        "unit length, so it is left out; fix its publisher"
                    )
            if child == lineage[-1]:
                continue
            edge = self._above[child]
            twin = self._edges[child].get((edge.parent, not edge.static))
            if twin and len(twin.rows) and len(edge.rows) and differ(twin.rows[-1], edge.rows[-1]):
                yield (
                    f"{edge.parent} to {child} is on TF both as a static and as a moving link, "
                    "with different poses; stop one of their publishers"
                )
            if self.is_fixed(edge):
                continue
            found, name = steadiness(edge, stamp), f"{edge.parent} to {child} {where}"
            if found.to_and_fro:
                yield (f"{name} jumps to and fro, as when two nodes publish it; stop one of them")
            elif found.last_jump >= stamp - LINGER:
                yield f"{name} has jumped, as in a spike or a reset; check its publisher"

    def last_reset(self, top: str, frame: str, stamp: float = math.inf) -> float:
        """When a link between the frames last jumped and stayed, if shortly before `stamp`."""
        edges = [edge for branch in self.links(top, frame) or () for edge in branch]
        found = (steadiness(e, min(stamp, e.newest)) for e in edges if not self.is_fixed(e))
        return max((each.last_jump for each in found if not each.spikes_only), default=-math.inf)

    def odometry_above(self, frame: str, by_name: bool = False) -> Edge | None:
        """The lowest link that has carried `frame` about, or else is named as odometry is."""
        for child in self.lineage(frame)[:-1]:
            edge = self._above[child]
            if len(edge.stamps) and np.ptp(edge.rows[:, 1:4], axis=0).max() > TRAVEL:
                return edge
            if by_name and not edge.static and _ODOMETRY.search(edge.parent):
                return edge
        return None

    def body_within(self, frame: str) -> str:
        """The robot's own frame, if `frame` is one that the robot moves in. Else empty."""
        if frame in self.lineage(self.base)[1:]:
            return self.base if self.newest(frame, self.base) < math.inf else ""
        if frame != self.odom and not _ODOMETRY.search(frame):
            return ""
        moving = [e.child for e in self._above.values() if e.parent == frame and not e.static]
        return moving[0] if len(moving) == 1 else ""

    def lidar_on(self, body: str) -> str:
        """The frame on `body` that is named like a LiDAR's, if all such are one sensor's."""
        lineages = [self.lineage(name) for name in self.frames if _LIDAR.search(name)]
        lineages = [names for names in lineages if body in names]
        lowest = max(lineages, key=len, default=[body])
        return lowest[0] if all(names[0] in lowest for names in lineages) else body

    def _pose(self, edge: Edge, stamp: float, max_gap: float) -> Array | None:
        if self.is_fixed(edge):
            return edge.at(edge.newest, 0.0)
        poses = steadiness(edge, stamp).poses
        return None if poses is None else poses.at(stamp, max_gap)
