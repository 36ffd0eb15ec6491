"""Odometry, the vertical and the mounting, from a bag to the tracker."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration import Tracker
from cga_registration.cli.main import main
from cga_registration.evaluation.simulation.robot import T_BASE_IMU
from cga_registration.io.trajectories import pose_matrix, read_trajectory
from cga_registration.poses import inverse, moved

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


def test_with_no_model_only_odometry_takes_them(run, bag):
    assert run(bag, "--end", 0.1, "--imu-topic", "/imu").summary["aided"] == {
        "odometry": 1,
        "up": 1,
    }
    done = run(bag, "--end", 0.1, "--imu-topic", "/imu", "--no-tracking")
    assert done.summary["aided"] == {"odometry": 0, "up": 0}
    assert "No use was made of imu_topic" in done.stderr


def test_a_topic_that_the_bag_lacks_is_refused(refused, drive, bag):
    assert "choose one of /imu" in refused(bag, "--model", drive.map, "--imu-topic", "/wheels")
    assert "has no topic" in refused(bag, "--model", drive.map, "--odometry-topic", "/odom")


def test_with_no_model_a_trotting_robot_gets_lidar_inertial_odometry(run, tmp_path):
    sensor = ["--scans", "15", "--beams", "32", "--columns", "256", "--imu-rate", "200"]
    assert (
        main(["simulate", "--scene", "room", "--gait", "trotting", *sensor, "--out", str(tmp_path)])
        == 0
    )
    flags = "--imu-topic", "/imu", "--no-use-odometry", "--reference", tmp_path / "truth.tum"
    done = run(tmp_path / "bag", *flags)
    assert {(row["method"], row["dead_reckoned"]) for row in done.rows} == {("odometry", "true")}
    assert done.summary["accepted"] == done.summary["dead_reckoned"] == 14
    assert (
        done.summary["reference"]["ate_m"] < 0.03
        and done.summary["reference"]["rre_deg"]["p50"] < 0.2
    )


def test_a_step_that_odometry_loses_is_searched_for(run, drive, tmp_path):
    turn = pose_matrix([0.5, 0, 0], [0, 0.6, 0.8, 0])
    scans = [*drive.scans[:3], *(moved(turn, scan) for scan in drive.scans[3:])]
    done = run(drive.record(tmp_path / "bag", scans=scans))
    by_odometry = [row["method"] == "odometry" for row in done.rows]
    assert by_odometry[:3] == [True, True, False]
    assert by_odometry[4]  # the step between has a wrong velocity, and may be searched for too
    last = read_trajectory(done.out / "poses.tum").poses[-1]
    assert np.abs(last - inverse(drive.poses[0]) @ drive.poses[-1] @ inverse(turn)).max() < 0.05


def test_a_start_pose_from_a_flag_or_the_nodes_file_chooses_among_twins(run, drive, tmp_path):
    points, (x, y) = np.load(drive.map), drive.poses[0][:2, 3] + (40, 0)
    np.save(tmp_path / "twins.npy", np.vstack([points, points + np.array([40, 0, 0])]))
    yaw = np.arctan2(*drive.poses[0][1::-1, 0])
    (tmp_path / "node.yaml").write_text(
        f"set_initial_pose: true\ninitial_pose: {{x: {x}, y: {y}, yaw: {yaw}}}"
    )
    common = drive.bag, "--model", tmp_path / "twins.npy"
    assert run(*common).summary["accepted"] == 0
    for flags in (("--initial-pose", x, y, 0, yaw), ("--config", tmp_path / "node.yaml")):
        last = run(*common, *flags).rows[-1]
        assert last["status"] == "accepted"
        assert float(last["x"]) == pytest.approx(drive.poses[-1][0, 3] + 40, abs=0.05)


def test_hints_in_the_bag_count_in_its_namespace_unless_they_are_turned_off(run, drive, tmp_path):
    points, there = np.load(drive.map), drive.poses[0].copy()
    np.save(tmp_path / "twins.npy", np.vstack([points, points + np.array([40, 0, 0])]))
    there[0, 3] += 40

    def extra(bag, k, stamp):
        for topic, frame in (("/a/initialpose", "map"), ("/a/pose_fix", "moon")) * (k == 0):
            bag.write(topic, stamp, bag.estimate(bag.header(stamp, frame), there, np.eye(6) / 10))
            bag.write(
                "/initialpose", stamp, bag.estimate(bag.header(stamp, "map"), np.eye(4), np.eye(6))
            )

    bag = drive.record(tmp_path / "bag", extra, drive.scans[:2], topic="/a/points")
    flags = bag, "--model", tmp_path / "twins.npy"
    done = run(*flags)
    assert (done.summary["hints"], done.summary["fixes"]) == (1, 0)
    assert float(done.rows[0]["x"]) == pytest.approx(there[0, 3], abs=0.05)
    assert done.summary["accepted"] == 2
    assert "Ignoring /a/pose_fix: it is in the frame 'moon'" in done.stderr
    assert run(*flags, "--no-use-hints").summary["accepted"] == 0
    assert [row["status"] for row in run(*flags, "--no-tracking").rows] == ["accepted", "ambiguous"]


def test_a_second_lidar_is_scored_through_its_mounting(run, drive, tmp_path):
    T = inverse(drive.poses[0]) @ drive.poses[5]

    def extra(bag, k, stamp):
        bag.write("/tf_static", stamp, bag.transforms(bag.header(stamp, "lidar"), {"rear": T}))
        seen = (drive.scans[k][::2] - T[:3, 3]) @ T[:3, :3]
        bag.write("/rear", stamp, bag.cloud(bag.header(stamp, "rear"), seen))

    bag = drive.record(tmp_path / "bag", extra)
    done = run(bag, "--extra-sources", "rear", "--model", drive.map, "--reference", drive.truth)
    assert (done.summary["reference"]["successes"], done.summary["outages"]) == (12, [])
    assert done.summary["reference"]["rte_m"]["max"] < 0.05
    positions = np.loadtxt(done.out / "poses.tum")[:, 1:4]
    np.testing.assert_allclose(positions, drive.poses[:, :3, 3], atol=0.05)


@pytest.mark.parametrize(
    ("line", "model", "warning"),
    [
        ("extra_sources: /rear", True, "no scans on /rear, which extra_sources names"),
        ("extra_sources: /points", False, "extra_sources is not replayed"),
        ("pose_file: pose.yaml", True, "pose_file is not replayed"),
        ("set_initial_pose: true", False, "No use was made of initial_pose"),
    ],
)
def test_a_setting_that_is_not_honoured_is_named(run, drive, tmp_path, line, model, warning):
    (tmp_path / "node.yaml").write_text(line)
    flags = ["--model", drive.map] * model
    assert (
        warning in run(drive.bag, *flags, "--end", 0.1, "--config", tmp_path / "node.yaml").stderr
    )
