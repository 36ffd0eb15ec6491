import shlex

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from cga_registration import load_cloud
from cga_registration.cli.main import main
from cga_registration.evaluation.simulation import Scene
from cga_registration.io.bags import open_bag
from cga_registration.io.bags.rosbags_files import SqlitePart
from cga_registration.poses import moved

pytestmark = pytest.mark.needs("rosbags")


def simulate(out, *flags):
    small = ["--scene", "room", "--scans", "8", "--beams", "32", "--columns", "256"]
    return main(["simulate", *small, "--out", str(out), *flags])


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def read_bag(path):
    """The messages and the connection of each topic, through an independent reader."""
    from rosbags.highlevel import AnyReader

    topics = {}
    with AnyReader([path]) as reader:
        for link, _, data in reader.messages():
            topics.setdefault(link.topic, []).append(reader.deserialize(data, link.msgtype))
        return topics, {link.topic: link for link in reader.connections}


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def matrix(turn, shift=None):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_quat([*xyz(turn), turn.w]).as_matrix()
    T[:3, 3] = xyz(shift) if shift else 0
    return T


def poses(messages):
    return np.array([matrix(pose.orientation, pose.position) for pose in messages])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_odometry_tf_and_the_imu_describe_the_true_drive(tmp_path, storage):
    flags = ["--scene", "hilly_street", "--scans", "30", "--beams", "1", "--map-scans", "1"]
    assert simulate(tmp_path, *flags, "--scale-error", "0.1", "--storage", storage) == 0
    topics, links = read_bag(tmp_path / "bag")
    assert links["/tf_static"].ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
    static, moving = topics["/tf_static"][0].transforms, [m.transforms[0] for m in topics["/tf"]]
    frames = {(link.header.frame_id, link.child_frame_id) for link in static + moving}
    assert frames == {("odom", "base_link"), ("base_link", "lidar"), ("base_link", "imu")}
    T_base_lidar, T_base_imu, *tf = (
        matrix(link.transform.rotation, link.transform.translation) for link in static + moving
    )
    odometry = poses(message.pose.pose for message in topics["/odom"])
    assert len(odometry) == 31
    assert np.allclose(odometry, tf)

    base = poses(message.pose for message in topics["/ground_truth"]) @ np.linalg.inv(T_base_lidar)
    true_steps, steps = (np.linalg.solve(T[:29], T[1:30])[:, :3, 3] for T in (base, odometry))
    assert np.allclose(steps, 1.1 * true_steps, atol=0.02)
    speeds = [xyz(message.twist.twist.linear) for message in topics["/odom"][1:30]]
    assert np.allclose(speeds, 10 * steps)

    imu, samples = base @ T_base_imu, topics["/imu"][:30]
    assert np.abs(imu[:, 2, :2]).max() > 0.04
    ups = [matrix(sample.orientation)[2, :3] for sample in samples]
    assert np.allclose(ups, imu[:, 2, :3], atol=0.025)
    turns = Rotation.from_matrix(np.linalg.solve(imu[:-1], imu[1:])[:, :3, :3]).as_rotvec()
    rates = np.array([xyz(sample.angular_velocity) for sample in samples])
    assert np.allclose((rates[1:] + rates[:-1]) / 2, 10 * turns, atol=0.02)
    forces = [T[:3, :3] @ xyz(m.linear_acceleration) for T, m in zip(imu, samples, strict=True)]
    assert np.mean(forces, axis=0)[2] == pytest.approx(9.81, abs=0.5)


def test_a_trotting_bag_has_swept_scans_and_the_imu_that_was_asked_for(tmp_path):
    flags = "--gait trotting --imu-rate 400 --imu-gyro-bias 0 --imu-mounting 0.5 0 -1 180 0 90"
    assert simulate(tmp_path, *flags.split()) == 0
    topics = read_bag(tmp_path / "bag")[0]
    assert [field.name for field in topics["/points"][0].fields] == ["x", "y", "z", "time"]
    T_base_lidar, T_base_imu = (
        matrix(link.transform.rotation, link.transform.translation)
        for link in topics["/tf_static"][0].transforms
    )
    mounting = np.linalg.solve(T_base_lidar, T_base_imu)
    assert np.allclose(mounting[:3], [[0, 1, 0, 0.5], [1, 0, 0, 0], [0, 0, -1, -1]])

    samples = topics["/imu"]
    assert [m.header.stamp.nanosec for m in samples] == list(range(0, 800_000_001, 2_500_000))
    true = (poses(message.pose for message in topics["/ground_truth"]) @ mounting)[:, :3, :3]
    turned, rates = true[0], np.array([xyz(m.angular_velocity) for m in samples[:281]])
    for step in Rotation.from_rotvec((rates[1:] + rates[:-1]) / 800).as_matrix():
        turned = turned @ step
    assert np.abs(true[7] - true[0]).max() > 0.05
    assert np.allclose(turned, true[7], atol=0.002)
    assert np.allclose(
        [matrix(m.orientation)[2, :3] for m in samples[:281:40]], true[:, 2], atol=0.025
    )


