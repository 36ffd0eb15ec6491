"""In buildings, the rivals of a pose have been looked for before it is accepted."""

import numpy as np
import pytest

from cga_registration import Config, Model, register
from cga_registration.errors import CloudError
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import DOME, NARROW, Lidar, corridor, room
from cga_registration.poses import inverse, moved, turns_about
from cga_registration.registration.search.faces import OtherFaces
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import are_stacked

SENSORS = {"sparse": Lidar(16, 900, -15, 15), "dome": DOME, "narrow": NARROW}


def is_right(T, truth):
    return np.less(pose_error(T, truth), (2, 0.2)).all()


@pytest.mark.parametrize("upright", [True, False])
@pytest.mark.parametrize("sensor", SENSORS)
def test_equal_storeys_are_never_accepted(twin_storeys, sensor, upright):
    scene, model = twin_storeys
    for seed, pose in enumerate(scene.random_poses(2, seed=3)):
        scan = scene.scan(pose, SENSORS[sensor], seed)
        assert not model.register(scan, up=pose[2, :3] if upright else None).accepted


def test_a_pose_on_the_far_face_of_the_floor_is_freed(twin_storeys):
    scene, model = twin_storeys
    pose = scene.random_poses(1, seed=4, storey=1)[0]
    pair = Pair(Cloud(scene.scan(pose, SENSORS["sparse"]), "source"), model._target, Config())
    found, sunk = Hypotheses(pair), pose.copy()
    sunk[2, 3] -= 0.3
    found.enter(pair.to_local(sunk)[None], ["upright"], levels=0)
    assert not is_right(pair.to_world(found.ranked[0].pose), pose)
    for proposal in OtherFaces()(found):
        found.enter(proposal.poses, [proposal.method] * len(proposal.poses), proposal.levels)
    assert is_right(pair.to_world(found.ranked[0].pose), pose)


@pytest.mark.parametrize(("shift", "status"), [((0, 0, 6), "ambiguous"), ((30, 0, 0), "accepted")])
def test_a_flaw_in_the_map_rules_out_another_room_sooner_than_another_storey(shift, status):
    scene = room(1)
    points, pose = scene.map(0.08), scene.route(1, seed=0).poses[0]
    bearings = np.degrees(np.arctan2(*(points - pose[:3, 3])[:, :2].T)) % 360
    flawed = points + shift + 0.3 * (bearings[:, None] < 45)
    result = Model(np.vstack([points, flawed])).register(scene.scan(pose, DOME), up=pose[2, :3])
    assert result.status == status
    assert is_right(result.T_target_source, pose)


def test_a_room_with_doubled_walls_still_rivals_its_clean_twin():
    scene = room(1)
    points, pose = scene.map(0.08), scene.route(1, seed=0).poses[0]
    outward = (points - pose[:3, 3]) * (1, 1, 0)
    doubled = np.degrees(np.arctan2(*outward[:, :2].T)) % 360 < 90
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    faces = [(points + depth * outward)[doubled] for depth in (0.15, 0.3)]
    model = Model(np.vstack([points[~doubled], *faces, np.add(points, (30, 0, 0))]))
    result = model.register(scene.scan(pose, DOME), up=pose[2, :3])
    assert result.status == "ambiguous"
    assert any(is_right(T, pose) for T in result.rivals)


def test_the_other_storey_is_named_and_listed(twin_storeys):
    scene, model = twin_storeys
    pose = scene.random_poses(1, seed=4)[0]
    result = model.register(scene.scan(pose, DOME), up=pose[2, :3])
    assert result.status == "ambiguous"
    assert "higher" in result.reason or "lower" in result.reason
    both = [result.T_target_source, result.rivals[0]]
    assert sum(is_right(T, pose) for T in both) == 1
    assert np.abs(both[0] - both[1])[:2].max() < 0.1
    assert result.as_dict()["rivals"][0] == result.rivals[0].tolist()


def test_an_initial_pose_picks_the_storey(twin_storeys, assert_found):
    scene, model = twin_storeys
    for storey in (0, 1):
        pose = scene.random_poses(1, seed=5, storey=storey)[0]
        assert_found(model.register(scene.scan(pose, DOME), pose, up=pose[2, :3]), pose, 0.5)


