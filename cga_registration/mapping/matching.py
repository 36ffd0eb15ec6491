"""Edges between submaps: from odometry, from ICP, and from the global search."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.mapping.alignment import align
from cga_registration.mapping.graph import Edge, Graph, Kind
from cga_registration.mapping.submaps import Submaps, merged, placed
from cga_registration.odometry.drift import MATCHING_DRIFT
from cga_registration.poses import inverse
from cga_registration.registration.model import Model, register

CONTEXT = 2
"""Submaps on each side that are added to one which fits several places."""
SLIDING = 10
"""An edge counts so many times longer for each degenerate motion, so that paths avoid it."""


class Region:
    """Some submaps of one part as a target for the search, in the frame of the first."""

    def __init__(self, matcher: Matcher, members: Iterable[int]) -> None:
        self.members = [int(node) for node in members]
        self.poses = np.array([matcher.graph.relative(self.members[0], n) for n in self.members])
        self.model: Model | None
        try:
            self.model = Model(matcher.cloud_of(self.members), matcher.config)
        except CloudError:
            self.model = None


class Matcher:
    """Measures edges, and adds none to the graph."""

    def __init__(self, submaps: Submaps, graph: Graph, config: Config) -> None:
        self.submaps, self.graph = submaps, graph
        self.config = Config(threads=config.threads, max_cloud_points=config.max_cloud_points)

    def by_odometry(self, node: int) -> Edge:
        """From the submap before."""
        link = self.submaps[node].link
        assert link is not None
        T, covariance = link.T_before_submap, link.covariance
        return Edge("odometry", node - 1, node, T, covariance, covariance, self._length(node, T))

    def by_icp(
        self, first: int, second: int, guess: Array | None = None, kind: Kind = "overlap"
    ) -> Edge | None:
        """From a guess, or else from the graph's poses."""
        guess = self.graph.relative(first, second) if guess is None else guess
        if (found := align(self.submaps, first, second, guess)) is None:
            return None
        submap, T = self.submaps[second], found.T_target_source
        length = self._length(second, T)
        drift = np.diag(np.repeat([1.0, submap.extent**-2], 3)) * submap.voxel * length
        drift = MATCHING_DRIFT**2 * drift + found.covariance
        length *= 1 + SLIDING * found.free
        return Edge(kind, first, second, T, found.covariance, drift, length)

    def by_search(self, region: Region, node: int, hint: Array | None = None) -> Edge | None:
        """To the nearest submap of a region, if the search accepts a pose there."""
        if region.model is None:
            return None
        try:
            result = region.model.register(self.submaps.points(node), hint)
            if result.status == "ambiguous" and len(wider := self._around(node)) > 1:
                result = region.model.register(self.cloud_of(wider), hint)
        except CloudError:
            return None
        if not result.accepted:
            return None
        T = result.T_target_source
        for row in np.argsort(np.linalg.norm((region.poses - T)[:, :3, 3], axis=1))[:3]:
            guess = inverse(region.poses[row]) @ T
            if edge := self.by_icp(region.members[row], node, guess, "loop"):
                return replace(edge, length=self._length(node, edge.T_first_second))
        return None

    def by_scans(self, first: int, second: int) -> Edge | None:
        """From the last scan of one submap to the first of another, if the search accepts."""
        ends = (self.submaps[first], max), (self.submaps[second], min)
        poses = [it.poses[end(it.scans)] for it, end in ends]
        target, source = (self.submaps.spool.get(it.scans[end(it.scans)]) for it, end in ends)
        try:
            result = register(source, target, self.config)
        except CloudError:
            return None
        guess = poses[0] @ result.T_target_source @ inverse(poses[1])
        return self.by_icp(first, second, guess) if result.accepted else None

    def cloud_of(self, members: list[int]) -> Floats:
        """Some submaps of one part, merged in the frame of the first."""
        poses = (self.graph.relative(members[0], node) for node in members)
        voxel = float(np.median([self.submaps[node].voxel for node in members]))
        return merged(map(placed, poses, map(self.submaps.points, members)), voxel / 2)[0]

    def movement(self, edge: Edge) -> float:
        """Metres by which an edge would move the points of its second submap."""
        shift, turn = np.linalg.norm(self.graph.misfit(edge).reshape(2, 3), axis=1)
        return float(shift + turn * self.submaps[edge.second].extent)

    def _around(self, node: int) -> list[int]:
        """A submap, and then those next to it on its route that share an edge with it."""
        tied = (other for other in self.graph.neighbours(node) if abs(other - node) <= CONTEXT)
        return [node, *sorted(tied)]

    def _length(self, node: int, T: Array) -> float:
        return float(np.linalg.norm(T[:3, 3])) + self.submaps[node].voxel