def test_without_odometry_the_bag_has_the_same_scans_and_nothing_more(tmp_path):
    assert simulate(tmp_path / "with") == simulate(tmp_path / "without", "--no-odometry") == 0
    full, bare = (read_bag(tmp_path / name / "bag")[0] for name in ("with", "without"))
    assert set(bare) == {"/points", "/ground_truth"}
    assert np.array_equal(full["/points"][-1].data, bare["/points"][-1].data)


@pytest.mark.parametrize(
    ("flags", "strays"),
    [
        ("--scene twin_storeys --storeys 1 --sensor dome", (0, 0.01)),
        ("--scene warehouse --changed", (0.02, 0.6)),
        ("--people 12 --sensor narrow --horizontal-fov 180", (0.02, 0.8)),
    ],
)
def test_scans_leave_the_map_only_where_the_place_has_changed(tmp_path, flags, strays):
    assert simulate(tmp_path, "--scans", "1", *flags.split()) == 0
    topics = read_bag(tmp_path / "bag")[0]
    scan = topics["/points"][0].data.view("<f4").reshape(-1, 3)
    seen = moved(poses([topics["/ground_truth"][0].pose])[0], scan[scan.any(axis=1)])
    gaps = cKDTree(load_cloud(tmp_path / "map.pcd")).query(seen)[0]
    assert strays[0] <= (gaps > 0.15).mean() < strays[1]


@pytest.mark.parametrize("flags", [["--storeys", "2"], ["--changed"]])
def test_a_flag_that_the_scene_cannot_honour_is_refused(tmp_path, capsys, flags):
    assert simulate(tmp_path, *flags) == 2
    assert f"{flags[0][2:]} needs one of the scenes" in capsys.readouterr().err


def test_the_suggested_command_evaluates_a_skewed_drive(run, tmp_path, capsys):
    assert simulate(tmp_path / "my drive", "--skew", "--speed", "3") == 0
    flags = shlex.split(capsys.readouterr().out.splitlines()[-1])[2:-2]
    deskewed, raw = (
        run(*flags),
        run(*flags, "--motion-compensation", "off", "--reference", "/ground_truth"),
    )
    assert deskewed.summary["reference"]["successes"] == 8
    assert float(deskewed.rows[-1]["rte_m"]) < float(raw.rows[-1]["rte_m"]) / 2


def test_a_simulation_repeats_and_is_replaced_only_when_asked_and_whole(tmp_path, monkeypatch):
    assert simulate(tmp_path, "--storage", "mcap") == 0
    first = contents(tmp_path)
    assert simulate(tmp_path, "--seed", "1") == 2
    assert simulate(tmp_path, "--storage", "mcap", "--overwrite") == 0

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Scene, "map", interrupt)
    assert simulate(tmp_path, "--seed", "1", "--overwrite") == 130
    assert contents(tmp_path) == first


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag" / "bag_0.db3").write_text("a real recording")
    assert simulate(tmp_path, "--overwrite") == 2
    assert list(contents(tmp_path).values()) == [b"a real recording"]


@pytest.mark.parametrize("name", ["run#2", "50%25", "why?"])
def test_a_name_that_means_something_in_a_uri_is_only_a_name(tmp_path, name, monkeypatch):
    monkeypatch.setattr(SqlitePart, "recovery", lambda *_: pytest.fail("recovery was needed"))
    assert simulate(tmp_path / name, "--scans", "2", "--no-odometry") == 0
    assert len(list(open_bag(tmp_path / name / "bag").records("/points"))) == 2
    assert [path.name for path in tmp_path.iterdir()] == [name]
