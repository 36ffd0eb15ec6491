"""Loops, joins and the map's frame."""

from dataclasses import replace

import numpy as np
import pytest
from mapped_sites import LIDAR, LOWER, POSES, SITE, UPPER, drifted, keyframes, scan, worst_error

from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import trajectory_error
from cga_registration.evaluation.simulation import Imu, Route, Trajectory, storeys
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.io.pointcloud2 import Scan
from cga_registration.mapping import MapOptions, Reading, Source, build_map
from cga_registration.poses import displaced, inverse, moved
from cga_registration.streams.aids import Aids
from cga_registration.streams.imu import Inertial

pytestmark = pytest.mark.needs("gtsam")
QUICK = MapOptions(resolution=0.2, remove_moving=False)
AS_SAVED = replace(QUICK, close_loops=False)
EVERY = np.arange(len(POSES))


def test_equal_storeys_stay_two_and_their_drift_is_taken_out():
    saved = drifted(POSES, [0.002, 0, -0.003, 0, 0.0003, 0.001])
    assert np.linalg.norm((saved - POSES)[:, :3, 3], axis=1).max() > 1
    built = build_map([keyframes(EVERY, saved)], QUICK)
    assert trajectory_error(built.route.poses[:, :3, 3], POSES[:, :3, 3], aligned=True) < 0.06
    assert not built.checks.findings
    np.testing.assert_allclose(built.route.poses[:, 2, 3], POSES[:, 2, 3], atol=0.1)


def test_a_loop_mends_a_slip_that_no_neighbour_shows():
    """The sensor sees 5 m, and the keyframes of one stretch are missing."""
    rows = np.r_[LOWER[:24], LOWER[36:], LOWER[:6]]
    scans = [scan(row)[np.linalg.norm(scan(row), axis=1) < 5] for row in rows]
    saved = POSES[rows]
    saved[24:, :3, 3] += (0.35, 0.3, 0)
    built = build_map([keyframes(rows, saved, scans=scans)], QUICK)
    assert len(built.checks.loops) >= 1 and not built.checks.findings
    again = (built.route.poses[-6:] - built.route.poses[:6])[:, :3, 3]
    assert np.abs(again).max() < 0.05


def test_a_doubled_map_and_a_bent_one_are_named():
    rows = np.r_[LOWER, LOWER[:16]]
    doubled = build_map([keyframes(rows, drifted(POSES[rows], [0, 0, 0, 0, 0, 0.002]))], AS_SAVED)
    assert "doubled" in doubled.checks.faults and "bent" not in doubled.checks.faults
    rows = LOWER[:22]
    bent = build_map([keyframes(rows, drifted(POSES[rows], [0, 0, 0, 0, 0.008, 0]))], AS_SAVED)
    assert "bent" in bent.checks.faults


def test_rough_poses_blur_a_map():
    errors = np.random.default_rng(0).normal(0, [0.08, 0.08, 0, 0, 0, 0.01], (30, 6))
    saved = np.array([*map(displaced, POSES[LOWER[:30]], errors)])
    assert "blurred" in build_map([keyframes(LOWER[:30], saved)], AS_SAVED).checks.faults


def test_recordings_are_joined_and_one_of_another_site_is_left_out():
    first, second = LOWER[:34], LOWER[:18:-1]
    other = simulation.room(2)
    poses = other.route(5, rate=1.0).poses
    sources = [
        keyframes(first),
        keyframes(second, inverse(POSES[second[0]]) @ POSES[second]),
        keyframes(None, poses, "elsewhere", [other.scan(pose, LIDAR) for pose in poses]),
    ]
    built = build_map(sources, QUICK)
    assert worst_error(built, POSES[np.r_[first, second]]) < 0.03
    assert built.checks.faults == ["incomplete"]
    assert "5 scans, from 0 s to 4 s of elsewhere" in built.checks.findings[0].text


def test_a_recording_that_fits_either_storey_is_joined_to_neither():
    rows = UPPER[14:24]
    built = build_map([keyframes(EVERY), keyframes(rows)], QUICK)
    assert built.checks.faults == ["incomplete"] and not built.route.recordings.any()


