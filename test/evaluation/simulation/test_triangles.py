import pickle

import numpy as np
import pytest
from scipy.spatial import cKDTree

from cga_registration.errors import CloudError, ConfigError
from cga_registration.evaluation.simulation import Lidar, Scene, room
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import BOX, Site, Solids
from cga_registration.poses import moved

EXACT = Lidar(beams=16, columns=128, noise=0.0, dropout=0.0)
SLOPE = np.array([[0, 0, 0], [20, 0, 3], [20, 10, 4], [0, 10, 1.0]]), [[0, 1, 2], [0, 2, 3]]


def cast_in_numpy(triangles, origins, directions, limit):
    """Solves origin + t direction = a + u (b - a) + v (c - a) for every ray and triangle."""
    a, b, c = triangles.transpose(1, 0, 2)
    matrices = np.stack(np.broadcast_arrays(-directions[:, None], b - a, c - a), axis=-1)
    t, u, v = np.linalg.solve(matrices, (origins[:, None] - a)[..., None])[..., 0].T
    t = np.where((t > 0) & (u >= 0) & (v >= 0) & (u + v <= 1), t, np.inf)
    return np.minimum(t.min(axis=0), limit), t.argmin(axis=0)


@pytest.mark.parametrize("count", [1, 5, 400])
def test_the_ray_kernel_agrees_with_numpy(count):
    rng = np.random.default_rng(count)
    triangles = rng.uniform(-4, 4, (count, 1, 3)) + rng.normal(0, 0.7, (count, 3, 3))
    triangles[0] = rng.normal(0, 20, (3, 3)) * [1, 1, 0.05]
    origins, directions = rng.uniform(-5, 5, (500, 3)), rng.normal(size=(500, 3))
    directions[:60] = np.tile(np.r_[np.eye(3), -np.eye(3)], (10, 1))
    expected, which = cast_in_numpy(triangles, origins, directions, 6.0)
    ranges, labels = Mesh(triangles, np.arange(count) + 1.0).cast(origins, directions, 6.0)
    assert 10 < (expected < 6).sum() < 490
    assert np.allclose(ranges, expected, rtol=0, atol=1e-9)
    assert np.array_equal(labels, np.where(expected < 6, which + 1, 0))


def test_no_ray_slips_through_an_edge_and_repeated_or_flat_triangles_do_no_harm():
    vertices, faces = SLOPE
    mesh = Mesh.from_faces(vertices, faces * 50 + [[0, 0, 1], [2, 2, 2]])
    on_edge, eye = np.outer(np.linspace(0, 1, 300), vertices[2]), np.array([3.0, 7, 9])
    assert np.allclose(mesh.cast(eye, on_edge - eye, 5.0)[0], 1.0)


def test_overlapping_and_mirrored_solids_bury_the_same_points_as_triangles():
    rng = np.random.default_rng(0)
    solids = Solids(np.full(12, BOX), rng.normal(size=(12, 4, 3)), np.zeros(12))
    points = rng.uniform(-4, 4, (5000, 3))
    assert 200 < solids.contain(points).sum() < 4000
    assert np.array_equal(Mesh.from_solids(solids).contain(points), solids.contain(points))


def test_boxes_give_the_same_moving_sweep_as_triangles():
    scene = room(1)
    boxes = scene.solids.select(scene.solids.shapes == BOX)
    start, end = scene.route(2, rate=1).poses
    for lidar in (EXACT, Lidar(16, 128, pattern="random")):
        first, second = (
            Scene(world, scene.ways, scene.bounds, 0.1).sweep(start, lidar, 1, end).points
            for world in (boxes, Mesh.from_solids(boxes))
        )
        assert first.any()
        assert np.allclose(first, second, atol=1e-5)


def test_a_robot_stands_square_on_a_slope_and_its_map_covers_it():
    scene, normal = Scene.from_mesh(*SLOPE, height=0.5), np.array([-0.15, -0.1, 1])
    normal /= np.linalg.norm(normal)
    poses = np.concatenate([scene.random_poses(50), scene.route(200).poses])
    assert np.allclose(poses[:, :3, 3] @ normal, 0.5)
    assert (poses[:, :3, 2] @ normal > np.cos(np.radians(2.5))).all()
    points = scene.map(0.1)
    assert len(points) == pytest.approx(200 / normal[2] / 0.1**2, rel=0.01)
    assert np.allclose(points @ normal, 0)
    seen = moved(poses[0], pickle.loads(pickle.dumps(scene)).scan(poses[0], EXACT))
    assert cKDTree(points).query(seen)[0].max() < 0.15


def test_a_robot_keeps_off_the_roof_unless_it_starts_there():
    site = Site()
    site.box((0, 6), (0, 6), (-0.2, 0))
    site.box((-0.3, 6.3), (-0.3, 6.3), (3, 3.2))
    triangles = Mesh.from_solids(site.solids()).triangles
    shed = triangles.reshape(-1, 3), np.arange(72).reshape(-1, 3)
    assert np.allclose(Scene.from_mesh(*shed).random_poses(20)[:, 2, 3], 0.7)
    both = Scene.from_mesh(*shed, starts=[[3, 3, 0], [3, 3, 3.2]])
    assert np.allclose(both.random_poses(20, storey=1)[:, 2, 3], 3.9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Scene.from_mesh(SLOPE[0][:, :2], SLOPE[1]), "vertices must have shape"),
        (lambda: Scene.from_mesh(SLOPE[0] * np.nan, SLOPE[1]), "finite"),
        (lambda: Scene.from_mesh(SLOPE[0], [[0, 1, 4]]), "from 0 to 3"),
        (lambda: Scene.from_mesh(SLOPE[0], [[0, 1, 2], [0, 1]]), "vertices and faces"),
        (lambda: Scene.from_mesh(*SLOPE, starts=[1, 2]), "starts"),
        (lambda: Scene.from_mesh(*SLOPE, starts=[[1, 1, 0], [1, 1, 9]]).route(5), "no free ground"),
        (lambda: Scene.from_mesh(*SLOPE).map(1e-5), "spacing"),
        (lambda: Scene.from_mesh(SLOPE[0] * 1000, SLOPE[1]).route(5), "cell"),
        (lambda: Scene.from_mesh(SLOPE[0][:, ::-1], SLOPE[1]).route(5), "no level ground"),
    ],
)
def test_bad_meshes_are_named(call, cause):
    with pytest.raises((CloudError, ConfigError), match=cause):
        call()
