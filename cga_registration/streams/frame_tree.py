"""The tree of frames that TF builds from poses in time."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cga_registration.arrays import Array
from cga_registration.streams.timeline import Timeline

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