@pytest.mark.parametrize("upright", [True, False])
@pytest.mark.parametrize("people", [0, 8])
def test_a_scan_is_found_on_its_own_storey_among_people(storeys, people, upright):
    scene, model = storeys
    accepted = 0
    for seed, pose in enumerate(scene.random_poses(4, seed=6)):
        scan = scene.crowded(pose, people, seed).scan(pose, Lidar(64, 512), seed)
        result = model.register(scan, up=pose[2, :3] if upright else None)
        assert any(is_right(T, pose) for T in (result.T_target_source, *result.rivals))
        assert not result.accepted or (is_right(result.T_target_source, pose) and not result.rivals)
        accepted += result.accepted
    assert accepted >= 1


def test_a_scan_of_another_building_is_not_accepted(storeys):
    for seed in range(4):
        scene = room(seed)
        pose = scene.random_poses(1, seed)[0]
        assert not storeys[1].register(scene.scan(pose, DOME, seed), up=pose[2, :3]).accepted


@pytest.mark.parametrize("method", ["auto", "cga"])
def test_no_pose_that_is_upside_down_is_accepted(part, method):
    over = turns_about(np.zeros(3), np.eye(3)[:1], np.array([np.pi]))[0]
    source, target, config = moved(over, part(9000, 1)), part(9000, 1), Config(method=method)
    assert register(source, target, config, up=(0, 0, -9.81)).accepted
    assert not register(source, target, config, up=(0, 0, 9.81)).accepted


def test_the_vertical_holds_for_a_source_larger_than_the_target(town_map, drive):
    _, poses, scans = drive
    tilt = turns_about(np.zeros(3), np.eye(3)[:1], np.array([1.0]))[0]
    level = scans[0] @ poses[0][:3, :3].T
    result = register(moved(tilt, town_map), level, up=tilt[:3, 2])
    assert result.accepted
    np.testing.assert_allclose(inverse(result.T_target_source)[:3, :3], tilt[:3, :3], atol=0.01)


@pytest.mark.parametrize("up", [(0, 0, 0), (0, 1), (0, np.nan, 1), "z"])
def test_a_bad_vertical_is_named(part, up):
    with pytest.raises(CloudError, match=r"^up "):
        register(part(500), part(500), up=up)


def test_a_flat_scan_is_called_flat(storeys):
    scene, model = storeys
    scan = scene.scan(scene.random_poses(1, seed=1)[0], Lidar(1, 1440, 0, 0))
    assert model.register(scan).reason.startswith("Flat cloud")


def test_a_close_up_of_a_wall_is_not_blamed_on_units(town_map):
    rng = np.random.default_rng(0)
    wall = np.c_[rng.normal(0.3, 0.002, 9000), rng.uniform(-0.1, 0.1, (9000, 2))]
    result = Model(town_map * 3).register(wall)
    assert not result.accepted
    assert "units" not in result.reason


@pytest.mark.parametrize("voxel", [0.25, 0.6, 1.0])
def test_a_storey_is_a_storey_on_any_voxels(twin_storeys, voxel):
    scene, _ = twin_storeys
    config, pose = Config(voxel_size=voxel), scene.random_poses(1, seed=4, storey=0)[0]
    target = Target(Cloud(scene.map(0.2), "target"), config)
    pair = Pair(Cloud(scene.scan(pose, DOME), "source"), target, config)
    here = pair.to_local(pose)
    above, beside = here.copy(), here.copy()
    above[2, 3] += 3
    beside[0, 3] += 6
    assert are_stacked(pair, here, np.array([here, above, beside])).tolist() == [False, True, False]


@pytest.mark.parametrize("sensor", ["sparse", "narrow"])
def test_a_corridor_of_another_building_is_rejected_and_not_unconstrained(sensor):
    scene = corridor(2)
    scan = scene.scan(scene.random_poses(1)[0], SENSORS[sensor])
    result = register(scan, room(1).map(), up=(0, 0, 1))
    assert result.status == "rejected"
