"""The 2D map that is cut from a 3D one."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from cga_registration import load_cloud
from cga_registration.evaluation.simulation import building, hilly_street, room
from cga_registration.io.trajectories import read_trajectory
from cga_registration.occupancy import Ledges, cut
from cga_registration.occupancy.grid import FREE, MOST_CELLS, OCCUPIED, UNKNOWN


def grid_of(points, sensor, resolution=0.05):
    return cut(points, Ledges(points).floor(sensor), resolution, 0.15, 1.5)


def places(grid, points):
    return tuple(((points[:, :2] - grid.origin[:2]) / grid.resolution).astype(int).T[::-1])


@pytest.mark.parametrize("height", [None, 0.0, 1.0, 1.9], ids=["lost", "base", "lidar", "mast"])
def test_only_the_robots_storey_is_shown(height):
    points = building(0, storeys=3, repeat="nothing", length=16).map(0.12)
    planes, counts = np.unique(points[:, 2].round(2), return_counts=True)
    level = 0.0 if height is None else planes[counts > counts.max() / 3][2]
    grid = grid_of(points, None if height is None else np.array([0, 0, level + height]))
    assert grid.origin[2] == pytest.approx(level, abs=0.02)
    assert height is None or level > 2
    standing = np.zeros(grid.cells.shape, bool)
    standing[places(grid, points[abs(points[:, 2] - level - 0.825) < 0.69])] = True
    away = ndimage.distance_transform_edt(~standing) * grid.resolution
    assert (grid.cells[standing] == OCCUPIED).mean() > 0.97
    assert not (grid.cells[away > 0.25] == OCCUPIED).any()


@pytest.mark.parametrize("shift", [(0, 0, 0), (5e5, 5e6, 80)], ids=["near", "UTM"])
@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_no_path_leads_out_through_a_sparse_wall(shift, degrees):
    scene, turn = room(0), Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    sensor = scene.route(1).poses[:, :3, 3] @ turn + shift
    grid = grid_of(scene.map(0.2) @ turn + shift, sensor[0])
    regions = ndimage.label(grid.cells != OCCUPIED)[0]
    assert grid.cells[places(grid, sensor)] == FREE and grid.cells[0, 0] == UNKNOWN
    assert regions[places(grid, sensor)] != regions[0, 0]


def test_a_hill_is_no_obstacle():
    scene = hilly_street(0, length=100)
    route = scene.route(100, rate=5).poses[:, :3, 3]
    assert np.ptp(route[:, 2]) > 1
    grid = grid_of(scene.map(), route[0], 0.1)
    assert (grid.cells[places(grid, route)] == FREE).all()


@pytest.mark.parametrize("found", [False, True])
def test_a_real_road_is_free_where_it_was_driven(data, found):
    route = read_trajectory(data / "lidar/kaist03/poses.tum").poses[:, :3, 3]
    grid = grid_of(load_cloud(data / "lidar/kaist03/map.pcd"), route[5] if found else None, 0.2)
    assert (grid.cells[places(grid, route[4:-1])] == FREE).all()


def test_a_bare_wall_and_a_stray_point_give_a_bounded_map():
    wall = np.c_[np.random.default_rng(0).uniform(0, 3, (5000, 2)), np.zeros(5000)][:, [0, 2, 1]]
    assert (grid_of(wall, None).cells == OCCUPIED).any()
    grid = grid_of(np.vstack([wall, [3e4, 3e4, 0]]), np.zeros(3))
    assert grid.cells.size <= MOST_CELLS and grid.resolution > 0.1


@pytest.mark.parametrize("corner", [(-13.37, 2.468), (4e5 + 0.013, -5e6 - 0.777)])
@pytest.mark.parametrize(("length", "resolution"), [(20, 0.05), (20, 0.07), (1000, 0.03)])
def test_nav2_takes_the_size_and_the_origin(corner, length, resolution):
    floor = np.mgrid[0:length:0.25, 0:2:0.25, 0:1].reshape(3, -1).T + np.r_[corner, 0]
    post = floor[[len(floor) // 2 + 4]] + [0, 0, 1]
    grid = grid_of(np.vstack([floor, post]), None, resolution)
    assert max(grid.cells.shape) <= 32767
    assert grid.resolution == pytest.approx(resolution * (2 if length == 1000 else 1))
    assert not np.fmod(grid.origin[:2], float(np.float32(grid.resolution))).any()
    assert grid.cells[places(grid, post)] == OCCUPIED and (grid.cells == OCCUPIED).sum() == 1
