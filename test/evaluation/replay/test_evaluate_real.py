import numpy as np
import pytest

from cga_registration import load_cloud
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import write_trajectory


@pytest.fixture(scope="module")
def kaist(data, tmp_path_factory):
    pytest.importorskip("rosbags")
    folder, path = data / "lidar" / "kaist03", tmp_path_factory.mktemp("kaist") / "bag"
    stamps = np.loadtxt(folder / "poses.tum")[:, 0]
    with new_bag(path, "mcap") as bag:
        for seconds, file in zip(stamps, sorted(folder.glob("0*.pcd")), strict=True):
            stamp = round(seconds * 1e6) * 1000
            bag.write("/points", stamp, bag.cloud(bag.header(stamp, "os1"), load_cloud(file)))
    return path, "--model", folder / "map.pcd", "--reference", folder / "poses.tum"


@pytest.mark.parametrize("manner", ["--tracking", "--no-tracking"])
def test_every_kaist_frame_is_right(run, kaist, manner):
    summary = run(*kaist, manner).summary
    assert summary["frames"] == summary["reference"]["successes"] == 11


def test_the_kaist_folder_takes_its_stamps_from_the_reference(run, kaist):
    done = run(kaist[2].parent, *kaist[1:], "--start", 7, "--stride", 4)
    assert done.summary["frames"] == done.summary["reference"]["successes"] == 3
    assert float(done.rows[2]["stamp"]) == pytest.approx(1567410213.049734, abs=1e-6)
    assert (done.rows[0]["index"], done.rows[0]["time"]) == ("2", "7.599829")


@pytest.mark.parametrize("chained", [False, True])
def test_evo_reads_the_poses_and_finds_the_same_trajectory_error(
    run, drive, chained, monkeypatch, tmp_path
):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    files = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync

    poses, truth = drive.poses.copy(), tmp_path / "truth.tum"
    poses[:, :3, 3] += np.random.default_rng(0).normal(0, 0.1, (6, 3))  # off the straight line
    write_trajectory(truth, poses, drive.stamps)
    done = run(drive.bag, "--reference", truth, *([] if chained else ["--model", drive.map]))
    paths = (truth, done.out / "poses.tum")
    true, ours = sync.associate_trajectories(*map(files.read_tum_trajectory_file, paths))
    assert ours.check()[0] and ours.num_poses == 6

    def error():
        metric = metrics.APE(metrics.PoseRelation.translation_part)
        metric.process_data((true, ours))
        return metric.get_statistic(metrics.StatisticsType.rmse)

    if chained:
        ours.align_origin(true)
    assert error() == pytest.approx(done.summary["reference"]["ate_m"], abs=1e-5)
    ours.align(true)
    assert error() == pytest.approx(done.summary["reference"]["ate_aligned_m"], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("converted_luminar_sqlite3", 4),
        ("embag_test.bag", 4),
        ("converted_ouster_mcap/converted_ouster_mcap.mcap", 1),
        ("ouster_os1_ros1profile.mcap", 1),
    ],
)
@pytest.mark.needs("rosbags", "mcap")
def test_real_bags_evaluate_with_no_flags(run, data, name, frames):
    done = run(data / "bags" / name)
    assert (done.summary["frames"], done.summary["complete"]) == (frames, True)
    assert all(int(row["points"]) > 30_000 for row in done.rows)


@pytest.mark.parametrize("topic", ["/front/points", "/rear/points"])
def test_each_of_two_lidars_in_one_mcap_file_is_right(run, data, kaist, topic):
    summary = run(data / "cases/two-lidars-mcap/two.mcap", "--topic", topic, *kaist[1:]).summary
    assert summary["frames"] == summary["reference"]["successes"] >= 3


@pytest.mark.needs("rosbags")
def test_a_bag_without_clouds_says_what_it_holds(refused, data):
    message = refused(data / "bags" / "nebula_vlp32_packets_only")
    assert "PointCloud2" in message and "packets" in message
