"""Ties a submap to those that show the same place, and closes loops.

A wrong loop folds two places into one, and ruins a map. So one that moves the route must pass three
tests: the two passes contradict each other as they lie, the search accepts a single pose among all
the places that the drift allows, and that pose is within the drift.
"""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.mapping.conflicts import CONFLICT, conflict
from cga_registration.mapping.graph import Edge, ShortestPaths
from cga_registration.mapping.matching import Matcher, Region
from cga_registration.poses import Z

PREDECESSORS = (1, 2, 4)
"""A submap is aligned with those that are so many before it."""
NEARBY = 1.5
"""Extents between the origins of two submaps that may overlap."""
SHORT_PATH = 4.0
"""Extents. Along a shorter path through the graph, drift is too small to need a search."""
PARTNERS = 2
"""Submaps of other passes that one is aligned with, and that are tried for a loop."""
STOREY_WEIGHT = 4.0
"""Height counts so many times in the choice of partners, since floors hide what is beyond them."""
SAME_PLACE = 2.0
"""Voxels. A loop that moves a submap by less cannot take it to another place."""
GATE = 25.0
"""The χ² of a loop under the drift, in six dimensions."""
REACH = 4.0
"""Standard deviations of the drift that are searched."""
STALE = 0.3
"""Voxels. The graph is solved at once if a new edge would move a submap by more."""


def tie_to_predecessors(matcher: Matcher, node: int) -> None:
    """Align a submap with those just before it. That takes out most of odometry's drift."""
    graph, submaps = matcher.graph, matcher.submaps
    for other in (node - back for back in PREDECESSORS if back <= node):
        if graph.parts[other] != graph.parts[node]:
            return
        if np.linalg.norm(graph.relative(other, node)[:3, 3]) > 2 * NEARBY * submaps[node].extent:
            return
        if edge := matcher.by_icp(other, node):
            _add(matcher, edge)


def revisit(matcher: Matcher, node: int) -> None:
    """Look for earlier passes by the place of a submap."""
    graph, extent = matcher.graph, matcher.submaps[node].extent
    others = graph.members(node)
    others = others[others < node - max(PREDECESSORS)]
    if not len(others):
        return
    paths = graph.paths_from(node)
    far = others[paths.lengths[others] > SHORT_PATH * extent]
    for other in _nearest(matcher, node, far, paths)[:PARTNERS]:
        if edge := _loop(matcher, paths, other, node):
            _add(matcher, edge)
            paths = graph.paths_from(node)
            break
    near, tied = others[paths.lengths[others] <= SHORT_PATH * extent], graph.neighbours(node)
    for other in _nearest(matcher, node, near)[:PARTNERS]:
        if other not in tied and (edge := matcher.by_icp(other, node)):
            _add(matcher, edge)


def _loop(matcher: Matcher, paths: ShortestPaths, other: int, node: int) -> Edge | None:
    graph, submaps, drift = matcher.graph, matcher.submaps, paths.drift(other)
    T, voxel, extent = graph.relative(other, node), submaps[node].voxel, submaps[node].extent
    others = graph.members(node)
    others = others[(paths.lengths[others] > paths.lengths[other] / 2) & (others != other)]
    distances = np.linalg.norm((graph.poses[others] - graph.poses[node])[:, :3, 3], axis=1)
    aligned = matcher.by_icp(other, node)
    if aligned and matcher.movement(aligned) < SAME_PLACE * voxel:
        region = Region(matcher, [other, *others[np.abs(others - other) <= 2]])
        edge = matcher.by_search(region, node, aligned.T_first_second)
        if edge and matcher.movement(edge) < SAME_PLACE * voxel:
            return edge
    if conflict(submaps, other, node, T) < CONFLICT:
        return None  # as they lie, they may be two places
    within = others[distances < _reach(drift) + NEARBY * extent]
    edge = matcher.by_search(Region(matcher, [other, *within]), node)
    if edge is None or conflict(submaps, edge.first, node, edge.T_first_second) > CONFLICT:
        return None
    misfit, spread = graph.misfit(edge), paths.drift(edge.first) + edge.covariance
    return edge if misfit @ np.linalg.solve(spread, misfit) < GATE else None


def _nearest(
    matcher: Matcher, node: int, others: np.ndarray, paths: ShortestPaths | None = None
) -> list[int]:
    """Those that may overlap a submap, nearest first. With `paths`, after any drift along them."""
    pose, submap = matcher.graph.poses[node], matcher.submaps[node]
    offsets = (matcher.graph.poses[others, :3, 3] - pose[:3, 3]) @ pose[:3, :3]
    distances, heights = np.linalg.norm(offsets, axis=1), offsets @ _up(submap.up)
    order = np.argsort(np.hypot(distances, STOREY_WEIGHT * heights))[: 4 * PARTNERS]
    return [
        int(others[row])
        for row in order
        if distances[row]
        < NEARBY * submap.extent + (_reach(paths.drift(others[row])) if paths else 0)
    ]


def _up(up: Array | None) -> Array:
    return Z if up is None else up


def _reach(drift: Array) -> float:
    return REACH * math.sqrt(np.linalg.eigvalsh(drift[:3, :3])[-1])


def _add(matcher: Matcher, edge: Edge) -> None:
    matcher.graph.add(edge)
    if matcher.movement(edge) > STALE * matcher.submaps[edge.second].voxel:
        matcher.graph.optimise()
