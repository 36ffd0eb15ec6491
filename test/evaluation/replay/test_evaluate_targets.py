import numpy as np
import pytest

from cga_registration import Config, Model, Tracker
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.replay.alignment import Aligner
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.scans import Scan
from cga_registration.streams.timeline import as_xyz_xyzw


def moved(points, pose):
    return points @ pose[:3, :3].T + pose[:3, 3]


def column(done, name):
    return [row[name] for row in done.rows]


def test_tracking_gives_the_poses_of_the_library(run, drive):
    done = run(drive.bag, "--model", drive.map, "--reference", drive.truth, "--fail-under", "100%")
    tracker = Tracker(Model(np.load(drive.map)))
    expected = [
        as_xyz_xyzw(tracker.update(scan, stamp).T_target_source)
        for scan, stamp in zip(drive.scans, drive.stamps, strict=True)
    ]
    assert np.allclose(np.loadtxt(done.out / "poses.tum")[:, 1:], expected, rtol=0, atol=1e-8)
    assert done.poses.startswith("1700000000.000000000 ")
    assert (done.summary["frames"], done.summary["accepted"]) == (6, 6)
    assert (done.summary["format_version"], done.summary["complete"]) == (1, True)
    assert done.summary["reference"]["ate_m"] < 0.03
    assert done.summary["warnings"] == []
    assert "tracking" in column(done, "method")


def test_without_a_reference_there_is_quality_alone(run, drive):
    done = run(drive.bag, "--model", drive.map, "--no-tracking", "--stride", 3)
    assert "tracking" not in column(done, "method")
    assert done.summary["reference"] is None
    assert done.summary["fitness"]["min"] > 0.8
    assert column(done, "rte_m") == ["", ""]


def test_range_and_stride_count_from_the_first_scan(run, drive):
    done = run(drive.bag, "--model", drive.map, "--start", 0.1, "--end", 0.3, "--stride", 2)
    assert (column(done, "index"), column(done, "time")) == (["1", "3"], ["0.1", "0.3"])


def test_steps_against_the_previous_scan_are_chained(run, drive):
    done = run(drive.bag, "--reference", drive.truth)
    track = np.loadtxt(done.out / "poses.tum")
    assert (
        np.abs(track[:, 1:4] - (np.linalg.inv(drive.poses[0]) @ drive.poses)[:, :3, 3]).max() < 0.1
    )
    assert done.summary["frames"] == done.summary["reference"]["successes"] == 5
    assert done.summary["reference"]["ate_m"] < 0.1


@pytest.mark.parametrize("broken", [np.empty((0, 3)), np.full((500, 3), np.nan)])
def test_an_empty_scan_is_a_rejected_frame_and_never_a_target(run, drive, tmp_path, broken):
    bag = drive.record(tmp_path / "bag", scans=[*drive.scans[:2], broken, *drive.scans[3:]])
    done = run(bag, "--reference", drive.truth)
    assert column(done, "status") == ["accepted", "rejected", "accepted", "accepted", "accepted"]
    assert done.rows[1]["reason"]
    assert done.summary["reference"]["ate_m"] < 0.1


def test_a_map_topic_is_held_until_replaced(run, drive, tmp_path):
    shift = random_pose(np.random.default_rng(0), 5.0)
    maps = {1: np.load(drive.map), 4: moved(np.load(drive.map), shift)}

    def extra(bag, k, stamp):
        if k in maps:
            bag.write("/map", stamp - 1, bag.cloud(bag.header(0, "map"), maps[k]))

    done = run(
        drive.record(tmp_path / "bag", extra), "--target-topic", "/map", "--target-mode", "held"
    )
    expected = np.concatenate([drive.poses[:4], shift @ drive.poses[4:]])[:, :3, 3]
    assert np.abs(np.loadtxt(done.out / "poses.tum")[:, 1:4] - expected).max() < 0.05


