"""Maps and folders as other tools leave them: read rightly, or refused with the cause."""

import os
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.cli.main import main
from cga_registration.errors import FileWarning, FormatError
from cga_registration.evaluation import simulation
from cga_registration.io import load_cloud, load_model, save_cloud
from cga_registration.io.clouds import EXTENSIONS
from cga_registration.io.files import draft_of, replacing
from cga_registration.io.keyframes import find_keyframes
from cga_registration.poses import inverse, moved

SCENE = simulation.street(3)
POSES = SCENE.route(6, rate=2.0, seed=1).poses
POSES = inverse(POSES[0]) @ POSES
SCANS = [
    SCENE.scan(pose, simulation.Lidar(32, 400), k)
    for k, pose in enumerate(SCENE.route(6, rate=2.0, seed=1).poses)
]
STAMPS = 1_700_000_000.25 + np.arange(6)
XYZ, XYZW = POSES[:, :3, 3], Rotation.from_matrix(POSES[:, :3, :3]).as_quat()


def clouds(folder, name="{:06}.pcd", points=SCANS):
    for k, cloud in enumerate(points):
        (path := folder / name.format(k)).parent.mkdir(parents=True, exist_ok=True)
        save_cloud(path, cloud)


def pose_cloud(path):
    """LIO-SAM's PointXYZIRPYT."""
    rows = np.zeros(6, [(name, "<f4") for name in "xyzirpw"] + [("t", "<f8")])
    angles = Rotation.from_quat(XYZW).as_euler("xyz")
    for name, column in zip("xyzrpwt", [*XYZ.T, *angles.T, STAMPS], strict=True):
        rows[name] = column
    header = "FIELDS x y z intensity roll pitch yaw time\nSIZE 4 4 4 4 4 4 4 8\nPOINTS 6\n"
    path.write_bytes(f"VERSION 0.7\n{header}DATA binary\n".encode() + rows.tobytes())


def sc_a_loam(folder):
    clouds(folder / "Scans")
    np.savetxt(folder / "optimized_poses.txt", POSES[:, :3].reshape(-1, 12), "%.6g")
    np.savetxt(folder / "odom_poses.txt", np.tile(np.eye(4)[:3].ravel(), (6, 1)))


def lio_sam(folder):
    clouds(folder / "keyframes", "keyframe_{}.pcd")
    pose_cloud(folder / "transformations.pcd")


def fast_lio_sam(folder):
    clouds(folder / "scans")
    np.savetxt(
        folder / "poses_tum.txt", np.c_[STAMPS, XYZ, XYZW], header="timestamp x y z qx qy qz qw"
    )


def fastlio2_ros2(folder):
    clouds(folder / "patches", "{}.pcd")
    rows = [" ".join(map(str, [f"{k}.pcd", *XYZ[k], *XYZW[k, [3, 0, 1, 2]]])) for k in range(6)]
    (folder / "poses.txt").write_text("\n".join(rows[::-1]))


def hba(folder):
    clouds(folder / "pcd", "{}.pcd")
    np.savetxt(folder / "pose.json", np.c_[XYZ, XYZW[:, [3, 0, 1, 2]]])


def hdl_graph_slam(folder):
    clouds(folder, "{:06}/cloud.pcd")
    for k, pose in enumerate(POSES):
        matrix, other = (
            "\n".join(" ".join(f"{v:9.6g}" for v in row) for row in T) for T in (pose, np.eye(4))
        )
        text = f"stamp {int(STAMPS[k])} 250000000\nestimate\n{matrix}\nodom\n{other}\nid {k}\n"
        (folder / f"{k:06}" / "data").write_text(text)


