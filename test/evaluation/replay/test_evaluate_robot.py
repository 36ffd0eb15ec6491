"""Odometry, the vertical and the mounting, from a bag to the tracker."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration import Tracker
from cga_registration.evaluation.simulation.robot import T_BASE_IMU
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import inverse

MOUNTING = pose_matrix([0.3, 0, 0.8], [0, 0, 1, 0])
T_ODOM_MAP = pose_matrix([3, -4, 0], [0, 0, 0.6, 0.8])


@pytest.fixture
def given(monkeypatch):
    """The keywords of each call of the real tracker."""
    calls, update = [], Tracker.update

    def noted(self, *arguments, **keywords):
        calls.append(keywords)
        return update(self, *arguments, **keywords)

    monkeypatch.setattr(Tracker, "update", noted)
    return calls


def robot(drive, space=""):
    """Its messages are recorded after the scans of their stamps, and the mountings last."""

    def write(bag, k, stamp):
        late, base = stamp + 5 * 10**7, T_ODOM_MAP @ drive.poses[k] @ inverse(MOUNTING)
        odom, unknown = bag.header(stamp, "odom"), np.zeros(36)
        bag.write(f"{space}/tf", late, bag.transforms(odom, {"base_link": base}))
        if space:
            bag.write("/other/tf", late, bag.transforms(odom, {"base_link": np.eye(4)}))
        pose = bag.build("geometry_msgs/PoseWithCovariance", bag.pose(odom, base).pose, unknown)
        still = bag.vector(np.zeros(3))
        twist = bag.build("geometry_msgs/Twist", still, still)
        twist = bag.build("geometry_msgs/TwistWithCovariance", twist, unknown)
        bag.write("/wheels", late, bag.build("nav_msgs/Odometry", odom, "base_link", pose, twist))
        turn = Rotation.from_matrix((base @ T_BASE_IMU)[:3, :3]).as_quat()
        parts = bag.build("geometry_msgs/Quaternion", *turn), *[np.zeros(9), still] * 2, np.zeros(9)
        bag.write("/imu", late, bag.build("sensor_msgs/Imu", bag.header(stamp, "imu"), *parts))
        if k == len(drive.poses) - 1:
            mountings = {"lidar": MOUNTING, "imu": T_BASE_IMU}
            links = bag.transforms(bag.header(stamp, "base_link"), mountings)
            bag.write("/tf_static", late + 10**10, links)

    return write


@pytest.fixture(scope="module")
def bag(drive, tmp_path_factory):
    return drive.record(tmp_path_factory.mktemp("robot") / "bag", robot(drive))


@pytest.mark.parametrize(
    "flags", [("--level-frame", "odom"), ("--odometry-topic", "wheels", "--imu-topic", "/imu")]
)
def test_tf_and_topics_give_the_tracker_the_same(run, drive, bag, given, flags):
    done = run(bag, "--model", drive.map, "--reference", drive.truth, "--body-frame=lidar", *flags)
    assert done.summary["aided"] == {"odometry": 6, "up": 6} and not done.summary["warnings"]
    assert done.summary["reference"]["successes"] == 6
    for call, truth in zip(given, drive.poses, strict=True):
        np.testing.assert_allclose(call["odometry"], T_ODOM_MAP @ truth, atol=1e-5)
        np.testing.assert_allclose(call["up"], truth[2, :3], atol=1e-5)
        np.testing.assert_allclose(call["mounting"], MOUNTING, atol=1e-9)


def test_of_several_robots_the_scans_own_tf_counts(run, drive, given, tmp_path):
    bag = drive.record(tmp_path / "bag", robot(drive, "/ours"), topic="/ours/front/points")
    run(bag, "--model", drive.map, "--end", 0.1)
    np.testing.assert_allclose(given[1]["odometry"], T_ODOM_MAP @ drive.poses[1], atol=1e-5)


def test_the_nodes_file_sets_them_and_flags_win(run, drive, bag, tmp_path):
    (tmp_path / "node.yaml").write_text("use_odometry: false\nlevel_frame: odom\n")
    flags = bag, "--model", drive.map, "--end", 0.1, "--config", tmp_path / "node.yaml"
    assert run(*flags).summary["aided"] == {"odometry": 0, "up": 2}
    done = run(*flags, "--use-odometry", "--level-frame", "deck")
    assert done.summary["aided"] == {"odometry": 2, "up": 0}
    assert "level_frame deck to lidar at the scan's stamp, for 2 of the scans" in done.stderr


def test_odometry_that_is_also_the_reference_is_named(run, drive, bag):
    flags = bag, "--model", drive.map, "--end", 0.1, "--reference", "/wheels", "--align-origin"
    assert "flatters" in run(*flags).stderr
    assert "flatters" not in run(*flags, "--no-use-odometry").stderr


def test_a_moving_target_gets_neither(run, bag):
    done = run(bag, "--end", 0.1, "--imu-topic", "/imu")
    assert done.summary["aided"] == {"odometry": 0, "up": 0}
    assert "No use was made of imu_topic" in done.stderr


def test_a_topic_that_the_bag_lacks_is_refused(refused, drive, bag):
    assert "choose one of /imu" in refused(bag, "--model", drive.map, "--imu-topic", "/wheels")
    assert "has no topic" in refused(bag, "--model", drive.map, "--odometry-topic", "/odom")
