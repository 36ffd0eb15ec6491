"""The 2D map on ~/map."""

import numpy as np
from nav_msgs.msg import OccupancyGrid

from cga_registration.evaluation.simulation import room
from cga_registration.io import save_cloud
from cga_registration.poses import inverse, moved, turns_about
from cga_registration_ros.messages import LATCHED, matrix


def cells_at(grid, points):
    info = grid.info
    points = moved(inverse(matrix(info.origin.position, info.origin.orientation)), points)
    x, y = (points[:, :2] / info.resolution).astype(int).T
    return np.reshape(grid.data, (info.height, info.width))[y, x]


def test_the_map_is_latched_and_follows_the_robot_to_its_storey(start, site, tmp_path):
    upstairs = site.map + np.array([0, 0, 4])
    save_cloud(tmp_path / "house.npy", np.vstack([room(3).map(0.08), upstairs]))
    peer = start(model_path=str(tmp_path / "house.npy"))
    grids = peer.listen(OccupancyGrid, "cga_registration/map", LATCHED)
    assert abs(peer.wait(lambda: grids)[0].info.origin.position.z) < 0.1
    assert peer.send(site.scans[0])["status"] == "accepted"
    grid = peer.wait(lambda: grids[1:])[0]
    assert grid.header.frame_id == "map" and abs(grid.info.origin.position.z - 4) < 0.1
    standing = upstairs[abs(upstairs[:, 2] - 4.8) < 0.4]
    assert (cells_at(grid, standing) == 100).mean() > 0.999
    assert (cells_at(grid, site.poses[:, :3, 3]) == 0).all()
    late = peer.listen(OccupancyGrid, "cga_registration/map", LATCHED)
    peer.send(site.scans[1])
    assert peer.wait(lambda: late) == [grid] and len(grids) == 2
    assert not peer.set(grid_min_height=2.0).successful
    assert peer.set(grid_resolution=0.25).successful
    assert peer.wait(lambda: grids[2:])[0].info.resolution == 0.25


def test_a_tilted_model_is_cut_along_its_floor(start, site, tmp_path):
    tilt = turns_about(np.zeros(3), np.array([[0.6, 0.8, 0]]), np.radians([30]))[0]
    save_cloud(tmp_path / "tilted.npy", moved(tilt, site.map))
    peer = start(model_path=str(tmp_path / "tilted.npy"))
    grids = peer.listen(OccupancyGrid, "cga_registration/map", LATCHED)
    grid = peer.wait(lambda: grids)[0]
    standing = site.map[abs(site.map[:, 2] - 0.8) < 0.4]
    assert (cells_at(grid, moved(tilt, standing)) == 100).mean() > 0.999
    assert (cells_at(grid, moved(tilt, site.poses[:, :3, 3])) == 0).all()
