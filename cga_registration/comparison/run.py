"""Places a survey's scans, sets them against the model, and writes what came of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration import Config, Model, __version__
from cga_registration.arrays import Array, Points
from cga_registration.comparison import files, placing
from cga_registration.comparison.adjustment import adjust, tied_shift
from cga_registration.comparison.design import REACH, Design
from cga_registration.comparison.deviations import Deviations
from cga_registration.comparison.report import LEAST_AREA, write_report
from cga_registration.comparison.stations import (
    SAMPLE,
    Scans,
    Station,
    is_single_view,
    sampled,
    station_of,
)
from cga_registration.comparison.statuses import STATUSES, BeamCounts, Finding
from cga_registration.config import ONE_SCALE
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.changes import Changes, MapSurfaces, View, find_changes
from cga_registration.evaluation.changes.surfaces import NEIGHBOURS, thinned
from cga_registration.evaluation.results import outputs
from cga_registration.io.clouds import model_points, read_geometry
from cga_registration.io.extras import require
from cga_registration.io.trajectories import pose_matrix, read_pose_table
from cga_registration.poses import Z, moved
from cga_registration.registration.inputs import checked_up
from cga_registration.setting import SCALE_LIMITS, check_settings, setting

BLOCK = 250_000
"""Beams that are cast at once."""
VOXEL = 0.2
"""Metres: the voxel size that a mesh is sampled for, unless the settings give one."""
LEAST_ON_MODEL = 0.3
"""A station with a smaller share of its returns on the model gets a warning."""

_Measured = tuple[Array, Array, np.ndarray, int]
"""The points' deviations, normals and elements, and how many of them met the model."""


@dataclass(frozen=True)
class Survey:
    """What to compare, and how."""

    scans: Path
    model: Path
    poses: Path | None = None
    up: tuple[float, ...] | None = None
    config: Config = field(default_factory=Config)
    tolerance: float = setting(0.02, "Allowed offset of an element, in metres.", (0.001, REACH / 2))
    refine: bool = setting(True, "Refine the poses against a mesh's triangles.")
    model_scale: float = setting(1.0, "Factor on the model's coordinates, to metres.", SCALE_LIMITS)
    topic: str = setting("", "Topic of the scans. By default, the only cloud topic.")
    stride: int = setting(1, "Use one scan in this many.", (1, 1e9))

    def __post_init__(self) -> None:
        check_settings(self)
        checked_up(self.up)
        if self.config.estimate_scale:
            raise ConfigError(ONE_SCALE)
        for name in ("scans", "model", "poses"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(path).expanduser())


