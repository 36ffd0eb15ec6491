import cga_registration_kernels as kernels
import numpy as np
import pytest
from scipy.spatial import cKDTree

from cga_registration.errors import ConfigError
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import rre, rte
from cga_registration.evaluation.simulation import Lidar
from cga_registration.evaluation.simulation.solids import BALL, BOX, CYLINDER, Solids

EXACT = Lidar(beams=32, columns=256, noise=0.0, dropout=0.0)


def moved(points, pose):
    return points @ pose[:3, :3].T + pose[:3, 3]


def inside(solids, points):
    """(M, N): plain NumPy's answer to which solid holds which point."""
    local = (points - solids.frames[:, :1]) @ np.linalg.inv(solids.frames[:, 1:])
    size = {
        BOX: np.abs(local).max(axis=2),
        CYLINDER: np.maximum(np.linalg.norm(local[..., :2], axis=2), np.abs(local[..., 2])),
        BALL: np.linalg.norm(local, axis=2),
    }
    return np.array([size[shape][m] < 1 for m, shape in enumerate(solids.shapes)])


@pytest.fixture
def jumble():
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(18, 4, 3))
    frames[:, 0] *= 5 / np.linalg.norm(frames[:, 0], axis=1, keepdims=True)
    return Solids(np.arange(18) % 3, frames, np.zeros(18))


def test_containment_kernel_agrees_with_numpy(jumble):
    points = np.random.default_rng(1).uniform(-7, 7, (5000, 3))
    expected = inside(jumble, points).any(axis=0)
    assert expected.sum() > 50
    assert np.array_equal(jumble.contain(points), expected)


def test_ray_kernel_agrees_with_marching_in_numpy(jumble):
    azimuths, elevations = np.linspace(0, 6, 12), np.linspace(-1, 1, 9)
    fans = np.array([[[0, 0, 0], [np.cos(a), np.sin(a), 0], [0, 0, 1]] for a in azimuths])
    ranges, hits = kernels.cast_rays(jumble.shapes, jumble.frames, fans, elevations, 8.0)
    assert set(jumble.shapes[hits[hits >= 0]]) == {BOX, CYLINDER, BALL}
    steps = np.arange(0, 8, 0.01)
    for (column, beam), found in np.ndenumerate(ranges):
        ray = np.array([np.cos(elevations[beam]), np.sin(elevations[beam])]) @ fans[column, 1:]
        held = inside(jumble, np.outer(steps, ray)).any(axis=0)
        assert found == pytest.approx(steps[held.argmax()] if held.any() else 8.0, abs=0.011)


@pytest.mark.parametrize("make", [simulation.street, simulation.room, simulation.corridor])
def test_a_scan_lies_on_the_map_and_shares_no_point_with_it(make):
    scene = make(1)
    pose = scene.random_poses(1)[0]
    spacing = 2 * scene.spacing
    distances, _ = cKDTree(scene.map(spacing)).query(moved(scene.scan(pose, EXACT), pose))
    assert np.quantile(distances, 0.99) < 1.2 * spacing
    assert distances.min() > 0


def test_noise_and_dropouts_are_as_asked():
    scene = simulation.corridor()
    pose = scene.random_poses(1)[0]
    exact = scene.sweep(pose, EXACT)
    noisy = scene.sweep(pose, Lidar(beams=32, columns=256, noise=0.03, dropout=0.2))
    errors = np.linalg.norm(noisy.points, axis=2) - np.linalg.norm(exact.points, axis=2)
    assert errors[noisy.returned].std() == pytest.approx(0.03, rel=0.05)
    assert noisy.returned[exact.returned].mean() == pytest.approx(0.8, abs=0.02)
    assert not noisy.points[~noisy.returned].any()


def test_each_point_of_a_moving_sweep_is_seen_from_the_pose_at_its_time():
    scene = simulation.ground()
    start, end = np.eye(4), np.eye(4)
    start[2, 3], end[2, 3] = 2.0, 3.0
    sweep = scene.sweep(start, EXACT, T_end=end)
    heights = 2.0 + sweep.times / EXACT.period
    assert np.abs(sweep.points[..., 2] + heights)[sweep.returned].max() < 1e-5


def test_a_seed_fixes_the_scene_and_the_scan():
    pose = simulation.room(3).random_poses(1)[0]
    first, again, other = (simulation.room(seed).scan(pose, seed=5) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("make", [simulation.city, simulation.street, simulation.room])
def test_routes_are_smooth_and_poses_keep_clear_of_obstacles(make):
    scene = make(2)
    route = scene.route(600)
    places = np.concatenate([route.poses, scene.random_poses(300)])[:, :3, 3]
    assert not scene.solids.grown(0.1).contain(places).any()
    steps = list(zip(route.poses[:-1], route.poses[1:], strict=True))
    assert max(rte(*step) for step in steps) == pytest.approx(scene.ways.speed / 10, rel=0.02)
    assert max(rre(*step) for step in steps) < 6.0


def test_a_fused_map_lies_on_the_surfaces():
    scene = simulation.ground()
    fused = scene.fused_map(scene.random_poses(4), EXACT)
    assert len(fused) > 1000
    assert np.abs(fused[:, 2]).max() < 1e-4


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Lidar(beams=0), "beams"),
        (lambda: Lidar(lowest=10, highest=0), "lowest"),
        (lambda: simulation.city(size=10), "size"),
        (lambda: simulation.ground().map(1e-4), "spacing"),
        (lambda: simulation.ground().route(0), "count"),
    ],
)
def test_bad_values_are_named(call, cause):
    with pytest.raises(ConfigError, match=cause):
        call()
