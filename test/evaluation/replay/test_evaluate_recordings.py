"""Recordings and references as people keep them."""

import numpy as np
import pytest

from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io import save_cloud
from cga_registration.io.trajectories import write_trajectory
from cga_registration.streams.timeline import as_xyz_xyzw

MOUNTING = random_pose(np.random.default_rng(1), 3.0)


def nanoseconds(drive):
    return [round(stamp * 10) * 10**8 for stamp in drive.stamps]


def restamped(drive, path, stamps):
    """A bag whose scans have these header stamps."""
    with new_bag(path) as bag:
        for k, (time, stamp) in enumerate(zip(nanoseconds(drive), stamps, strict=True)):
            bag.write("/truth", time, bag.pose(bag.header(time, "map"), drive.poses[k]))
            bag.write("/points", time, bag.cloud(bag.header(stamp, "lidar"), drive.scans[k]))
    return path


def assert_right(done, frames=6):
    reference = done.summary["reference"]
    assert reference["successes"] == reference["frames"] == frames
    assert reference["rte_m"]["max"] < 0.05


def table(path, drive, columns, header=""):
    np.savetxt(path, np.c_[drive.stamps, columns], header=header)
    return path


def test_w_first_is_followed_in_a_header_and_suspected_without(run, drive, tmp_path):
    columns = as_xyz_xyzw(drive.poses)[:, [0, 1, 2, 6, 3, 4, 5]]
    flags = (drive.bag, "--model", drive.map, "--end", 0.1, "--reference")
    named = run(*flags, table(tmp_path / "a.txt", drive, columns, "ts x y z qw qx qy qz"))
    assert_right(named, 2)
    assert named.summary["warnings"] == []
    (warning,) = run(*flags, table(tmp_path / "b.txt", drive, columns)).summary["warnings"]
    assert "positions agree" in warning and "w first" in warning


@pytest.mark.parametrize("rotation", [(0, 0, 0, 1), (0, 0, 0, 0), ()])
def test_positions_alone_are_scored_as_such_at_the_antenna(run, drive, tmp_path, rotation):
    antenna = (drive.poses @ np.linalg.inv(MOUNTING))[:, :3, 3]
    fixes = table(tmp_path / "fixes.txt", drive, np.c_[antenna, np.tile(rotation, (6, 1))])
    flags = ("--model", drive.map, "--reference", fixes, "--extrinsic", *as_xyz_xyzw(MOUNTING))
    done = run(drive.bag, *flags, report=not rotation)
    assert_right(done)
    assert done.summary["reference"]["rre_deg"] is None
    assert "scored by position only" in done.stderr


def test_positions_alone_cannot_score_steps(refused, drive, tmp_path):
    fixes = table(tmp_path / "fixes.txt", drive, drive.poses[:, :3, 3])
    assert "needs rotations" in refused(drive.bag, "--reference", fixes)


def test_a_path_is_read_and_a_fix_gets_advice(run, refused, drive, tmp_path):
    def extra(bag, k, stamp):
        headers = [bag.header(time, "map") for time in nanoseconds(drive)[: k + 1]]
        poses = [bag.pose(header, pose) for header, pose in zip(headers, drive.poses, strict=False)]
        poses[-1].pose.position.x += k < 5  # which the next message corrects
        bag.write("/path", stamp, bag.build("nav_msgs/Path", headers[-1], poses))
        status = bag.build("sensor_msgs/NavSatStatus", 0, 1)
        fix = bag.build("sensor_msgs/NavSatFix", headers[-1], status, 36, 127, 80, np.zeros(9), 0)
        bag.write("/fix", stamp, fix)

    flags = (drive.record(tmp_path / "bag", extra), "--model", drive.map, "--reference")
    assert_right(run(*flags, "/path"))
    assert "poses in metres" in refused(*flags, "/fix")


def test_a_kitti_sequence_needs_no_flags(run, drive, tmp_path):
    (scans := tmp_path / "00" / "velodyne").mkdir(parents=True)
    for k, points in enumerate(drive.scans[:3]):
        np.c_[points, np.ones(len(points))].astype("<f4").tofile(scans / f"{k:06}.bin")
    Tr = [f"{value:.12e}" for value in MOUNTING[:3].ravel()]
    (scans.parent / "calib.txt").write_text(f"P0: {'1 ' * 12}\nTr: {' '.join(Tr)}\n")
    np.savetxt(scans.parent / "times.txt", [0, 0.11, 0.21])
    write_trajectory(tmp_path / "00.txt", MOUNTING @ drive.poses[:3] @ np.linalg.inv(MOUNTING))
    flags = ("--model", drive.map, "--reference", tmp_path / "00.txt")
    done = run(scans.parent, *flags)
    assert_right(done, 3)
    assert done.rows[1]["time"] == "0.11" and "calib.txt" in done.stderr
    assert_right(run(scans, *flags, "--align-origin", "--extrinsic", *Tr), 3)


def test_a_sensor_on_its_own_clock_is_matched_by_recording_time(run, refused, drive, tmp_path):
    bag = restamped(drive, tmp_path / "bag", [764 * 10**9 + k * 10**8 for k in range(6)])
    flags = (bag, "--model", drive.map, "--reference", "/truth")
    assert "--recording-time" in refused(*flags)
    assert_right(run(*flags, "--recording-time"))


def test_repeated_stamps_are_pointed_out_and_read_back(run, drive, tmp_path):
    bag = restamped(drive, tmp_path / "bag", [nanoseconds(drive)[k] for k in (0, 3, 3, 3, 4, 5)])
    flags = (bag, "--model", drive.map, "--reference")
    done = run(*flags, drive.truth)
    assert "3 scans share their stamp" in done.stderr
    assert_right(done, 3)
    assert_right(run(*flags, done.out / "poses.tum"))


def test_tiles_are_a_model_and_a_declared_unit_is_pointed_out(run, drive, tmp_path):
    (tiles := tmp_path / "tiles").mkdir()
    points = np.load(drive.map)
    for n, part in enumerate(np.array_split(points[np.argsort(points[:, 0])], 3)):
        save_cloud(tiles / f"{n}.pcd", part)
    assert_right(run(drive.bag, "--model", tiles, "--reference", drive.truth, "--end", 0.1), 2)
    np.savetxt(tmp_path / "map.txt", points[::9] * 100, header="x_cm y_cm z_cm")
    assert "scale 0.01" in run(drive.bag, "--model", tmp_path / "map.txt", "--end", 0.01).stderr
