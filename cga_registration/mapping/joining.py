"""Joins what odometry does not: separate recordings, and the stretches on both sides of a loss."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.mapping.conflicts import CONFLICT, conflict
from cga_registration.mapping.graph import Edge
from cga_registration.mapping.loops import NEARBY
from cga_registration.mapping.matching import Matcher, Region
from cga_registration.mapping.progress import Progress
from cga_registration.poses import inverse, moved

LOOK_BACK = 3
"""Submaps before a loss that are tried. The last ones may be of the scans that caused it."""
VOTERS = 24
"""Submaps of a part that are searched for in the map."""
ENOUGH = 4
"""Matches that agree, after which no more are sought."""
MAJORITY = 2
"""The matches that agree must be more than so many times the others."""
AGREEMENT = 0.03
"""Two matches agree within this share of the distance between them, plus two voxels."""


def bridge(matcher: Matcher, node: int) -> None:
    """Connect a submap to the route before it, if that can be trusted."""
    link, graph = matcher.submaps[node].link, matcher.graph
    if link is None:
        return
    if not link.lost or link.dead_reckoned:
        graph.add(matcher.by_odometry(node))
        return
    for other in range(node - 1, max(node - LOOK_BACK, 0) - 1, -1):
        if matcher.submaps[other].recording != matcher.submaps[node].recording:
            return
        recent = range(other, max(other - LOOK_BACK, -1), -1)
        members = [n for n in recent if graph.parts[n] == graph.parts[other]]
        edge = matcher.by_scans(other, node) or matcher.by_search(Region(matcher, members), node)
        if edge and _is_sound(matcher, edge):
            graph.add(replace(edge, kind="overlap"))
            return


def join(matcher: Matcher, progress: Progress) -> bool:
    """Attach other parts to the largest, until no more is found in it. Returns whether any was."""
    graph, joined = matcher.graph, False
    while others := sorted(set(graph.parts.tolist()) - {main := main_part(matcher)}):
        region, grown = Region(matcher, graph.members(main).tolist()), False
        for part in progress(others, "Joining"):
            for edge in _agreed(matcher, region, graph.members(part)):
                graph.add(edge)
                grown = joined = True
        if not grown:
            break
        graph.optimise()
    return joined


def main_part(matcher: Matcher) -> int:
    """The one with the most scans."""
    counts = [len(submap.stamps) for submap in matcher.submaps]
    return int(np.bincount(matcher.graph.parts, counts).argmax())


def _agreed(matcher: Matcher, region: Region, members: np.ndarray) -> list[Edge]:
    """One match alone may be with the twin of a place that the map lacks."""
    edges: list[Edge] = []
    best: list[Edge] = []
    for node in _spread(members)[:VOTERS]:
        if (edge := matcher.by_search(region, node)) and _is_sound(matcher, edge):
            edges.append(edge)
            best = max(([b for b in edges if _agree(matcher, a, b)] for a in edges), key=len)
            if len(best) == len(edges) >= ENOUGH:
                break
    clear = len(best) >= min(2, len(members)) and len(best) > MAJORITY * (len(edges) - len(best))
    return best if clear and not _contradicts(matcher, region, members, best[0]) else []


def _spread(members: np.ndarray) -> list[int]:
    """The two ends, where recordings most often meet, and then ever finer between them."""
    last = len(members) - 1
    rows = [0, last, min(1, last), max(last - 1, 0)]
    rows += [round(k * (5**0.5 - 1) / 2 % 1 * last) for k in range(1, 3 * VOTERS)]
    return members[list(dict.fromkeys(rows))].tolist()


def _is_sound(matcher: Matcher, edge: Edge) -> bool:
    return conflict(matcher.submaps, edge.first, edge.second, edge.T_first_second) < CONFLICT


def _frame(matcher: Matcher, edge: Edge) -> np.ndarray:
    """The frame of the second submap's part in that of the first's."""
    poses = matcher.graph.poses
    return poses[edge.first] @ edge.T_first_second @ inverse(poses[edge.second])


def _agree(matcher: Matcher, a: Edge, b: Edge) -> bool:
    places, submap = matcher.graph.poses[[a.second, b.second], :3, 3], matcher.submaps[b.second]
    gaps = moved(_frame(matcher, a), places) - moved(_frame(matcher, b), places)
    apart = np.linalg.norm(places[1] - places[0]) + submap.extent
    return bool(np.linalg.norm(gaps, axis=1).max() < AGREEMENT * apart + 2 * submap.voxel)


def _contradicts(matcher: Matcher, region: Region, members: np.ndarray, edge: Edge) -> bool:
    """Whether the part, so placed, sees through the map around the match, as another storey with
    other rooms would. Farther away, that may be drift."""
    graph, conflicts = matcher.graph, []
    poses, theirs = _frame(matcher, edge) @ graph.poses, graph.poses[region.members]
    order = np.argsort(np.linalg.norm((poses[members] - poses[edge.second])[:, :3, 3], axis=1))
    for node in members[order[: 2 * ENOUGH]]:
        distances = np.linalg.norm((theirs - poses[node])[:, :3, 3], axis=1)
        if distances.min() < NEARBY * matcher.submaps[node].extent:
            T = inverse(theirs[distances.argmin()]) @ poses[node]
            conflicts.append(conflict(matcher.submaps, region.members[distances.argmin()], node, T))
    return bool(conflicts and np.median(conflicts) > CONFLICT)
