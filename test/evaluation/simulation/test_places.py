from functools import partial

import numpy as np
import pytest
from scipy.spatial import cKDTree

from cga_registration.errors import ConfigError
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import rre, rte
from cga_registration.evaluation.simulation import DOME, NARROW, Lidar
from cga_registration.poses import moved

EXACT = Lidar(beams=16, columns=256, noise=0.0, dropout=0.0)
SMALL = {
    "building": partial(simulation.building, length=14),
    "car_park": partial(simulation.car_park, storeys=2, aisles=1),
    "warehouse": partial(simulation.warehouse, aisles=2, bays=3),
    "tunnel": partial(simulation.tunnel, length=30),
    "hilly_street": partial(simulation.hilly_street, length=80),
}


def changed(first, second):
    """The share of beams that differ between two sweeps."""
    return (np.linalg.norm(first.points - second.points, axis=2) > 1e-3).mean()


@pytest.mark.parametrize("name", SMALL)
def test_scans_lie_on_the_map_and_a_seed_fixes_both(name):
    scene, spacing = SMALL[name](1), 0.3
    points, poses = scene.map(spacing), scene.random_poses(4)
    seen = np.concatenate([moved(pose, scene.scan(pose, EXACT)) for pose in poses])
    assert np.quantile(cKDTree(points).query(seen)[0], 0.98) < 1.2 * spacing
    assert np.array_equal(SMALL[name](1).map(1.0), scene.map(1.0))
    assert changed(SMALL[name](2).sweep(poses[0], EXACT), scene.sweep(poses[0], EXACT)) > 0.1


@pytest.mark.parametrize("name", SMALL)
def test_drives_are_smooth_and_pass_through_nothing(name):
    scene = SMALL[name](3)
    poses = scene.route(800, seed=1).poses
    places = np.concatenate([poses, scene.random_poses(200)])[:, :3, 3]
    assert not scene.solids.contain(places).any()
    around = np.r_[np.eye(3), -np.eye(3)]
    assert scene.solids.cast(places[:, None], around, 1.0)[0].min() > 0.1
    assert scene.solids.cast(poses[:-1, :3, 3], np.diff(poses[:, :3, 3], axis=0), 1.0)[0].min() == 1
    steps = list(map(rte, poses[:-1], poses[1:]))
    # A sensor swings on its mast at the foot of a ramp.
    assert (
        0.5 < np.mean(steps) / (scene.ways.speed / 10) < max(steps) / (scene.ways.speed / 10) < 1.3
    )
    assert max(map(rre, poses[:-1], poses[1:])) < 7.0


def test_storeys_repeat_as_much_as_asked():
    def between_storeys(repeat, lidar, lift=0.0):
        scene = simulation.building(2, 3, repeat, length=20)
        lower = scene.random_poses(6, storey=0)
        lower[:, 2, 3] += lift
        upper = lower.copy()
        upper[:, 2, 3] += scene.levels[2]
        sweeps = ([scene.sweep(pose, lidar) for pose in poses] for poses in (lower, upper))
        return np.mean(list(map(changed, *sweeps)))

    over_the_furniture = Lidar(4, 256, lowest=3, highest=6, noise=0.0, dropout=0.0)
    assert between_storeys("all", EXACT) < 0.05  # beams enter plants by a random depth
    assert between_storeys("walls", EXACT) > 0.1
    assert between_storeys("walls", over_the_furniture, 1.7) == 0
    assert between_storeys("nothing", over_the_furniture, 1.7) > 0.1


@pytest.mark.parametrize("name", ["building", "car_park"])
def test_poses_and_drives_start_on_the_storey_asked_for(name):
    scene = SMALL[name](0, storeys=3)
    for storey, level in enumerate(scene.levels):
        poses = [*scene.random_poses(20, storey=storey), *scene.route(1, storey=storey).poses]
        assert np.allclose(np.array(poses)[:, 2, 3], level + scene.ways.height, atol=0.55)
    floors = scene.random_poses(100)[:, 2, 3] - scene.ways.height
    assert all(np.isclose(floors, level).sum() > 10 for level in scene.levels)


