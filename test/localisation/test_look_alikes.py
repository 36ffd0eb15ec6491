"""Places that look alike stay ambiguous until the drive, or a hint, tells them apart."""

import numpy as np
import pytest

from cga_registration import Model, Tracker
from cga_registration.errors import CloudError
from cga_registration.evaluation.simulation import (
    DOME,
    NARROW,
    SURVEY,
    Lidar,
    Route,
    building,
    drifting_odometry,
    noisy_up,
    plantation,
    room,
    warehouse,
)
from cga_registration.poses import Z, moved, turns_about

SPARSE = Lidar(16, 720, -15, 15)
CLICK = np.diag([0.25, 0.25, 0, 0, 0, 0.068])
"""The covariance that RViz sends."""


def run(tracker, scene, route, lidar=SPARSE, wheels=True):
    return [
        tracker.update(scene.scan(T, lidar, k), stamp, odometry=T if wheels else None, up=T[2, :3])
        for k, (stamp, T) in enumerate(zip(route.stamps, route.poses, strict=True))
    ]


def clicked(pose, east=0.3, degrees=8.0):
    """As RViz gives a pose: level, at z = 0, and a little off."""
    heading = np.arctan2(pose[1, 0], pose[0, 0]) + np.radians(degrees)
    click = turns_about(np.zeros(3), Z[None], np.array([heading]))[0]
    click[:2, 3] = pose[0, 3] + east, pose[1, 3]
    return click


@pytest.fixture(scope="module")
def nearly_twins():
    """Two storeys that are equal but for the far end of the upper one, which is missing from the
    lower one's map. Returns the scene, its model, and a drive upstairs towards that end."""
    scene = building(2, storeys=2, repeat="all", length=24)
    other = building(2, storeys=2, repeat="walls", length=24, furniture=5).map(0.08)
    points, upstairs = scene.map(0.08), scene.levels[1] - 0.1

    def changed(cloud):
        return (cloud[:, 0] > 4) & (cloud[:, 2] < upstairs)

    mirrored = other[changed(other)] * (1, -1, 1)
    poses = np.tile(np.eye(4), (60, 1, 1))
    poses[:, :3, 3] = np.c_[np.linspace(-10, 9, 60), np.full((60, 2), (0, scene.levels[1] + 0.7))]
    route = Route(np.arange(60) / 5, poses)
    return scene, Model(np.vstack([points[~changed(points)], mirrored])), route


NEAR_SIGHTED = Lidar(32, 512, max_range=7)


@pytest.mark.parametrize("wheels", [True, False])
def test_equal_storeys_stay_ambiguous_along_a_drive(twin_storeys, marks, wheels):
    scene, model = twin_storeys
    route = scene.route(40, rate=4, seed=1)
    results = run(Tracker(model), scene, route, wheels=wheels)
    assert marks(results, route.poses) == "a" * 40
    assert "higher" in results[-1].reason or "lower" in results[-1].reason
    heights = [T[2, 3] for T in (results[-1].T_target_source, results[-1].rivals[0])]
    np.testing.assert_allclose(sorted(heights), np.add(scene.levels, 0.7), atol=0.1)


def test_a_standing_robot_does_not_grow_sure(nearly_twins):
    scene, model, route = nearly_twins
    tracker, pose = Tracker(model), route.poses[27]
    scans = [scene.scan(pose, NEAR_SIGHTED, k) for k in range(30)]
    results = [tracker.update(scan, k / 10, odometry=pose, up=Z) for k, scan in enumerate(scans)]
    assert {result.status for result in results} == {"ambiguous"}
    assert results[-1].margin == pytest.approx(results[2].margin, abs=0.05)
    tracker.hint(pose)
    assert tracker.update(scans[0], 3.0, odometry=pose, up=Z).accepted


@pytest.mark.parametrize("wheels", [True, False])
def test_a_drive_tells_the_storeys_apart(nearly_twins, marks, wheels):
    scene, model, route = nearly_twins
    spelt = marks(run(Tracker(model), scene, route, NEAR_SIGHTED, wheels), route.poses)
    assert "W" not in spelt
    assert spelt.startswith("a" * 10)
    assert spelt.endswith("." * 10)


def test_a_wrong_storey_gives_way_when_the_evidence_turns(nearly_twins, marks):
    scene, model, route = nearly_twins
    tracker, downstairs = Tracker(model), route.poses[0].copy()
    downstairs[2, 3] -= scene.levels[1]
    tracker.hint(downstairs)
    spelt = marks(run(tracker, scene, route, NEAR_SIGHTED), route.poses)
    assert spelt.startswith("W")
    assert spelt.endswith("." * 10)


def test_a_drive_into_a_hole_in_the_map_does_not_jump_to_its_mapped_twin(nearly_twins, marks):
    scene, _, route = nearly_twins
    points = scene.map(0.08)
    points = points[points[:, 2] > scene.levels[1] - 0.1]
    tracker = Tracker(Model(np.vstack([points[points[:, 0] < -2], points + np.array([0, 40, 0])])))
    tracker.hint(route.poses[0])
    into = type(route)(route.stamps[:36], route.poses[:36])
    spelt = marks(run(tracker, scene, into, NEAR_SIGHTED), into.poses)
    assert spelt.startswith("." * 5)
    assert "W" not in spelt


