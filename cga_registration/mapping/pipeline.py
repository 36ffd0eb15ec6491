"""From recordings to a map."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import ONE_SCALE, Config
from cga_registration.errors import CloudError, ConfigError
from cga_registration.mapping import fusion, joining, loops
from cga_registration.mapping.checks import Checks, check
from cga_registration.mapping.front_end import add_submaps
from cga_registration.mapping.graph import Graph, gtsam
from cga_registration.mapping.levelling import map_frame
from cga_registration.mapping.matching import Matcher
from cga_registration.mapping.motion import locate
from cga_registration.mapping.progress import Progress, silent
from cga_registration.mapping.route import Route
from cga_registration.mapping.sources import Source
from cga_registration.mapping.spool import FARTHEST, Spool
from cga_registration.mapping.submaps import Submaps
from cga_registration.poses import inverse
from cga_registration.setting import check_settings, setting

FINEST = 0.01
"""Metres: about the noise of a LiDAR."""
SMALLEST = 0.5
"""Metres: the least extent of a site's scans."""
TOO_FEW = f"It needs several, in metres, with points within {FARTHEST:g} m of the sensor."
NO_FLOOR = "No floor was seen at the start, so z = 0 is the sensor's height."


@dataclass(frozen=True)
class MapOptions:
    """How to build a map. The defaults need no tuning."""

    resolution: float = setting(
        0.0,
        "Metres between the map's points. 0 chooses 0.05, 0.1 or 0.2 to suit the scans.",
        limits=(0.0, 10.0),
    )
    close_loops: bool = setting(
        True, "Close loops. Otherwise the trajectory is the odometry, or the saved poses."
    )
    remove_moving: bool = setting(True, "Remove people and vehicles that moved.")
    level: bool = setting(
        True,
        "Turn z up, and put the origin on the floor below the first scan. Otherwise the frame is "
        "that of the first scan, or of the saved poses.",
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if 0 < self.resolution < FINEST:
            raise ConfigError(f"resolution must be 0 or at least {FINEST:g} m")


@dataclass(frozen=True, eq=False)
class Map:
    """A map, and how it came about."""

    points: Array
    """(N, 3)."""
    removed: Array
    """(M, 3) points of things that moved."""
    resolution: float
    route: Route
    checks: Checks
    sources: Sequence[Source]
    timings: dict[str, float] = field(default_factory=dict)
    """Seconds for the `route`, the `cloud` and the `checks`."""


def build_map(
    sources: Sequence[Source],
    options: MapOptions | None = None,
    config: Config | None = None,
    *,
    scratch: Path | None = None,
    progress: Progress = silent,
) -> Map:
    """One map of all the recordings that can be joined. Scans wait in a file in `scratch`."""
    options, config = options or MapOptions(), config or Config()
    if config.estimate_scale:
        raise ConfigError(ONE_SCALE)
    gtsam()
    with tempfile.TemporaryFile(buffering=0, dir=scratch) as file:
        marks = [time.perf_counter()]
        spool = Spool(file, scratch or tempfile.gettempdir())
        submaps = _submaps(sources, spool, config, progress)
        matcher = _connected(submaps, options, config, progress)
        graph = matcher.graph
        members = graph.members(joining.main_part(matcher)).tolist()
        floor = True
        if options.level:
            T, floor = map_frame(submaps, graph, members, config)
        else:
            T = submaps[members[0]].origin @ inverse(graph.poses[members[0]])
        # Points are single precision, so a frame as far away as UTM's is applied last.
        shift = np.zeros(3) if options.level else submaps[members[0]].origin[:3, 3].round()
        T[:3, 3] -= shift
        graph.poses[:] = T @ graph.poses
        route = Route.of(submaps, graph, members)
        marks.append(time.perf_counter())

        voxel = options.resolution or fusion.default_resolution(submaps)
        points, hits = fusion.fuse(submaps, route, voxel, progress)
        gone = np.zeros(len(points), bool)
        if options.remove_moving:
            gone = fusion.has_moved(submaps, route, points, hits, voxel, progress)
        marks.append(time.perf_counter())

        checks = check(submaps, graph, route, sources, progress)
        checks.warnings.extend([] if floor else [NO_FLOOR])
        marks.append(time.perf_counter())
    route.poses[:, :3, 3] += shift
    timings = dict(zip(("route", "cloud", "checks"), np.diff(marks).tolist(), strict=True))
    return Map(points[~gone] + shift, points[gone] + shift, voxel, route, checks, sources, timings)


def _submaps(
    sources: Sequence[Source], spool: Spool, config: Config, progress: Progress
) -> Submaps:
    submaps = Submaps(spool, config.threads)
    for number, source in enumerate(sources):
        before, readings = len(submaps), progress(source.readings, "Reading scans", source.count)
        add_submaps(submaps, locate(replace(source, readings=readings), config), number)
        if len(submaps) == before:
            cause = source.warnings[0] if source.warnings else TOO_FEW
            raise CloudError(f"no scan of {source.name} can be mapped. {cause}")
        if (extent := max(submaps[n].extent for n in range(before, len(submaps)))) < SMALLEST:
            raise CloudError(
                f"the scans of {source.name} show only {2 * extent:.2g} m; they must be of a site, "
                "and in metres"
            )
    if not len(submaps):
        raise ConfigError("a map needs a recording")
    return submaps


def _connected(
    submaps: Submaps, options: MapOptions, config: Config, progress: Progress
) -> Matcher:
    """The solved graph."""
    matcher = Matcher(submaps, Graph(len(submaps)), config)
    for node in progress(range(len(submaps)), "Closing loops"):
        joining.bridge(matcher, node)
        if options.close_loops:
            loops.tie_to_predecessors(matcher, node)
            loops.revisit(matcher, node)
    matcher.graph.optimise()
    if joining.join(matcher, progress) and options.close_loops:
        for node in progress(range(len(submaps)), "Closing more loops"):
            loops.revisit(matcher, node)
        matcher.graph.optimise()
    return matcher
