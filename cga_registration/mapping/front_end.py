"""Cuts a stream of located scans into submaps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.mapping.motion import Located
from cga_registration.mapping.range_image import RangeImage
from cga_registration.mapping.spool import Spool, Stored
from cga_registration.mapping.submaps import Link, Submap, Submaps, evenly, merged, placed
from cga_registration.poses import about, both_axes, distances, inverse

LENGTH = 0.5
"""Extents. A submap ends this far from its start, before odometry has bent it."""
MOST_SCANS = 100
"""In one submap."""
POINT_RATE = 250_000
"""Points a second that are kept. Of a denser LiDAR, only some scans add theirs to the map."""
STANDING, STANDING_PERIOD = 0.1, 1.0
"""While the view moves by fewer voxels, only one scan is kept in so many seconds."""
WEAK_DRIFT = 0.3
"""Where odometry is weak, this share of its motion may be false, in any direction. Its own
covariance does not allow for a velocity that runs away."""
FINENESS = 0.75
"""A submap's voxel, as a share of that of its scans."""
LEAST_VOXEL = 0.1
"""Metres. On finer voxels, a LiDAR's noise hides the planes."""
KEY_SCANS = 5
"""Scans of a submap that clear it of what has moved, so that this misleads no match."""


def add_submaps(submaps: Submaps, scans: Iterable[Located], recording: int) -> None:
    """Append those of one recording."""
    builder = _Builder(submaps, recording)
    for scan in scans:
        if scan.first or scan.lost or builder.is_full(scan):
            builder.close()
        builder.add(scan)
    builder.close()


class _Builder:
    def __init__(self, submaps: Submaps, recording: int) -> None:
        self._submaps, self._recording = submaps, recording
        self._scans: list[Located] = []
        self._stored: dict[int, Stored] = {}
        self._anchor: Array | None = None
        """The last submap's pose."""
        self._since: list[Located] = []
        """The scans that have come after that pose."""

    def is_full(self, scan: Located) -> bool:
        if not self._stored:
            return False
        start = next((it for it in self._scans if it.extra == scan.extra), scan)
        way, extent = math.dist(scan.pose[:3, 3], start.pose[:3, 3]), max(scan.extent, start.extent)
        return way > LENGTH * extent or len(self._scans) >= MOST_SCANS

    def add(self, scan: Located) -> None:
        if scan.first:
            self._anchor, self._since = None, []
        if scan.points is not None and self._is_due(scan):
            stored = self._submaps.spool.add(scan.points)
            if stored.size:
                self._stored[len(self._scans)] = stored
        self._scans.append(replace(scan, points=None))

    def close(self) -> None:
        scans, stored = self._scans, self._stored
        self._scans, self._stored = [], {}
        if not stored:
            self._since += scans
            return
        middle, spool = list(stored)[len(stored) // 2], self._submaps.spool
        anchor = scans[middle].pose
        poses = inverse(anchor) @ np.array([scan.pose for scan in scans])
        voxel = max(FINENESS * float(np.median([scans[row].voxel for row in stored])), LEAST_VOXEL)
        ups = [T[:3, :3] @ s.up for T, s in zip(poses, scans, strict=True) if s.up is not None]
        submap = Submap(
            self._recording,
            anchor,
            np.array([scan.stamp for scan in scans]),
            poses,
            np.array([scan.weak for scan in scans]),
            np.array([scan.extra for scan in scans]),
            middle,
            stored,
            spool.add(_fixed_cloud(spool, stored, poses, voxel)),
            voxel,
            float(np.median([scans[row].extent for row in stored])),
            np.sum(ups, axis=0) / np.linalg.norm(np.sum(ups, axis=0)) if ups else None,
            self._link(anchor, [*self._since, *scans[: middle + 1]]),
        )
        self._submaps.append(submap)
        self._anchor, self._since = anchor, scans[middle + 1 :]

    def _is_due(self, scan: Located) -> bool:
        alike = (row for row in reversed(self._stored) if self._scans[row].extra == scan.extra)
        if (row := next(alike, None)) is None:
            return True
        last, count = self._scans[row], self._stored[row].size
        shift, turn = distances(scan.pose, last.pose)
        moved, seconds = (shift + turn * scan.extent) / scan.voxel, abs(scan.stamp - last.stamp)
        if moved < STANDING:
            return seconds >= STANDING_PERIOD
        return bool(seconds * POINT_RATE >= count or shift > LENGTH * scan.extent / 4)

    def _link(self, anchor: Array, scans: list[Located]) -> Link | None:
        if self._anchor is None:
            return None
        covariance = sum(about(scan.drift, (anchor - scan.pose)[:3, 3]) for scan in scans)
        if share := np.mean([scan.weak for scan in scans]):
            shift, turn = distances(anchor, self._anchor)
            turn += shift / min(scan.extent for scan in scans)
            covariance += share * np.diag(np.repeat([shift, turn], 3) * WEAK_DRIFT) ** 2
        back, lost = both_axes(anchor[:3, :3].T), [scan for scan in scans if scan.lost]
        dead_reckoned = not any(scan.weak for scan in lost)
        return Link(
            inverse(self._anchor) @ anchor, back @ covariance @ back.T, bool(lost), dead_reckoned
        )


def _fixed_cloud(spool: Spool, scans: dict[int, Stored], poses: Array, voxel: float) -> Floats:
    cloud = merged((placed(poses[row], spool.get(it)) for row, it in scans.items()), voxel)[0]
    for row in evenly(list(scans), KEY_SCANS) if len(scans) > 1 else ():
        behind, gaps = RangeImage(spool.get(scans[row])).look(placed(inverse(poses[row]), cloud))
        cloud = cloud.compress((behind < voxel) | (gaps > 3 * voxel), axis=0)
    return cloud