def compare(
    survey: Survey, out: Path, *, overwrite: bool = False, progress: bool = False
) -> dict[str, Any]:
    """Write `files.NAMES` in `out`, and return the summary. Bad input raises before that."""
    require("matplotlib", "the report")
    others = [survey.model, *filter(None, [survey.poses])]
    outputs.check_free((out / name for name in files.NAMES), overwrite, [survey.scans, *others])
    if out.resolve() == survey.scans.resolve():
        raise ConfigError(f"{out} holds the scans; choose another --out")
    scans = Scans(survey.scans, survey.topic, survey.stride, survey.config, others)
    given = _given_poses(survey.poses, scans.count) if survey.poses else None
    points, design, warnings = _read_model(survey)
    bar = require("tqdm", "the progress bar").tqdm
    read = bar(scans, total=-(-scans.count // survey.stride), unit="scan", disable=not progress)
    stations, vertical = _place(survey, read, given, points, design)

    beam_counts = BeamCounts(design) if design else None
    surfaces = None if design else _surfaces(points, vertical)
    measure = partial(_on_cloud, surfaces) if surfaces else partial(_on_design, beam_counts)
    del points

    outputs.clear(out, files.NAMES)
    deviations, shares = Deviations(), {}
    with files.deviation_file(out / files.DEVIATIONS) as write:
        for station, pose, scan in _placed(stations, scans):
            shares[station] = 0.0
            for block in np.array_split(scan, len(scan) // BLOCK + 1):
                placed, (values, normals, elements, met) = moved(pose, block), measure(block, pose)
                write(placed, values, elements, station.index)
                deviations.add(placed, values, normals)
                shares[station] += met / len(scan)
    changes = find_changes(surfaces, lambda: _views(stations, scans), least=1) if surfaces else None
    findings = [*beam_counts.findings(survey.tolerance)] if beam_counts else []
    summary = _summary(survey, stations, shares, findings, changes, deviations)
    summary["warnings"] = [
        *warnings,
        *scans.warnings,
        *_cautions(stations, shares, given is not None),
        *(_ties(stations, design) if design and survey.refine else ()),
    ]
    files.write_poses(out / files.POSES, stations)
    files.write_elements(out / files.ELEMENTS, findings)
    drawn = design, findings, deviations, changes, surfaces
    outputs.finish(out, summary, lambda: write_report(out / outputs.REPORT, summary, *drawn))
    return summary


def _given_poses(path: Path, count: int) -> Array:
    """(count, 4, 4), with NaN for a gap."""
    table = read_pose_table(path)
    if table.xyzw is None:
        raise FormatError(f"{path} has positions only, and a station needs its rotation too")
    if len(table.xyz) != count:
        raise FormatError(f"{path} has {len(table.xyz)} poses for {count} scans; give one for each")
    poses, known = np.full((count, 4, 4), np.nan), ~np.isnan(table.xyz[:, 0])
    poses[known] = pose_matrix(table.xyz[known], table.xyzw[known])
    return poses


def _read_model(survey: Survey) -> tuple[Points, Design | None, list[str]]:
    geometry = read_geometry(survey.model, survey.config.max_cloud_points)
    scale = survey.model_scale
    voxel = survey.config.voxel_size or VOXEL
    points, warning = model_points(geometry, survey.model, scale, voxel_size=voxel)
    design = Design(geometry, scale, survey.model.name) if geometry.faces else None
    return points, design, [warning] * bool(warning)


def _place(
    survey: Survey, scans: Any, given: Array | None, points: Points, design: Design | None
) -> tuple[list[Station], Array]:
    """The stations, and the model's vertical."""
    model, up = Model(points, survey.config) if given is None else None, checked_up(survey.up)
    stations = []
    for scan, returns in scans:
        stations.append(station := station_of(scan, returns))
        if scan.problem or not len(returns):
            station.reason = scan.problem or "It has no valid point."
        elif not is_single_view(sampled(returns, SAMPLE)):
            station.reason = (
                "It is not in its scanner's frame: its points cannot all be seen from its origin. "
                "Give each scan alone and unmoved, with its pose in --poses if that is known."
            )
        elif model:
            placing.search(station, returns, model, up)
        elif given is not None and np.isfinite(given[scan.index]).all():
            station.pose, station.placed_by = given[scan.index], "given"
        else:
            station.reason = "Its row of the poses is a gap."
        if design and station.candidates:
            placing.decide_by_beams(station, design)
    if not any(len(it.sample) for it in stations):
        cause = stations[0].reason if stations else "none could be read"
        raise FormatError(f"no scan of {survey.scans} can be used: {cause}")
    _refine(survey, stations, design)
    if model and any(it.pose is None for it in stations):
        placing.place_by_neighbours(stations, model, design, up)
        if any(it.placed_by == "neighbours" for it in stations):
            _refine(survey, stations, design)
    return stations, model.vertical if model else Z


def _refine(survey: Survey, stations: list[Station], design: Design | None) -> None:
    poses = {it: it.pose for it in stations if it.pose is not None}
    if design and survey.refine:
        refined = adjust(design, [it.sample for it in poses], [*poses.values()])
        for station, pose in zip(poses, refined, strict=True):
            station.pose = pose


def _surfaces(points: Points, vertical: Array) -> MapSurfaces:
    if len(kept := thinned(points)) <= NEIGHBOURS:
        raise FormatError("the map is too small to be one of a place, in metres")
    return MapSurfaces(kept, vertical)


def _placed(stations: list[Station], scans: Scans) -> Iterator[tuple[Station, Array, Array]]:
    """Each with its pose and all its points, which are read again."""
    for station, (_, points) in zip(stations, scans, strict=False):
        if station.pose is not None and len(points):
            yield station, station.pose, points


def _views(stations: list[Station], scans: Scans) -> Iterator[View]:
    return (View.of(sampled(points, BLOCK), pose) for _, pose, points in _placed(stations, scans))


def _on_design(counts: BeamCounts | None, points: Array, pose: Array) -> _Measured:
    assert counts
    design, beams = counts.design, counts.design.cast(points, pose)
    counts.add(beams)
    # A floor that the model lacks was only assumed, so nothing deviates from it.
    owners, met = design.owners[beams.face], beams.face >= 0
    known = met & (owners < len(design.items))
    values, elements = np.where(known, beams.deviation, np.nan), np.where(known, owners, -1)
    return values, beams.normal, elements, int(met.sum())


def _on_cloud(surfaces: MapSurfaces, points: Array, pose: Array) -> _Measured:
    values, normals = surfaces.deviations(View.of(points, pose), REACH)
    return values, normals, np.full(len(points), -1), int(np.isfinite(values).sum())


def _cautions(stations: list[Station], shares: dict[Station, float], given: bool) -> Iterator[str]:
    for station in stations:
        if station.pose is None:
            cause = station.reason
            if cause.startswith(placing.RIVALLED):
                cause = (
                    "Several places fit it alike. Add a station that sees the same things, or "
                    "give --poses."
                )
            yield f"{station.name} could not be placed, and is left out. {cause}"
        elif shares.get(station, 1) < LEAST_ON_MODEL:
            advice = " Check that the poses are in the model's frame." * given
            yield f"Only {shares[station]:.0%} of {station.name} lies on the model.{advice}"


def _ties(stations: list[Station], design: Design) -> Iterator[str]:
    for it in stations:
        if it.pose is not None and (shift := tied_shift(design, it.sample, it.pose)):
            yield (
                f"{it.name} fits as well {shift:.2f} m away. Two surfaces that it sees are that "
                "much off from each other, and it cannot tell which of them is displaced."
            )


def _summary(
    survey: Survey,
    stations: list[Station],
    shares: dict[Station, float],
    findings: list[Finding],
    changes: Changes | None,
    deviations: Deviations,
) -> dict[str, Any]:
    counts, settings = Counter(it.status for it in findings), asdict(survey)
    settings |= settings.pop("config")
    return {
        "format_version": outputs.FORMAT_VERSION,
        "package_version": __version__,
        "complete": True,
        "stopped": None,
        "warnings": [],
        "scans": len(stations),
        "placed": len(shares),
        "elements": {status: counts[status] for status in STATUSES} if findings else None,
        "areas": changes and [*map(asdict, changes.areas(LEAST_AREA))],
        "deviations": deviations.figures(survey.tolerance),
        "stations": [
            {
                "name": it.name,
                "placed_by": it.placed_by or None,
                "position": None if it.pose is None else it.pose[:3, 3].round(4).tolist(),
                "on_model": shares.get(it),
                "reason": it.reason,
            }
            for it in stations
        ],
        "settings": {n: str(it) if isinstance(it, Path) else it for n, it in settings.items()},
    }
