"""Small recordings for the tests of mapping."""

from functools import cache
from itertools import pairwise

import numpy as np

from cga_registration.evaluation.simulation import Lidar, storeys
from cga_registration.io.pointcloud2 import Scan
from cga_registration.mapping import Reading, Source
from cga_registration.poses import displaced, inverse

LIDAR = Lidar(32, 360)
SITE, TOUR = storeys.twin_storeys(1), storeys.tour()
POSES = TOUR(np.arange(0, TOUR.end, 0.6))
"""Keyframes round the lower hall, up the ramp, and round the upper hall."""
LOWER = np.flatnonzero((POSES[:, 2, 3] < 1.01) & (POSES[:, 1, 3] < 3.3))
UPPER = np.flatnonzero((POSES[:, 2, 3] > 3.99) & (POSES[:, 1, 3] < 3.3))


@cache
def scan(row):
    return SITE.scan(POSES[row], LIDAR, row)


def keyframes(rows, poses=None, name="tour", scans=None):
    """With saved poses, which are the true ones unless others are given."""
    poses = POSES[rows] if poses is None else poses
    scans = map(scan, rows) if scans is None else scans
    pairs = enumerate(zip(scans, poses, strict=True))
    return Source(name, [Reading(Scan(s, None, float(k), ""), pose=T) for k, (s, T) in pairs])


def drifted(poses, error):
    """Each step is off by this shift and turn."""
    found = [poses[0]]
    for before, after in pairwise(poses):
        found.append(found[-1] @ displaced(inverse(before) @ after, np.array(error, float)))
    return np.array(found)


def worst_error(built, truth):
    """Metres, with both routes laid together at their first pose."""
    ours = truth[0] @ inverse(built.route.poses[0]) @ built.route.poses
    return np.linalg.norm((ours - truth)[:, :3, 3], axis=1).max()
