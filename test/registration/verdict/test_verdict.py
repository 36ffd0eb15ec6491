"""What has no one right pose is never accepted, and the reason says why."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from cga_registration import Config, register
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, corridor, ground, room, street
from cga_registration.poses import inverse, moved
from cga_registration.registration.verdict.covariance import reversed_covariance


def box(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (12_000, 3))
    points[np.arange(12_000), rng.integers(3, size=12_000)] = rng.choice([-1, 1], 12_000)
    return points * (1.0, 0.7, 0.45)


def sphere(seed):
    points = np.random.default_rng(seed).normal(size=(12_000, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def two_scans(scene, lidar):
    poses = scene.route(20, seed=0).poses
    return scene.scan(poses[19], lidar, 1), scene.scan(poses[0], lidar, 2), poses[0]


def difference(T, truth):
    turn = Rotation.from_matrix(T[:3, :3] @ truth[:3, :3].T).as_rotvec()
    return np.concatenate([T[:3, 3] - truth[:3, 3], turn])


@pytest.mark.parametrize("make", [street, room])
def test_different_places(make):
    source, target = (two_scans(make(seed), Lidar(32))[0] for seed in (1, 2))
    result = register(source, target)
    assert result.status == "rejected"
    assert "same place" in result.reason
    assert np.diag(result.covariance).min() > 0.5


@pytest.mark.parametrize(
    ("seed", "lidar"), [(103, Lidar(64, 340, horizontal_fov=120)), (108, Lidar(64))]
)
def test_rooms_that_share_only_a_corner(seed, lidar, scrambled):
    scenes = room(2 * seed), room(2 * seed + 1)
    source, target = (it.scan(it.route(1, seed=seed).poses[0], lidar, 2 * seed) for it in scenes)
    for pose in range(3):
        assert not register(scrambled(source, np.eye(4), pose)[0], target).accepted


@pytest.mark.parametrize("seed", range(3))
def test_rings_do_not_constrain_a_corridor(seed, scrambled):
    source, target, _ = two_scans(corridor(seed), Lidar(16, 1800, -15, 15))
    assert not register(scrambled(source, np.eye(4))[0], target).accepted


@pytest.mark.parametrize("lidar", [Lidar(16, 900, -15, 15), Lidar(64, 340, horizontal_fov=120)])
def test_ground_alone(lidar):
    source, target, _ = two_scans(ground(), lidar)
    result = register(source, target, initial=np.eye(4))
    assert result.status == "ambiguous"
    assert result.reason.startswith("Unconstrained")


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_scan_of_another_street_says_nothing_in_any_direction(town_model, seed):
    scene = street(10 + seed)
    scan = scene.scan(scene.random_poses(1, seed)[0], Lidar(64, 200, horizontal_fov=70))
    result = town_model.register(scan)
    assert not result.accepted
    assert np.diag(result.covariance).min() > 0.5


@pytest.mark.parametrize("beams", [16, 64])
def test_a_corridor_names_its_free_direction_and_widens_it(beams):
    source, target, pose = two_scans(corridor(0), Lidar(beams, 512))
    result = register(source, moved(pose, target))
    assert result.status == "ambiguous"
    assert "slide along x" in result.reason
    assert result.covariance[0, 0] > 1
    assert result.covariance[1, 1] < 0.01 * result.covariance[0, 0]


def test_a_half_covered_sensor_is_not_fooled_by_a_stale_pose(town_model, drive):
    _, poses, scans = drive
    result = town_model.register(scans[7][scans[7][:, 1] > 0], initial=poses[0])
    assert not result.accepted or pose_error(result.T_target_source, poses[7])[1] < 0.1


@pytest.mark.parametrize("method", ["auto", "cga", "vga", "regional"])
@pytest.mark.parametrize("shape", [box, sphere])
def test_symmetric_shapes(shape, method, scrambled):
    result = register(scrambled(shape(1), np.eye(4))[0], shape(2), Config(method=method))
    assert result.status == "ambiguous" or (shape is sphere and method in ("cga", "vga"))
    assert not result.accepted


@pytest.mark.parametrize("method", ["auto", "cga"])
@pytest.mark.parametrize("sigma", [0.0, 0.03])
def test_a_box_is_ambiguous_even_against_a_copy_of_its_own_points(method, sigma, scrambled):
    source, target = box(1) + np.random.default_rng(0).normal(0, sigma, (2, 12_000, 3))
    result = register(scrambled(source, np.eye(4))[0], target, Config(method=method))
    assert result.status == "ambiguous"


@pytest.mark.parametrize("method", ["auto", "cga"])
def test_a_filled_cube_whose_principal_axes_are_arbitrary(method, scrambled):
    source, target = np.random.default_rng(0).uniform(size=(2, 5000, 3))
    assert not register(scrambled(source, np.eye(4))[0], target, Config(method=method)).accepted


def test_a_repeated_object_is_ambiguous_until_a_hint_picks_one(part, assert_found):
    second = np.eye(4)
    second[:3, 3] = (0.3, 0.05, 0.0)
    source, target = part(10_000, 1), np.vstack([part(10_000, 2), moved(second, part(10_000, 3))])
    result = register(source, target)
    assert result.status == "ambiguous"
    assert "Rival pose" in result.reason
    assert result.margin < 0.4
    for truth in (np.eye(4), second):
        rough = truth.copy()
        rough[:3, 3] += 0.005
        assert_found(register(source, target, initial=rough), truth, degrees=0.3, metres=5e-4)


def test_a_mirror_image_is_no_match(part):
    assert not register(part(15_000, 1) * (1, 1, -1), part(15_000, 2)).accepted


@pytest.mark.parametrize("large", ["source", "target"])
def test_millimetres_against_metres(scan_pair, large):
    source, target, _ = scan_pair
    result = register(*((source * 1000, target) if large == "source" else (source, target * 1000)))
    assert result.status == "rejected"
    assert f"the {large} is" in result.reason
    assert "millimetres" in result.reason


def test_the_covariance_covers_the_truth_and_is_not_idle(town_model, drive):
    _, poses, scans = drive
    results = [town_model.register(scan) for scan in scans[:10]]
    errors = [difference(r.T_target_source, T) for r, T in zip(results, poses, strict=False)]
    distances = [e @ np.linalg.solve(r.covariance, e) for r, e in zip(results, errors, strict=True)]
    assert np.mean(np.less(distances, chi2.ppf(0.95, 6))) >= 0.9
    assert np.median(distances) > 0.05
    assert len({result.covariance[0, 0] for result in results}) == 10


def test_the_covariance_knows_that_sparse_rings_constrain_the_tilt_badly():
    distances = []
    for seed in range(12):
        scene, lidar = street(seed), Lidar(16, 1800, -15, 15)
        first, last = scene.route(11, seed=seed).poses[[0, 10]]
        result = register(scene.scan(last, lidar, 1), scene.scan(first, lidar, 2))
        error = difference(result.T_target_source, inverse(first) @ last)
        distances.append(error @ np.linalg.solve(result.covariance, error))
    assert np.mean(np.less(distances, chi2.ppf(0.95, 6))) >= 0.9


def test_the_covariance_of_an_inverse_pose():
    rng = np.random.default_rng(0)
    truth = np.eye(4)
    truth[:3] = np.c_[Rotation.from_rotvec([0.3, -1.0, 0.6]).as_matrix(), (4, -2, 7)]
    error = rng.normal(size=6) * 1e-6
    T = truth.copy()
    T[:3, :3] = Rotation.from_rotvec(error[3:]).as_matrix() @ T[:3, :3]
    T[:3, 3] += error[:3]
    back = difference(inverse(T), inverse(truth))
    actual = reversed_covariance(np.outer(error, error), truth)
    np.testing.assert_allclose(actual, np.outer(back, back), atol=1e-15)
