"""Trajectory files and typed poses."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.errors import FormatError
from cga_registration.io.pose_text import read_pose
from cga_registration.io.trajectories import pose_matrix, read_trajectory, write_trajectory

STAMPS = 1_700_000_000 + np.arange(5) / 8
XYZ = np.random.default_rng(0).normal(size=(5, 3)) + np.array([5e5, 5e6, 0])
XYZW = Rotation.from_rotvec(np.random.default_rng(1).normal(size=(5, 3))).as_quat()
POSES = pose_matrix(XYZ, XYZW)
TUM, KITTI = np.c_[STAMPS, XYZ, XYZW], POSES[:, :3].reshape(5, 12)


def text(rows, separator=" "):
    return "".join(separator.join(map(repr, row)) + "\n" for row in rows.tolist())


def read(folder, content):
    (folder / "poses.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trajectory(folder / "poses.txt")


EUROC = (
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
)
STAMPED = {
    "TUM": "# stamp x y z qx qy qz qw: the sensor in the map\n" + text(TUM),
    "w first": "# t x y z qw qx qy qz: the sensor\n" + text(TUM[:, [0, 1, 2, 3, 7, 4, 5, 6]]),
    "extra columns": text(np.c_[TUM, XYZ, STAMPS]),
    "spreadsheet": (
        "Run 7\r\nTime;X;Y;Z;QX;QY;QZ;QW\r\n" + text(TUM, ";").replace(".", ",")
    ).encode("utf-16"),
    "EuRoC": EUROC + "\n" + text(np.c_[STAMPS * 1e9, XYZ, XYZW[:, [3, 0, 1, 2]]], ","),
    "unordered, with a repeat": text(TUM[[4, 0, 1, 1, 3, 2]]),
    "KITTI with times": text(np.c_[STAMPS, KITTI]),
}


@pytest.mark.parametrize("name", STAMPED)
def test_stamped_files_give_the_same_trajectory(tmp_path, name):
    stamps, poses = read(tmp_path, STAMPED[name])
    np.testing.assert_allclose(stamps, STAMPS, rtol=0, atol=1e-6)
    np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-9)


@pytest.mark.parametrize("rows", [KITTI, POSES.reshape(5, 16)])
def test_kitti_files_have_no_stamps(tmp_path, rows):
    stamps, poses = read(tmp_path, text(rows))
    assert stamps is None
    np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-9)


@pytest.mark.parametrize("stamps", [STAMPS, None])
def test_what_is_written_reads_back(tmp_path, stamps):
    write_trajectory(tmp_path / "out.txt", POSES, stamps)
    read_back = read_trajectory(tmp_path / "out.txt")
    np.testing.assert_array_equal(read_back.stamps, stamps)
    np.testing.assert_allclose(read_back.poses, POSES, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(TUM[:, 1:]), "rows have 7 values"),
        (text(np.c_[STAMPS, XYZW, XYZ]), "pose 1 has no unit quaternion"),
        (text(np.c_[np.full(5, 1.7e9), XYZ, XYZW]), "pose 2 has the time of an earlier"),
        (text(TUM) + "1 nan 0 0 0 0 0 1\n", "pose 6 has a missing"),
        (text(KITTI) + "2 0 0 0 0 2 0 0 0 0 2 0\n", "pose 6 has no rotation"),
        (text(POSES.transpose(0, 2, 1).reshape(5, 16)), "columns|quaternion"),
        ("time x y z a b c d\n" + text(TUM), "columns 'time x y z a b c d' are unknown"),
    ],
)
def test_a_wrong_layout_is_named(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["TUM", "EuRoC", "KITTI with times"])
def test_mutated_files_give_rigid_poses_or_an_error(tmp_path, name, mutations):
    for mutant in mutations(STAMPED[name].encode(), 100):
        try:
            _, poses = read(tmp_path, mutant)
        except FormatError as error:
            assert "\n" not in str(error)
        else:
            np.testing.assert_allclose(np.linalg.det(poses[:, :3, :3]), 1)


QUARTER_TURN = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, -3], [0, 0, 0, 1]]
TYPED = [
    "1 2 -3 90",
    "1,2,-3,0,0,90",
    "1, 2, -3, 0, 0, 0.707, 0.707",
    "0 -1 0 1  1 0 0 2  0 0 1 -3",
    str(QUARTER_TURN),
    json.dumps({"T_target_source": QUARTER_TURN}),
]


@pytest.mark.parametrize("typed", TYPED)
def test_a_pose_is_typed_or_kept_in_a_file(tmp_path, typed):
    (tmp_path / "pose.txt").write_text(f"# a guess\n{typed}\n", "utf-16")
    for given in (typed, str(tmp_path / "pose.txt")):
        np.testing.assert_allclose(read_pose(given), QUARTER_TURN, atol=1e-12)


@pytest.mark.parametrize("typed", ["1 2", "1,5 2,5 3 90", "1 2 3 0 0 0 0", "gone.txt", "1 2 3 nan"])
def test_a_doubtful_pose_is_refused(typed):
    with pytest.raises(FormatError, match="pose"):
        read_pose(typed)


def test_mutated_poses_give_a_matrix_or_an_error(tmp_path, mutations):
    for mutant in (mutant for typed in TYPED for mutant in mutations(typed.encode(), 50)):
        (tmp_path / "pose.txt").write_bytes(mutant)
        try:
            assert read_pose(str(tmp_path / "pose.txt")).shape == (4, 4)
        except FormatError as error:
            assert "\n" not in str(error)
