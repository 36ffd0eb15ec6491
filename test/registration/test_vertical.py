"""The vertical of a map is found where it is tilted, and stays +z where it is not."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration import Config, Model, RegistrationError, Tracker, register, save_cloud
from cga_registration.cli.main import main
from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation import Lidar
from cga_registration.io import load_cloud
from cga_registration.poses import Z, moved
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target

TURNS = {
    "slightly": (15, 6, 0),
    "nose down": (0, 25, 0),
    "steeply": (40, 55, 10),
    "y up": (20, 0, -90),
    "upside down": (70, 0, 180),
}


@cache
def place(name):
    """A scene, and its map about a sensor pose, as SLAM leaves it."""
    scene = getattr(simulation, name)(4)
    start = scene.route(2).poses[0, :3, 3]
    return scene, scene.map(1.5 * scene.spacing) - start, start


def turn(*degrees):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("zyx", degrees, degrees=True).as_matrix()
    return T


def vertical_of(points):
    return Target(Cloud(np.ascontiguousarray(points), "target"), Config()).vertical


@pytest.mark.parametrize("how", TURNS)
@pytest.mark.parametrize("name", ["street", "hilly_street", "warehouse"])
def test_a_tilt_is_found_to_a_degree(name, how):
    T = turn(*TURNS[how])
    assert vertical_of(moved(T, place(name)[1])) @ T[:3, 2] > np.cos(np.radians(1))


@pytest.mark.parametrize(
    "name", ["street", "hilly_street", "room", "corridor", "building", "car_park", "tunnel"]
)
def test_a_level_map_keeps_z_even_without_its_floor_or_ceiling(name):
    scene, points, start = place(name)
    points, heights = moved(turn(33, 0, 0), points), points[:, 2] + start[2] - scene.levels[0]
    for kept in (heights > -np.inf, heights > 0.2, (heights > 0.2) & (heights < 2.2)):
        assert np.array_equal(vertical_of(points[kept]), Z)


@pytest.mark.parametrize(("slope", "houses"), [(0.3, False), (0.15, True), (0.45, True)])
def test_a_slope_keeps_z(slope, houses):
    points = place("street")[1].copy() if houses else simulation.ground().map()
    points[:, 2] += slope * points[:, 0]
    assert np.array_equal(vertical_of(points), Z)


def test_a_tower_a_facade_and_a_flat_part_keep_z():
    street, room = place("street")[1], place("room")[1]
    assert np.array_equal(vertical_of(room * [0.6, 0.6, 12]), Z)
    assert np.array_equal(vertical_of(street[(street[:, 1] > 2) & (street[:, 1] < 14)]), Z)
    assert np.array_equal(vertical_of(moved(turn(0, 0, 90), room) / 50), Z)


@pytest.mark.parametrize("how", ["nose down", "y up"])
def test_scans_with_up_get_their_poses_in_the_tilted_frame(how, tmp_path):
    scene, T = simulation.room(4), turn(*TURNS[how])
    points, poses = moved(T, scene.map()), scene.route(4).poses
    scans = [scene.scan(pose, Lidar(32, 512), k) for k, pose in enumerate(poses)]
    Model(points).save(tmp_path / "room.cga")
    model = Model.load(tmp_path / "room.cga")
    assert np.allclose(model.vertical, T[:3, 2], atol=0.01)
    assert {"nose down": "(0.42, 0.00, 0.91), 25°", "y up": "+y, 90°"}[how] in model.vertical_note
    tracker = Tracker(model)
    results = [tracker.update(scans[k], k / 10, up=poses[k, 2, :3]) for k in range(4)]
    for result in (results[3], register(scans[3], points, up=poses[3, 2, :3])):
        assert result.accepted
        assert np.allclose(result.T_target_source, T @ poses[3], atol=0.03)


def test_an_index_that_was_saved_without_its_vertical_finds_it(tmp_path):
    T = turn(0, 25, 0)
    model = Model(moved(T, place("room")[1]))
    del model._target.pyramid._parts["vertical by gravity", 0]
    model.save(tmp_path / "older.cga")
    assert np.allclose(Model.load(tmp_path / "older.cga").vertical, T[:3, 2], atol=0.01)


def test_target_up_overrules_the_surfaces():
    points = moved(turn(0, 0, -90), place("room")[1])
    model = Model(points, Config(target_up="z_up"))
    assert np.array_equal(model.vertical, Z) and model.vertical_note == ""
    assert np.array_equal(Model(points, Config(target_up="x_down")).vertical, [-1, 0, 0])
    assert not model.suits(Config())
    with pytest.raises(RegistrationError, match="target_up"):
        model.register(points, config=Config())


@pytest.mark.needs("rosbags", "matplotlib")
def test_evaluate_poses_in_a_tilted_map_and_says_so(tmp_path):
    flags = ["--scene", "room", "--scans", "3", "--beams", "32", "--columns", "256"]
    assert main(["simulate", *flags, "--out", str(tmp_path)]) == 0
    save_cloud(tmp_path / "tilted.pcd", moved(turn(0, 25, 0), load_cloud(tmp_path / "map.pcd")))
    flags = ["--model", str(tmp_path / "tilted.pcd"), "--imu-topic", "/imu"]
    assert main(["evaluate", str(tmp_path / "bag"), *flags, "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["accepted"] == summary["aided"]["up"] == 3
    assert sum("25° from +z" in warning for warning in summary["warnings"]) == 1