@pytest.mark.parametrize(
    "write", [sc_a_loam, lio_sam, fast_lio_sam, fastlio2_ros2, hba, hdl_graph_slam]
)
def test_keyframes_are_read_with_their_poses_and_are_no_tiles(tmp_path, write):
    write(tmp_path)
    found = find_keyframes(tmp_path, EXTENSIONS)
    np.testing.assert_allclose(found.poses, POSES, atol=1e-4)
    np.testing.assert_array_equal(load_cloud(found.files[4]), SCANS[4])
    assert found.frame(load_cloud) == "sensor"
    if write in (lio_sam, fast_lio_sam, hdl_graph_slam):
        np.testing.assert_allclose(found.stamps, STAMPS, rtol=0, atol=1e-6)
    with pytest.raises(FormatError, match="not in one frame; `cga-registration map`"):
        load_model(tmp_path)


def test_a_deleted_keyframe_or_a_missing_pose_shifts_no_other(tmp_path):
    sc_a_loam(tmp_path)
    (tmp_path / "Scans" / "000001.pcd").unlink()
    np.testing.assert_allclose(
        find_keyframes(tmp_path, EXTENSIONS).poses, POSES[[0, 2, 3, 4, 5]], atol=1e-4
    )
    np.savetxt(tmp_path / "optimized_poses.txt", POSES[:5, :3].reshape(-1, 12))
    found = find_keyframes(tmp_path / "Scans", EXTENSIONS)
    np.testing.assert_allclose(found.poses, POSES[[0, 2, 3, 4]], atol=1e-4)
    assert found.notes == ["1 of 5 keyframes have no pose, and are left out."]


def test_scans_with_no_poses_are_refused_but_moved_ones_are_a_map(tmp_path, capsys):
    clouds(tmp_path / "raw")
    assert (
        main(["index", *map(str, (tmp_path / "raw").iterdir()), "--out", f"{tmp_path}/a.cga"]) == 2
    )
    assert "not in one frame" in capsys.readouterr().err
    clouds(tmp_path / "moved", points=[*map(moved, POSES, SCANS)])
    np.savetxt(tmp_path / "moved" / "poses.tum", np.c_[STAMPS, XYZ, XYZW])
    assert len(load_model(tmp_path / "moved")) == sum(map(len, SCANS))


@pytest.mark.parametrize(
    "name", ["trajectory.pcd", "cloudKeyPoses3D.pcd", "traj_lidar.ply", "6d.pcd"]
)
def test_poses_beside_a_map_are_left_out_with_a_warning(tmp_path, name):
    save_cloud(tmp_path / "GlobalMap.pcd", SCANS[0])
    pose_cloud(tmp_path / name) if name == "6d.pcd" else save_cloud(tmp_path / name, XYZ)
    with pytest.warns(FileWarning, match=name):
        np.testing.assert_array_equal(load_model(tmp_path), SCANS[0])


def test_a_cloud_of_poses_is_no_model(tmp_path):
    pose_cloud(tmp_path / "transformations.pcd")
    with pytest.raises(FormatError, match="list of poses"):
        load_model(tmp_path / "transformations.pcd")


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("floor.yaml", b"mode: trinary\nimage: floor.png\n", "2D occupancy grid"),
        ("floor.pgm", b"P5\n# CREATOR: map_saver\n2 2\n255\n\0\0\0\0", "2D occupancy grid"),
        ("tree.bin", b"# Octomap OcTree file\nid ColorOcTree\n", "OctoMap; export"),
        ("work.bin", b"CCB2" + bytes(28), "CloudCompare project; export"),
        ("state.pbstream", bytes(32), "Cartographer state; export"),
        ("dump/000003/points_compact.bin", bytes(48), "GLIM dump; export"),
        ("nav/floor.pgm", b"P5 1 1 255 0", "floor.pgm, it belongs to a 2D"),
    ],
)
def test_a_map_that_cannot_be_read_is_named(tmp_path, name, data, words):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(data)
    with pytest.raises(FormatError, match=words):
        load_model(tmp_path / name.partition("/")[0])


def test_an_rtabmap_database_is_not_taken_for_a_bag(tmp_path):
    with closing(sqlite3.connect(tmp_path / "site.db")) as database:
        database.execute("CREATE TABLE Node (id INTEGER NOT NULL, map_id INTEGER)")
    with pytest.raises(FormatError, match="rtabmap-export"):
        load_model(tmp_path / "site.db")