@pytest.mark.parametrize("turn", [(0.2, -0.15, 0), (np.pi, 0, 0)])
def test_a_tilted_or_hanging_sensor_gives_a_level_map_on_its_floor(turn):
    mounting = displaced(np.eye(4), np.r_[0, 0, 0, turn])
    poses = POSES[LOWER[:14]] @ mounting
    scans = [SITE.scan(pose, LIDAR) for pose in poses]
    source = keyframes(None, inverse(poses[0]) @ poses, scans=scans)
    if turn[0] > 1:  # only gravity can tell
        readings = [
            replace(it, aids=Aids(up=T[2, :3]))
            for it, T in zip(source.readings, poses, strict=True)
        ]
        source = replace(source, readings=readings)
    built = build_map([source], QUICK)
    np.testing.assert_allclose(built.route.poses[0, :3, 3], (0, 0, 1), atol=0.01)
    np.testing.assert_allclose(built.route.poses[:, 2, :3], poses[:, 2, :3], atol=0.002)


def test_a_far_frame_of_saved_poses_can_be_kept():
    far = displaced(np.eye(4), np.array([500_000.0, 4_000_000, 80, 0, 0, 1]))
    built = build_map([keyframes(LOWER[:8], far @ POSES[LOWER[:8]])], replace(QUICK, level=False))
    np.testing.assert_allclose(built.route.poses, far @ POSES[LOWER[:8]], rtol=0, atol=0.01)
    points = moved(inverse(far), built.points)
    assert np.median(np.abs(points[points[:, 1] < -5.9, 1] + storeys.HALF_DEPTH)) < 0.02


def lift_ride(with_imu):
    """Into a cabin, up one storey, and out again."""
    times, ease = (
        np.arange(-1, 15, 0.02),
        lambda s: (s := s.clip(0, 1)) ** 3 * (10 - 15 * s + 6 * s**2),
    )
    poses = np.tile(np.eye(4), (len(times), 1, 1))
    poses[:, 0, 3] = 10
    poses[:, 1, 3] = -3 + 3 * ease(times / 4) - 3 * ease((times - 10) / 4)
    poses[:, 2, 3] = 1 + storeys.RISE * ease((times - 5) / 4)
    path, site, imu = Trajectory(Route(times, poses)), Site(10), Imu()
    for x, y in (((-1.1, -1), (-1, 1)), ((1, 1.1), (-1, 1)), ((-1, 1), (1, 1.1))):
        site.box(x, y, (0, 6))
    open_ = replace(SITE, people=Mesh.from_solids(site.solids()))
    site.box((-1, 1), (-1.1, -1), (0, 6))
    shut = replace(SITE, people=Mesh.from_solids(site.solids()))
    rows = np.pad(imu.measure(path, 14.0), ((0, 0), (0, 4)), constant_values=np.nan)
    aids = Aids(imu=Inertial(rows, 1.0, 1.0, False, imu.mounting) if with_imu else None)
    for k in range(138):
        scene, pose = (shut, path(4.5)) if 45 < k < 95 else (open_, path(k / 10))
        yield Reading(Scan(scene.scan(pose, LIDAR, k), None, k / 10, ""), aids)


def test_a_lift_is_followed_with_an_imu_and_named_without():
    built = build_map([Source("ride", lift_ride(True))], QUICK)
    assert abs(built.route.poses[-1, 2, 3] - 1 - storeys.RISE) < 0.3 and not built.checks.warnings
    assert "as in a lift" in build_map([Source("ride", lift_ride(False))], QUICK).checks.warnings[0]


def test_a_bare_corridor_is_named_as_unmeasured():
    scene, lidar = simulation.corridor(), replace(LIDAR, max_range=12.0)
    poses = np.tile(np.eye(4), (130, 1, 1))
    poses[:, 0, 3], poses[:, 2, 3] = np.arange(130) / 10, 1
    scans = (Scan(scene.scan(pose, lidar, k), None, k / 10, "") for k, pose in enumerate(poses))
    built = build_map([Source("corridor", map(Reading, scans))], QUICK)
    assert built.checks.faults == ["unmeasured"] and built.route.weak.mean() > 0.9


def test_scans_of_nothing_and_of_another_place_do_not_break_the_route():
    trip = simulation.Trip.through(simulation.room(1), 40, lidar=LIDAR, seed=1)
    points = [trip.scan(k, skew=False).points for k in range(40)]
    points[10], points[20] = np.zeros((50, 3)), scan(70)
    scans = (Scan(each, None, k / 10, "") for k, each in enumerate(points))
    built = build_map([Source("room", map(Reading, scans))], QUICK)
    rows = np.rint(built.route.stamps * 10).astype(int)
    assert sorted({*range(40)} - {*rows}) == [10, 20]
    assert worst_error(built, trip.route.poses[rows]) < 0.05
    assert "for 1 of the scans" in built.checks.warnings[0]
