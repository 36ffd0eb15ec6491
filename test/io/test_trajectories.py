"""Trajectory files and typed poses."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.errors import FileWarning, FormatError
from cga_registration.io.pose_text import read_pose
from cga_registration.io.trajectories import pose_matrix, read_trajectory, write_trajectory

STAMPS = 1_700_000_000 + np.arange(5) / 8
XYZ = np.random.default_rng(0).normal(size=(5, 3)) + np.array([5e5, 5e6, 0])
XYZW = Rotation.from_rotvec(np.random.default_rng(1).normal(size=(5, 3))).as_quat()
POSES = pose_matrix(XYZ, XYZW)
TUM, KITTI = np.c_[STAMPS, XYZ, XYZW], POSES[:, :3].reshape(5, 12)
W_FIRST, RPY = TUM[:, [0, 1, 2, 3, 7, 4, 5, 6]], Rotation.from_quat(XYZW).as_euler("xyz")
SPLIT = np.c_[STAMPS // 1, STAMPS % 1 * 1e9, XYZ, XYZW]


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
    "w first": "# t x y z qw qx qy qz: the sensor\n" + text(W_FIRST),
    "extra columns": text(np.c_[TUM, XYZ, STAMPS]),
    "spreadsheet": (
        "Run 7\r\nTime;X;Y;Z;QX;QY;QZ;QW\r\n" + text(TUM, ";").replace(".", ",")
    ).encode("utf-16"),
    "EuRoC": EUROC + "\n" + text(np.c_[STAMPS * 1e9, XYZ, XYZW[:, [3, 0, 1, 2]]], ","),
    "unordered, with a repeat": text(TUM[[4, 0, 1, 1, 3, 2]]),
    "KITTI with times": text(np.c_[STAMPS, KITTI]),
    "KITTI with a header": "t r11 r12 r13 tx r21 r22 r23 ty r31 r32 r33 tz\n"
    + text(np.c_[STAMPS, KITTI]),
    "w first, an odd name for the time": "# zeit x y z qw qx qy qz\n" + text(W_FIRST),
    "w first, an odd name for everything": "%ts gt_x gt_y gt_z rw rx ry rz\n" + text(W_FIRST),
    "w first, i j k": "# epoch east north up w i j k\n" + text(W_FIRST),
    "seconds and nanoseconds": "#sec,nsec,x,y,z,qx,qy,qz,qw\n" + text(SPLIT, ","),
    "seconds and microseconds": "secs usecs x y z qx qy qz qw\n"
    + text(SPLIT / [1, 1000, *[1] * 7]),
    "the time twice": "time_s time_ns x y z qx qy qz qw\n"
    + text(np.c_[STAMPS, STAMPS * 1e9, XYZ, XYZW]),
    "PlotJuggler": "__time,/gt/header/stamp/sec,/gt/header/stamp/nanosec,"
    + ",".join([f"/gt/pose/position/{axis}" for axis in "xyz"])
    + "".join(f",/gt/pose/orientation/{axis}" for axis in "xyzw")
    + "\n"
    + text(np.c_[STAMPS + 9, SPLIT], ","),
    "rostopic": "%time,field.header.seq,field.header.stamp,"
    + ",".join([f"field.pose.pose.position.{axis}" for axis in "xyz"])
    + "".join(f",field.pose.pose.orientation.{axis}" for axis in "xyzw")
    + "".join(f",field.twist.twist.linear.{axis}" for axis in "xyz")
    + "\n"
    + text(np.c_[STAMPS * 1e9 + 9e9, range(5), STAMPS * 1e9, XYZ, XYZW, XYZ], ","),
    "degrees by name": "time,x,y,z,roll_deg,pitch_deg,yaw_deg\n"
    + text(np.c_[STAMPS, XYZ, np.degrees(RPY)], ","),
    "radians in brackets": "# t [s] x [m] y [m] z [m] yaw [rad] pitch [rad] roll [rad]\n"
    + text(np.c_[STAMPS, XYZ, RPY[:, ::-1]]),
    "a row of units": "t;x;y;z;roll;pitch;yaw\ns;km;km;km;°;°;°\n"
    + text(np.c_[STAMPS, XYZ / 1000, np.degrees(RPY)], ";"),
    "gaps": text(TUM[:2])
    + "5 nan nan nan nan nan nan nan\n6 1 2 3 0 0 0 0\n7 1 2 inf 0 0 0 1\n"
    + text(TUM[2:]),
    "gaps as empty cells": text(TUM, ",") + "5,,,,,,,\n6,n/a,1,1,None,0,0,1\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", STAMPED)
def test_stamped_files_give_the_same_trajectory(tmp_path, name):
    stamps, poses = read(tmp_path, STAMPED[name])
    np.testing.assert_allclose(stamps, STAMPS, rtol=0, atol=1e-6)
    np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("content", "assumption"),
    [
        ("t x y z roll pitch yaw\n" + text(np.c_[STAMPS, XYZ, RPY]), "taken for radians"),
        ("t x y z roll pitch yaw\n" + text(np.c_[STAMPS, XYZ, np.degrees(RPY)]), "for degrees"),
        (text(SPLIT), "seconds and nanoseconds"),
        ("# t x y z q1 q2 q3 q4\n" + text(TUM), "unknown, and are taken for time x y z qx"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, content, assumption):
    with pytest.warns(FileWarning, match=assumption):
        stamps, poses = read(tmp_path, content)
    np.testing.assert_allclose(stamps, STAMPS, rtol=0, atol=1e-6)
    np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "content",
    [text(TUM[:, :4]), text(TUM * [1, 1, 1, 1, 0, 0, 0, 0]), "t,x,y,z\n" + text(TUM[:, :4], ",")],
)
def test_positions_alone_are_read_with_a_warning(tmp_path, content):
    with pytest.warns(FileWarning, match="no rotations"):
        np.testing.assert_array_equal(read(tmp_path, content).poses[:, :3, 3], XYZ)


def test_a_part_of_a_rotation_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(FileWarning) as caught:
        read(tmp_path, "t x y z qx qy qz\n" + text(TUM[:, :7]))
    assert "'qx qy qz' are no whole rotation" in str(caught[0].message)


def test_a_small_time_takes_the_unit_of_its_header(tmp_path):
    rows = text(np.c_[np.arange(5) * 100, XYZ, XYZW])
    assert read(tmp_path, "time[ms] x y z qx qy qz qw\n" + rows).stamps[-1] == 0.4


def test_a_gap_keeps_its_row_where_rows_stand_for_scans(tmp_path):
    poses = read(tmp_path, text(KITTI[:2]) + "nan " * 12 + "\n" + text(KITTI[2:])).poses
    assert np.isnan(poses[2]).all()
    np.testing.assert_allclose(np.delete(poses, 2, axis=0), POSES, rtol=0, atol=1e-9)


@pytest.mark.parametrize("rows", [KITTI, POSES.reshape(5, 16)])
def test_kitti_files_have_no_stamps(tmp_path, rows):
    stamps, poses = read(tmp_path, text(rows))
    assert stamps is None
    np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-9)


@pytest.mark.parametrize("stamps", [STAMPS, None, STAMPS[[0, 1, 1, 1, 4]]])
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
        (text(TUM) + "nan 0 0 0 0 0 0 1\n", "pose 6 has no time"),
        ("1 nan nan nan 0 0 0 1\n" * 3, "none of its rows"),
        ("# quaternions are w, x, y, z\n" + text(W_FIRST), "puts w first"),
        ("# t a b c qw qx qy qz\n" + text(W_FIRST), "puts w first"),
        ("# t qx qy qz qw a b c\n" + text(TUM), "no whole pose"),
        ("# t x y theta\n" + text(TUM[:, :4]), "no whole pose"),
        ("# t lat lon alt qx qy qz qw\n" + text(TUM), "degrees; convert"),
        ("t x y z roll_deg pitch_deg yaw_rad\n" + text(TUM[:, :7]), "some in radians"),
        (text(np.c_[range(5), TUM[:, :3], np.ones(5), [[0.1, 0, 0, 0.995]] * 5]), "column 6"),
        (text(KITTI) + "2 0 0 0 0 2 0 0 0 0 2 0\n", "pose 6 has no rotation"),
        (text(POSES.transpose(0, 2, 1).reshape(5, 16)), "columns|quaternion"),
        ("time x y z a b c d\n" + text(TUM), "columns 'time x y z a b c d' are unknown"),
    ],
)
def test_a_wrong_layout_is_named(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error", "ignore::cga_registration.errors.FileWarning")
@pytest.mark.parametrize("name", ["TUM", "EuRoC", "KITTI with times", "a row of units", "gaps"])
def test_mutated_files_give_rigid_poses_or_an_error(tmp_path, name, mutations):
    for mutant in mutations(STAMPED[name].encode(), 100):
        try:
            _, poses = read(tmp_path, mutant)
        except FormatError as error:
            assert "\n" not in str(error)
        else:
            poses = poses[~np.isnan(poses[:, 0, 0])]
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


@pytest.mark.parametrize("frames", ["map", "odom,base_link", "", "map,"])
@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_what_ros2_topic_echo_writes_is_read(tmp_path, frames, start):
    rest = ",0.0" * 78 * ("base_link" in frames)  # the covariances and the twist of odometry
    poses = text(TUM[:, 1:], ",").splitlines()
    rows = [f"{start + k},250000000,{frames},{pose}{rest}\n" for k, pose in enumerate(poses)]
    with pytest.warns(FileWarning, match="seconds and nanoseconds"):
        stamps, poses = read(tmp_path, "".join(rows))
    np.testing.assert_array_equal(stamps, start + 0.25 + np.arange(5))
    np.testing.assert_allclose(poses, POSES, atol=1e-9)


def test_a_log_of_unknown_layout_is_read_with_the_header_that_it_asks_for(tmp_path):
    log = text(np.c_[STAMPS, RPY, XYZ, np.zeros((5, 2))])
    with pytest.raises(FormatError, match="name every column in a header") as refusal:
        read(tmp_path, log)
    with pytest.warns(FileWarning, match="radians"):
        found = read(tmp_path, str(refusal.value).partition("as in ")[2] + "\n" + log)
    np.testing.assert_allclose(found.poses, POSES, atol=1e-9)