@pytest.mark.needs("laspy")
@pytest.mark.parametrize("point_format", [1, 7])
def test_withheld_points_and_noise_are_left_out(tmp_path, point_format):
    import laspy

    cloud = laspy.create(point_format=point_format, file_version="1.4")
    cloud.x, cloud.y, cloud.z = np.arange(15.0).reshape(5, 3).T
    cloud.classification, cloud.withheld = [2, 7, 18, 6, 6], [0, 0, 0, 1, 0]
    cloud.write(tmp_path / "site.las")
    with pytest.warns(FileWarning, match="3 points that are withheld or classed as noise"):
        assert load_cloud(tmp_path / "site.las").tolist() == [[0, 1, 2], [12, 13, 14]]


@pytest.mark.needs("pye57")
def test_an_e57_rotation_of_zeros_is_none_and_its_shift_stays(tmp_path):
    import pye57

    columns = {f"cartesian{axis}": np.array([1.0, 2.0]) for axis in "XYZ"}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(columns, rotation=np.zeros(4), translation=np.array([10.0, 0, 0]))
    with pytest.warns(FileWarning, match="0 0 0 0"):
        assert load_cloud(tmp_path / "a.e57").tolist() == [[11, 1, 1], [12, 2, 2]]


@pytest.mark.parametrize(
    ("viewpoint", "warned"), [("0 0 0 1 0 0 0", 0), ("0 0 0 0 0 0 1", 1), ("4 0 0 1 0 0 0", 1)]
)
def test_a_viewpoint_that_is_not_applied_is_named(tmp_path, viewpoint, warned):
    (tmp_path / "a.pcd").write_text(
        f"FIELDS x y z\nVIEWPOINT {viewpoint}\nPOINTS 1\nDATA ascii\n1 2 3\n"
    )
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        assert load_model(tmp_path / "a.pcd").tolist() == [[1, 2, 3]]
    assert sum("VIEWPOINT" in str(warning.message) for warning in heard) == warned


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("width", [3, 4, 5, 6, 8])
def test_the_width_of_a_bin_file_comes_from_its_values(tmp_path, width, shuffled):
    """6000 records divide by every width."""
    rng = np.random.default_rng(0)
    points = rng.permutation(SCANS[0])[:6000] if shuffled else SCANS[0][:6000]
    more = np.c_[rng.random(6000), np.linspace(-0.05, 0.05, 6000), rng.random((6000, 3))]
    np.c_[points, more][:, :width].astype("<f4").tofile(tmp_path / "a.bin")
    if width in (4, 5):
        np.testing.assert_array_equal(load_cloud(tmp_path / "a.bin"), points)
    else:
        with pytest.raises(FormatError, match=f"records of {4 * width} bytes"):
            load_cloud(tmp_path / "a.bin")


def test_point_numbers_in_any_order_are_not_taken_for_x(tmp_path):
    rows = [f"{number} {500.25 + k} {700.5 - k} 12.125" for k, number in enumerate([40, 7, 7, 900])]
    (tmp_path / "a.txt").write_text("\n".join(rows))
    with pytest.raises(FormatError, match="x or point numbers"):
        load_cloud(tmp_path / "a.txt")
    (tmp_path / "grid.txt").write_text("2 1 0.5 9\n1 1 0.25 9\n1 2 0.75 9\n")
    assert load_cloud(tmp_path / "grid.txt")[:, 0].tolist() == [2, 1, 1]


def test_the_draft_of_a_killed_writer_goes_and_that_of_a_live_one_stays(tmp_path):
    final = tmp_path / "a[1].pcd"
    draft_of(final).write_bytes(b"half")
    with replacing(final) as stream:
        stream.write(b"later")
        stream.flush()
        save_cloud(final, XYZ)
    assert os.listdir(tmp_path) == [final.name] and final.read_bytes() == b"later"
