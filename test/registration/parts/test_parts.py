"""Parts in the simulated depth camera's frames."""

import itertools
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration import Config, Model, Tracker, load_cloud
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import DepthCamera, tabletop
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.tabletop import rounded_solid, toy
from cga_registration.io.mesh import sample_faces
from cga_registration.poses import inverse

CAMERA = DepthCamera(320, 240, 400.0, noise=0.03, step=0.06)
WALL = rounded_solid([2, 2, 0.02], 0.01, 0.01)
ANY_TURN = Config(accept_symmetric=True)
BOX, CAN = rounded_solid([0.16, 0.1, 0.06], 0.03, 0.03), rounded_solid([0.09, 0.09, 0.15], 1, 0.03)


def model_of(mesh):
    corners = mesh.triangles.reshape(-1, 3)
    return Model(sample_faces(corners, np.arange(len(corners)), np.full(len(corners) // 3, 3)))


def at(x, y, z, turn=(0.7, 0.6, 0.2)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), (x, y, z)
    return pose


def frame(*things, seed=0):
    return CAMERA.capture([*things, (WALL, at(0, 0, 1.0, (0.2, 0, 0)))], seed)


def assert_at(result, pose, degrees=3):
    assert result.accepted, result.reason
    assert np.less(pose_error(inverse(result.T_target_source), pose), (degrees, 0.008)).all()


@pytest.fixture(scope="module")
def model():
    return model_of(toy())


@pytest.mark.parametrize("seed", [2, 3])
def test_a_part_is_found_in_clutter_and_only_if_it_is_there(model, seed):
    things = tabletop([toy()], seed, clutter=6)
    result = model.register(CAMERA.capture(things))
    assert_at(result, things[0][1])
    assert result.method == "part" and np.linalg.eigvalsh(result.covariance).min() > 0
    absent = model.register(CAMERA.capture(things[1:]))
    assert absent.status == "rejected" and absent.reason.startswith("Part not found")


def test_what_hides_a_part_is_no_evidence_against_it_but_free_space_is(model):
    pose = at(0, 0, 0.7)
    screen = rounded_solid([0.1, 0.3, 0.01], 0.03, 0.03), at(0.07, 0, 0.5, (0, 0, 0))
    result = model.register(frame((toy(), pose), screen))
    assert_at(result, pose)
    assert result.fitness < 0.75
    kept = (toy().triangles @ pose[0, :3]).mean(axis=1) < 0.028
    broken = Mesh(toy().triangles[kept], toy().depths[kept])
    assert model.register(frame((broken, pose))).status == "rejected"


def test_copies_are_rivals_until_an_initial_pose_picks_one(model):
    first, second = at(-0.12, 0, 0.7), at(0.12, 0.02, 0.75, (2, 0.3, 1))
    scene = frame((toy(), first), (toy(), second))
    result = model.register(scene, config=ANY_TURN)
    assert result.status == "ambiguous" and "copies" in result.reason and len(result.rivals) == 1
    for pose in (first, second):
        assert_at(model.register(scene, inverse(pose @ at(0.01, 0, 0, (0.1, 0, 0)))), pose)


@pytest.mark.parametrize("mesh", [BOX, CAN], ids=["box", "can"])
def test_a_symmetric_part_needs_the_setting_and_its_copy_is_still_a_rival(mesh):
    model, pose = model_of(mesh), at(-0.1, 0, 0.7)
    scene = frame((mesh, pose))
    result = model.register(scene)
    assert result.status == "ambiguous" and "accept_symmetric" in result.reason
    result = model.register(scene, config=ANY_TURN)
    between = result.T_target_source @ pose
    assert result.accepted and abs(between[2, 2]) > 0.998 and np.abs(between[:3, 3]).max() < 0.008
    pair = frame((mesh, pose), (mesh, at(0.12, 0, 0.75, (-0.6, 0.7, 0))))
    assert "copies" in model.register(pair, config=ANY_TURN).reason


def test_a_hidden_lug_is_forgiven_only_within_the_tolerance():
    lug = rounded_solid([0.03, 0.03, 0.024], 0.03, 0.03)
    mesh = BOX + Mesh(lug.triangles + np.array([0.03, 0.0, 0.042]), lug.depths)
    model, scene = model_of(mesh), frame((mesh, at(0, 0, 0.7, (0.5, 0.5, 0))))
    strict = Config(accept_symmetric=True, symmetry_tolerance=0)
    statuses = [model.register(scene, config=it).status for it in (Config(), strict, ANY_TURN)]
    assert statuses == ["ambiguous", "ambiguous", "accepted"]


@pytest.mark.parametrize("mesh", [BOX, CAN], ids=["box", "can"])
def test_a_tracker_keeps_to_one_of_the_symmetric_poses_even_across_a_gap(mesh):
    tracker, choices = Tracker(model_of(mesh), ANY_TURN), []
    for step, stamp in enumerate([0, 0.1, 0.2, 0.3, 5.0, 5.1]):
        pose = at(-0.08 + 0.025 * step, 0, 0.7, (0.7 + 0.04 * step, 0.6, 0))
        result = tracker.update(frame((mesh, pose), seed=step), stamp)
        assert result.accepted and result.method == ("part" if step in (0, 4) else "tracking")
        choices.append(result.T_target_source @ pose)
    # A can's turn about its own axis cannot be seen, so its choice drifts. It must not jump.
    assert max(pose_error(*pair)[0] for pair in itertools.pairwise(choices)) < 10
    assert not tracker.update(frame(), 5.2).accepted and tracker.lost


def test_a_tracker_stays_with_its_copy(model):
    tracker, other = Tracker(model), (toy(), at(0.13, 0, 0.7))
    tracker.hint(inverse(at(-0.14, 0, 0.75)))
    for step in range(3):
        pose = at(-0.14 + 0.02 * step, 0, 0.75)
        assert_at(tracker.update(frame((toy(), pose), other), step / 10), pose)


def test_up_rules_out_a_part_that_lies_otherwise(model):
    pose = at(0, 0, 0.7)
    scene = frame((toy(), pose))
    assert_at(model.register(scene, up=pose[:3, 2]), pose)
    assert not model.register(scene, up=pose[:3, 0]).accepted


def test_a_real_box_is_found_and_is_not_found_in_another_scene(data):
    pair = next(
        pair
        for pair in json.loads((data / "hard_pairs.json").read_text())
        if pair["name"] == "ycbv1_009_gelatin_box scene to part"
    )
    model = Model(load_cloud(data / pair["target"]), ANY_TURN)
    result = model.register(load_cloud(data / pair["source"]))
    truth, centre = inverse(np.array(pair["T_target_source"])), model.points.mean(axis=0)
    assert result.accepted and pose_error(inverse(result.T_target_source), truth, centre)[1] < 0.005
    assert not model.register(load_cloud(data / "parts/lmo_scene.npy")).accepted


def test_a_model_that_has_served_as_a_part_can_be_saved(model, tmp_path):
    scene = frame((toy(), at(0, 0, 0.7)))
    before = model.register(scene)
    model.save(tmp_path / "toy.cga")
    after = Model.load(tmp_path / "toy.cga").register(scene)
    np.testing.assert_allclose(after.T_target_source, before.T_target_source, atol=1e-6)


@pytest.mark.parametrize("sizes", [(0.185, 0.1, 0.06), (0.135, 0.1, 0.06), (0.16, 0.12, 0.06)])
def test_a_box_of_another_size_is_not_the_part(sizes):
    scene = frame((rounded_solid(sizes, 0.03, 0.03), at(0, 0, 0.7)))
    assert model_of(BOX).register(scene, config=ANY_TURN).status == "rejected"


def test_a_box_is_not_taken_for_a_longer_one_whose_end_is_hidden_or_in_the_table():
    model, short = model_of(BOX), rounded_solid([0.11, 0.1, 0.06], 0.03, 0.03)
    screen = rounded_solid([0.1, 0.3, 0.01], 0.03, 0.03), at(0.06, 0, 0.5, (0, 0, 0))
    assert not model.register(frame((short, at(0, 0, 0.7)), screen), config=ANY_TURN).accepted
    table = at(0, 0, 0.8, (0.7, 0.5, 0))
    standing = table @ at(0, 0, -0.065, (0, np.pi / 2, 0))
    scene = CAMERA.capture([(short, standing), (WALL, table)])
    assert not model.register(scene, config=ANY_TURN).accepted
    assert model_of(short).register(scene, config=ANY_TURN).accepted


def test_any_turn_of_a_ball_will_do():
    ball, pose = rounded_solid([0.1] * 3, 1, 1), at(0, 0, 0.7)
    result = model_of(ball).register(frame((ball, pose)), config=ANY_TURN)
    assert result.accepted and np.abs((result.T_target_source @ pose)[:3, 3]).max() < 0.005
