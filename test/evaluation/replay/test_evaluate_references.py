import numpy as np
import pytest

from cga_registration.evaluation.metrics import random_pose
from cga_registration.io.trajectories import write_trajectory
from cga_registration.streams.timeline import as_xyz_xyzw

MOUNTING, T_MAP_ODOM = (random_pose(np.random.default_rng(seed), 3.0) for seed in (1, 2))
EXTRINSIC = ["--extrinsic", *as_xyz_xyzw(MOUNTING)]


def write_tf(bag, topic, stamp, parent, child, pose):
    values = as_xyz_xyzw(pose)
    shift = bag.build("geometry_msgs/Vector3", *values[:3])
    turn = bag.build("geometry_msgs/Quaternion", *values[3:])
    body = bag.build("geometry_msgs/Transform", shift, turn)
    link = bag.build("geometry_msgs/TransformStamped", bag.header(stamp, parent), child, body)
    bag.write(topic, stamp, bag.build("tf2_msgs/TFMessage", [link]))


def vehicle(drive, with_tf):
    """Poses of base_link 20 ms and 8 cm to either side of each scan, which need interpolating."""

    def extra(bag, k, scan_stamp):
        if with_tf and k == 3:
            write_tf(bag, "/tf_static", scan_stamp, "/base_link", "lidar", MOUNTING)
        for side in (-1, 1):
            stamp, pose = scan_stamp + side * 2 * 10**7, drive.poses[k] @ np.linalg.inv(MOUNTING)
            pose[0, 3] += 0.08 * side
            plain = bag.pose(bag.header(stamp, "map"), pose)
            unsure = bag.build("geometry_msgs/PoseWithCovariance", plain.pose, np.zeros(36))
            zero = bag.build("geometry_msgs/Vector3", 0, 0, 0)
            twist = bag.build("geometry_msgs/Twist", zero, zero)
            twist = bag.build("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
            bag.write("/pose", stamp, plain)
            bag.write(
                "/amcl",
                stamp,
                bag.build("geometry_msgs/PoseWithCovarianceStamped", plain.header, unsure),
            )
            bag.write(
                "/odom",
                stamp,
                bag.build("nav_msgs/Odometry", plain.header, "base_link", unsure, twist),
            )
            if with_tf:
                write_tf(bag, "/tf", stamp, "earth", "map", MOUNTING)
                write_tf(bag, "/tf", stamp, "map", "odom", T_MAP_ODOM)
                write_tf(bag, "/tf", stamp, "odom", "base_link", np.linalg.inv(T_MAP_ODOM) @ pose)

    return extra


@pytest.fixture(scope="module")
def bags(drive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("vehicle")
    return {tf: drive.record(folder / str(tf), vehicle(drive, tf)) for tf in (True, False)}


def assert_all_close(done, frames=6):
    reference = done.summary["reference"]
    assert reference["successes"] == frames
    assert reference["rte_m"]["max"] < 0.05 and reference["rre_deg"]["max"] < 0.5


@pytest.mark.parametrize(
    ("with_tf", "flags"),
    [
        (True, ["tf"]),
        (True, ["/tf", "--body-frame", "base_link", *EXTRINSIC]),
        (True, ["/odom"]),
        (True, ["/amcl", "--body-frame", "base_link"]),
        (False, ["pose", *EXTRINSIC]),
        (False, ["/odom", "--extrinsic", *MOUNTING[:3].ravel()]),
    ],
)
def test_vehicle_poses_are_interpolated_and_carried_to_the_sensor(run, drive, bags, with_tf, flags):
    done = run(bags[with_tf], "--model", drive.map, "--reference", *flags)
    assert_all_close(done)
    assert done.summary["warnings"] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["/odom"], "--extrinsic"),
        (["tf"], "no TF chain"),
        (["/points"], "not poses"),
        (["/nothing"], "/amcl, /odom, /pose"),
        (["/pose", "--extrinsic", 1, 2, 3], "7 finite numbers"),
        (["/pose", "--extrinsic", 1, 2, 3, 0, 0, 0, 0], "unit length"),
    ],
)
def test_an_unusable_reference_is_refused(refused, bags, flags, cause):
    assert cause in refused(bags[False], "--reference", *flags)


def test_a_guessed_mounting_is_pointed_out(run, drive, bags):
    done = run(bags[True], "--model", drive.map, "--reference", "/pose", "--end", 0.1)
    assert "--body-frame" in done.summary["warnings"][0]


def test_two_sensors_are_compared_with_their_tf(run, drive, tmp_path):
    def extra(bag, k, stamp):
        write_tf(bag, "/tf_static", stamp, "base_link", "lidar", MOUNTING)
        write_tf(bag, "/tf_static", stamp, "base_link", "rear", T_MAP_ODOM)
        pose = np.linalg.inv(T_MAP_ODOM) @ MOUNTING
        points = drive.scans[k] @ pose[:3, :3].T + pose[:3, 3]
        bag.write("/rear", stamp, bag.cloud(bag.header(stamp, "rear"), points))

    bag = drive.record(tmp_path / "bag", extra, drive.scans[:2])
    assert_all_close(run(bag, "--target-topic", "/rear", "--reference", "tf"), frames=2)
    assert "never moves" in run(bag, "--topic", "/points", "--reference", "tf").stderr


def test_kitti_rows_follow_the_scans_through_a_stride(run, refused, drive, tmp_path):
    np.savetxt(tmp_path / "poses.txt", drive.poses[:, :3].reshape(-1, 12))
    flags = (drive.bag, "--model", drive.map, "--reference", tmp_path / "poses.txt")
    assert_all_close(run(*flags, "--start", 0.1, "--stride", 2), frames=3)
    np.savetxt(tmp_path / "poses.txt", drive.poses[1:, :3].reshape(-1, 12))
    assert "5 poses for 6 scans" in refused(*flags)


def test_a_reference_on_another_clock_is_refused(refused, drive, tmp_path):
    write_trajectory(tmp_path / "poses.tum", drive.poses, np.arange(6) / 10)
    assert "same clock" in refused(drive.bag, "--reference", tmp_path / "poses.tum")


def test_wrong_and_uncovered_frames_are_counted_apart(run, drive, tmp_path):
    poses = drive.poses[:5].copy()
    poses[2, 0, 3] += 3.0
    write_trajectory(tmp_path / "poses.tum", poses, drive.stamps[:5])
    flags = (drive.bag, "--model", drive.map, "--reference", tmp_path / "poses.tum")
    done = run(*flags, "--fail-under", 0.81, status=1)
    assert [row["right"] for row in done.rows] == ["true", "true", "false", "true", "true", ""]
    reference = done.summary["reference"]
    assert (reference["success_rate"], reference["wrongly_accepted"]) == (0.8, 1)
    assert reference["ate_m"] == pytest.approx(3 / np.sqrt(5), abs=0.02)
    assert "no pose for 1 of 6" in done.stderr


def test_a_reference_in_another_frame_is_noticed_and_can_be_aligned(run, drive, tmp_path):
    write_trajectory(tmp_path / "odom.tum", T_MAP_ODOM @ drive.poses, drive.stamps)
    flags = (drive.bag, "--model", drive.map, "--reference", tmp_path / "odom.tum")
    assert "--align-origin" in run(*flags).summary["warnings"][0]
    assert_all_close(run(*flags, "--align-origin"))
