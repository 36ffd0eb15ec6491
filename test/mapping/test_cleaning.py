"""What has moved goes, and what has not stays."""

import tracemalloc

import numpy as np
import pytest
from mapped_sites import LIDAR, LOWER, POSES, SITE, keyframes
from scipy.spatial import cKDTree

from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation.traffic import Traffic
from cga_registration.mapping import MapOptions, build_map
from cga_registration.mapping.range_image import RangeImage
from cga_registration.poses import inverse, moved


@pytest.mark.parametrize(
    "lidar", [simulation.Lidar(16, 900, -15, 15), simulation.Lidar(128, 256), simulation.NARROW]
)
def test_a_scan_sees_through_the_air_and_through_no_surface(lidar):
    pose = POSES[LOWER[3]]
    points = SITE.scan(pose, lidar)
    image = RangeImage(points)
    surfaces = moved(inverse(pose), SITE.map(0.15)).astype(np.float32)
    assert np.mean(image.look(surfaces)[0] > 0.1) < 0.001
    assert np.mean(image.look(points / 2)[0] > 0.1) > 0.6
    assert (image.look(points * 2)[0] < 0).all()


@pytest.mark.needs("gtsam")
def test_walkers_are_removed_and_the_room_is_kept():
    room = simulation.room(4)
    poses, walkers = room.route(60, rate=3.0).poses, Traffic(room, 10, 20.0)
    scans = [walkers.at(k / 3, pose).scan(pose, LIDAR, k) for k, pose in enumerate(poses)]
    built = build_map([keyframes(None, poses, scans=scans)], MapOptions(0.1, level=False))
    surfaces = cKDTree(room.map(0.04))
    kept, gone = (surfaces.query(it)[0] > 0.1 for it in (built.points, built.removed))
    assert gone.sum() > 5000 and kept.sum() < 0.05 * gone.sum()
    assert (~gone).sum() < 0.03 * (~kept).sum() and not built.checks.findings


@pytest.mark.needs("gtsam")
def test_more_laps_take_no_more_memory():
    def peak(laps):
        source = keyframes(np.tile(np.r_[LOWER[:6], LOWER[6:0:-1]], laps))
        tracemalloc.start()
        build_map([source], MapOptions(0.2, close_loops=False))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    scans = 12 * 10 * len(SITE.scan(POSES[0], LIDAR)) * 12  # bytes, of ten more laps
    assert peak(12) - peak(2) < scans / 10
