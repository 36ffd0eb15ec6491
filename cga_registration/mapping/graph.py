"""The pose graph over submaps, solved with GTSAM."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.extras import require
from cga_registration.poses import about, both_axes, difference, inverse

Kind = Literal["odometry", "overlap", "loop"]

ROBUST = 4.0
"""Standard deviations beyond which an overlap or a loop pulls no harder."""
_TURN_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])
_LEAST = np.diag(np.repeat([1e-4, 1e-6], 3) ** 2)


def gtsam() -> Any:
    """The library, or an error that says how to install it."""
    return require("gtsam", "closing loops", "gtsam>=4.3a1")


@dataclass(frozen=True, eq=False)
class Edge:
    """A measured pose of one submap in another. Covariances are in the axes of `second`."""

    kind: Kind
    first: int
    second: int
    T_first_second: Array
    covariance: Array
    drift: Array
    """A cautious covariance, which bounds the drift along a path."""
    length: float
    """Metres."""


class Graph:
    """Submaps that edges connect form a part. Each part has a frame of its own."""

    def __init__(self, size: int) -> None:
        self.poses = np.tile(np.eye(4), (size, 1, 1))
        self.parts = np.arange(size)
        """For each submap, the first one of its part."""
        self.edges: list[Edge] = []
        self._at: list[list[Edge]] = [[] for _ in range(size)]
        self._factors = gtsam().NonlinearFactorGraph()

    def relative(self, first: int, second: int) -> Array:
        """T_first_second, as the graph has it now."""
        return inverse(self.poses[first]) @ self.poses[second]

    def members(self, node: int) -> np.ndarray:
        """The submaps in the part of this one."""
        return np.flatnonzero(self.parts == self.parts[node])

    def neighbours(self, node: int) -> set[int]:
        """The submaps that share an edge with this one."""
        return {edge.first + edge.second - node for edge in self._at[node]}

    def add(self, edge: Edge) -> None:
        """An edge between two parts moves the later one into the frame of the earlier."""
        first, second = self.parts[edge.first], self.parts[edge.second]
        if first != second:
            T = self.poses[edge.first] @ edge.T_first_second @ inverse(self.poses[edge.second])
            moving = self.parts == max(first, second)
            self.poses[moving] = (T if first < second else inverse(T)) @ self.poses[moving]
            self.parts[moving] = min(first, second)
        self.edges.append(edge)
        self._at[edge.first].append(edge)
        self._at[edge.second].append(edge)
        self._factors.add(_factor(edge))

    def misfit(self, edge: Edge) -> Array:
        """The shift and the turn from the graph's pose to an edge's, in the axes of `second`."""
        return difference(
            inverse(self.relative(edge.first, edge.second)) @ edge.T_first_second, np.eye(4)
        )

    def optimise(self) -> None:
        """Move all poses to the least squares solution. The first of each part stays."""
        library = gtsam()
        factors, values = library.NonlinearFactorGraph(self._factors), library.Values()
        nodes = [node for node, edges in enumerate(self._at) if edges]
        for node in nodes:
            values.insert(node, pose := _pose(self.poses[node]))
            if self.parts[node] == node:
                fixed = library.noiseModel.Isotropic.Sigma(6, 1e-4)
                factors.add(library.PriorFactorPose3(node, pose, fixed))
        values = library.LevenbergMarquardtOptimizer(factors, values).optimize()
        for node in nodes:
            self.poses[node] = values.atPose3(node).matrix()

    def paths_from(self, start: int) -> ShortestPaths:
        """The shortest paths along edges, by Dijkstra's algorithm."""
        lengths, arrivals = np.full(len(self.poses), math.inf), {}
        lengths[start], queue = 0.0, [(0.0, start)]
        while queue:
            length, node = heapq.heappop(queue)
            for edge in self._at[node] if length == lengths[node] else ():
                other = edge.first + edge.second - node
                if length + edge.length < lengths[other]:
                    lengths[other], arrivals[other] = length + edge.length, edge
                    heapq.heappush(queue, (length + edge.length, other))
        return ShortestPaths(self, start, lengths, arrivals)


class ShortestPaths:
    """From one submap to all others of its part."""

    def __init__(self, graph: Graph, start: int, lengths: Array, arrivals: dict[int, Edge]) -> None:
        self.lengths = lengths
        """Metres, or infinity."""
        self._graph, self._start, self._arrivals = graph, start, arrivals
        self._sums = {start: np.zeros((6, 6))}

    def drift(self, node: int) -> Array:
        """The covariance of the start's pose relative to a submap, in the start's axes."""
        way = []
        while node not in self._sums:
            way.append(node)
            node = self._arrivals[node].first + self._arrivals[node].second - node
        total = self._sums[node]
        for node in reversed(way):
            edge = self._arrivals[node]
            T = self._graph.relative(self._start, edge.second)
            turn = both_axes(T[:3, :3])
            total = self._sums[node] = total + about(turn @ edge.drift @ turn.T, -T[:3, 3])
        return total


def _factor(edge: Edge) -> Any:
    library = gtsam()
    covariance = (edge.covariance + edge.covariance.T) / 2 + _LEAST
    noise = library.noiseModel.Gaussian.Covariance(covariance[_TURN_FIRST])
    if edge.kind != "odometry":
        huber = library.noiseModel.mEstimator.Huber.Create(ROBUST)
        noise = library.noiseModel.Robust.Create(huber, noise)
    return library.BetweenFactorPose3(edge.first, edge.second, _pose(edge.T_first_second), noise)


def _pose(T: Array) -> Any:
    """GTSAM takes a rotation as it is, and rounding errors grow in products of them."""
    library, (left, _, right) = gtsam(), np.linalg.svd(T[:3, :3])
    return library.Pose3(library.Rot3(left @ right), T[:3, 3])