def test_a_drive_takes_the_ramp_and_pitches_on_it():
    scene = SMALL["car_park"](0)
    poses = scene.route(600, storey=0).poses
    assert np.ptp(poses[:, 2, 3]) == pytest.approx(scene.levels[1], abs=0.05)
    steps = np.diff(poses[:, :3, 3], axis=0)
    climbing = np.abs(poses[:-1, 2, 3] - scene.ways.height - scene.levels[1] / 2) < 1
    slopes = steps[climbing, 2] / np.linalg.norm(steps[climbing], axis=1)
    assert np.abs(slopes).min() > 0.05
    assert np.allclose(poses[:-1][climbing, 2, 0], slopes, atol=0.02)


@pytest.mark.parametrize(
    ("name", "second"), [("warehouse", "stock"), ("car_park", "cars"), ("building", "furniture")]
)
def test_a_second_seed_changes_the_contents_alone(name, second):
    then, now = (SMALL[name](1, **{second: day}) for day in (0, 1))
    assert np.array_equal(then.bounds, now.bounds)
    shares = [changed(then.sweep(T, EXACT), now.sweep(T, EXACT)) for T in now.random_poses(8)]
    assert 0.05 < np.mean(shares) < 0.7


def test_a_tunnel_looks_the_same_all_along_and_a_drive_passes_through_it():
    scene = simulation.tunnel(0, 300)
    poses = scene.route(500).poses
    assert poses[:, 0, 3].min() < -160 < 160 < poses[:, 0, 3].max()
    here, there = poses[250].copy(), poses[250].copy()
    here[0, 3], there[0, 3] = -40, 40
    assert changed(scene.sweep(here, EXACT), scene.sweep(there, EXACT)) == 0


def test_a_hilly_street_is_as_steep_as_asked():
    poses = simulation.hilly_street(0, 400, slope=0.2).route(500).poses
    assert 0.12 < np.abs(poses[:, 2, 0]).max() < 0.21


@pytest.mark.parametrize("make", [simulation.room, SMALL["car_park"], SMALL["hilly_street"]])
def test_a_crowd_hides_part_of_a_scan_and_is_in_no_map(make):
    scene = make(1)
    pose = scene.random_poses(1)[0]
    crowded = scene.crowded(pose, 10)
    assert 0.05 < changed(scene.sweep(pose, EXACT), crowded.sweep(pose, EXACT)) < 0.8
    assert np.linalg.norm(crowded.people.triangles[..., :2] - pose[:2, 3], axis=2).max() < 5.4
    assert np.array_equal(crowded.fused_map([pose], EXACT), scene.fused_map([pose], EXACT))


@pytest.mark.parametrize("lidar", [DOME, NARROW])
def test_random_directions_fill_the_view_and_differ_in_each_sweep(lidar):
    scene = SMALL["building"](0)
    pose = scene.random_poses(1)[0]
    x, y, z = scene.scan(pose, lidar).T
    azimuths, elevations = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    assert np.ptp(azimuths) == pytest.approx(lidar.horizontal_fov, abs=0.5)
    assert [min(elevations), max(elevations)] == pytest.approx(
        [lidar.lowest, lidar.highest], abs=0.5
    )
    first, second = (scene.sweep(pose, lidar, seed).points for seed in (0, 1))
    assert np.median(np.linalg.norm(first - second, axis=2)) > 0.3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulation.building(storeys=0), "storeys"),
        (lambda: simulation.building(repeat="twins"), "repeat"),
        (lambda: simulation.building().random_poses(1, storey=2), "storey"),
        (lambda: simulation.warehouse(aisles=1.5), "aisles"),
        (lambda: simulation.hilly_street(slope=1), "slope"),
        (lambda: simulation.room().crowded(np.eye(4), -1), "people"),
    ],
)
def test_bad_values_are_named(call, cause):
    with pytest.raises(ConfigError, match=cause):
        call()