def test_a_second_sensor_is_paired_by_stamp(run, drive, tmp_path):
    shifts = [random_pose(np.random.default_rng(k)) for k in range(6)]

    def extra(bag, k, stamp):
        if k != 2:  # recorded after its partner
            cloud = bag.cloud(bag.header(stamp + 10**7, "other"), moved(drive.scans[k], shifts[k]))
            bag.write("/other", stamp + 2 * 10**7, cloud)

    bag = drive.record(tmp_path / "bag", extra)
    held = run(bag, "--target-topic", "/other", "--target-mode", "held", "--end", 0.01)
    assert "set target_mode to auto or paired" in held.stderr
    done = run(bag, "--target-topic", "/other")
    assert "lidar in other is not constant" in done.stdout and "<origin" not in done.stdout
    assert done.summary["settings"]["target"] == "paired"
    assert "within 0.05 s" in done.rows[2]["reason"]
    expected = np.delete(shifts, 2, axis=0)[:, :3, 3]
    assert np.abs(np.loadtxt(done.out / "poses.tum")[:, 1:4] - expected).max() < 0.02


def test_several_cloud_topics_are_listed(refused, drive, tmp_path):
    def extra(bag, k, stamp):
        bag.write("/rear", stamp, bag.cloud(bag.header(stamp, "rear"), drive.scans[k]))

    bag = drive.record(tmp_path / "bag", extra)
    for flags in ([], ["--topic", "/missing"]):
        message = refused(bag, *flags)
        assert "/points" in message and "/rear" in message


@pytest.mark.parametrize(
    ("name", "last_stamp"),
    [("{}", 1.1), ("1700000000.{:02}", 1700000000.11), ("17000000000{:02}", 1700000000.011)],
)
def test_a_folder_is_read_in_natural_order_without_its_model(
    run, drive, tmp_path, name, last_stamp
):
    for k, scan in enumerate(drive.scans[:3], start=9):
        np.save(tmp_path / (name.format(k) + ".npy"), scan)
    np.save(tmp_path / "map.npy", np.load(drive.map))
    done = run(tmp_path, "--model", tmp_path / "map.npy")
    assert column(done, "source") == [name.format(k) + ".npy" for k in (9, 10, 11)]
    assert float(done.rows[-1]["stamp"]) == (0.2 if name == "{}" else last_stamp)
    assert done.summary["accepted"] == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--start", 99], "range"),
        (["--start", 2, "--end", 1], "before start"),
        (["--stride", 0], "stride"),
        (["--jobs", 0], "jobs"),
        (["--fail-under", 95], "95%"),
        (["--model", "absent.pcd"], "absent.pcd"),
        (["--target-topic", "/points"], "/points"),
        (["--align-origin"], "needs a reference"),
    ],
)
def test_bad_flags_are_named(refused, drive, flags, cause):
    assert cause in refused(drive.bag, *flags)


def test_frames_keep_their_target_in_any_order(drive):
    source, other = (Scan(k, "", 0.0, 0.0, points=drive.scans[k]) for k in (0, 1))
    aligner = Aligner(Config(), np.load(drive.map), track=False, chained=False)
    for pair in (Pair(source), Pair(source, other)):
        assert aligner(pair).result.accepted
    assert np.allclose(aligner(Pair(source)).result.T_target_source, drive.poses[0], atol=0.05)


def test_a_deskew_that_cannot_be_done_is_pointed_out(run, drive):
    assert "no times" in run(drive.bag, "--model", drive.map, "--deskew", "--end", 0.01).stderr


def test_the_nodes_file_sets_the_run_and_flags_override_it(run, drive, tmp_path):
    np.save(tmp_path / "millimetres.npy", 1000 * np.load(drive.map))
    values = f"model_path: {tmp_path}/millimetres.npy, model_scale: 0.001, max_points: 900"
    (tmp_path / "node.yaml").write_text(f"/**:\n  ros__parameters: {{{values}, min_range: 0.5}}\n")
    flags = ("--config", tmp_path / "node.yaml", "--min-range", 0.2, "--reference", drive.truth)
    summary = run(drive.bag, *flags, "--end", 0.1).summary
    assert summary["reference"]["successes"] == 2
    assert (summary["settings"]["max_points"], summary["settings"]["min_range"]) == (900, 0.2)


def test_the_progress_bar_counts_the_selected_scans(run, drive):
    assert "2/2" in run(drive.bag, "--model", drive.map, "--stride", 3, "--progress").stderr