@pytest.mark.parametrize(("storey", "lidar"), [(0, Lidar(32, 512)), (1, NARROW)])
def test_a_half_mapped_storey_keeps_its_hint_and_its_track(nearly_twins, marks, storey, lidar):
    scene, _, route = nearly_twins
    points = scene.map(0.08)
    missing = (points[:, 0] > -2) & ((points[:, 2] > scene.levels[1] - 0.1) == storey)
    poses = np.tile(route.poses[0], (90, 1, 1))
    poses[:, 0, 3] = 17 * np.sin(np.linspace(0, np.pi, 90)) ** 2 - 10
    poses[:, 2, 3] = scene.levels[storey] + 0.7
    tracker = Tracker(Model(points[~missing]))
    tracker.hint(poses[0])
    spelt = marks(run(tracker, scene, type(route)(np.arange(90) / 5, poses), lidar), poses, 0.5)
    assert spelt == "." * 90


@pytest.fixture(scope="module")
def restocked():
    """Gives the results and the true poses of a narrow sensor's drive between changed racks."""
    mapped, scene = warehouse(104), warehouse(104, stock=1)
    model = Model(mapped.fused_map(mapped.random_poses(150, 105), SURVEY, seed=104))

    def drive(number, count):
        seed = (104 << 16) + number
        route, tracker = scene.route(302, None, 5.0, seed), Tracker(model)
        odometry, ups = drifting_odometry(route, seed=seed), noisy_up(route.poses, seed=seed)
        for k, pose in enumerate(route.poses[:count]):
            scan = scene.scan(pose, NARROW, (seed << 32) + k)
            yield tracker.update(scan, k / 5, odometry=odometry[k], up=ups[k]), pose

    return lambda *arguments: zip(*drive(*arguments), strict=True)


def test_a_first_scan_that_misses_the_truth_does_not_settle_a_restocked_warehouse(restocked, marks):
    assert "W" not in marks(*restocked(4, 14))
    spelt = marks(*restocked(17, 45))
    assert "W" not in spelt
    assert "." in spelt


def test_a_drive_among_rows_of_trees_is_found(marks):
    mapped, scene = plantation(11, rows=6, trees=16), plantation(11, 1, rows=6, trees=16)
    tracker = Tracker(Model(mapped.fused_map(mapped.random_poses(50, 1), SURVEY)))
    route = scene.route(30, rate=3, seed=1)
    results = [
        tracker.update(scene.scan(T, SPARSE, k), k / 3, odometry=T, up=T[2, :3])
        for k, T in enumerate(route.poses)
    ]
    spelt = marks(results, route.poses, 0.2)
    assert "W" not in spelt and spelt.endswith("." * 10)


def test_a_hint_settles_the_storey_for_the_whole_drive(twin_storeys, marks):
    scene, model = twin_storeys
    for storey in (0, 1):
        route, tracker = scene.route(30, rate=4, seed=2, storey=storey), Tracker(model)
        tracker.hint(route.poses[0], 0.1 * np.eye(6))
        assert marks(run(tracker, scene, route, Lidar(32, 512)), route.poses) == "." * 30


def test_a_click_does_not_choose_a_storey(twin_storeys):
    scene, model = twin_storeys
    route, tracker = scene.route(3, seed=2, storey=1), Tracker(model)
    tracker.hint(clicked(route.poses[0]), CLICK, planar=True)
    assert {result.status for result in run(tracker, scene, route)} == {"ambiguous"}
    tracker.hint(route.poses[2])
    assert tracker.update(scene.scan(route.poses[2], Lidar(32, 512)), 1.0, up=Z).accepted


@pytest.mark.parametrize(("spread", "expected"), [(1, "."), (2000, "a")])
def test_a_click_picks_among_rooms_80_m_up_as_far_as_its_covariance_goes(marks, spread, expected):
    scene, lift, aside = room(1), np.eye(4), np.eye(4)
    points, pose = scene.map(0.08), scene.route(1, seed=0).poses[0]
    lift[2, 3], aside[0, 3] = 80, 30
    model = Model(moved(lift, np.vstack([points, moved(aside, points)])))
    for truth in (lift @ pose, lift @ aside @ pose):
        tracker = Tracker(model)
        tracker.hint(clicked(truth), spread * CLICK, planar=True)
        assert marks([tracker.update(scene.scan(pose, DOME), 0.0)], [truth]) == expected


@pytest.mark.parametrize("covariance", [np.eye(3), np.full((6, 6), np.nan), -np.eye(6)])
def test_a_bad_covariance_is_named(storeys, covariance):
    with pytest.raises(CloudError, match="covariance"):
        Tracker(storeys[1]).hint(np.eye(4), covariance)
