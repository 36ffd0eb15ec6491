"""`cga-registration map`, as a user runs it."""

import os
import re
import resource
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mapped_sites import LOWER, POSES, scan
from scipy.spatial import cKDTree

from cga_registration import Model, load_cloud, save_cloud
from cga_registration.cli.main import main
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import trajectory_error
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import read_trajectory, write_trajectory
from cga_registration.poses import displaced, inverse, moved

pytestmark = pytest.mark.needs("gtsam", "matplotlib", "tqdm", "rosbags")
ROWS = LOWER[:8]
README = (Path(__file__).resolve().parents[2] / "README.md").read_text()


def run(*words):
    return main([str(word) for word in words])


def saved(folder, poses=POSES[ROWS], scans=None):
    """As SC-A-LOAM does."""
    (folder / "Scans").mkdir(parents=True)
    for number, points in enumerate(scans or map(scan, ROWS)):
        save_cloud(folder / "Scans" / f"{number:06}.pcd", points)
    if poses is not None:
        write_trajectory(folder / "optimized_poses.txt", poses)
    return folder


def error_of(path, truth):
    return trajectory_error(read_trajectory(path).poses[:, :3, 3], truth[:, :3, 3], aligned=True)


def test_the_first_page_leads_from_a_bag_to_a_map_that_localises(tmp_path, monkeypatch, capsys):
    """test/launch runs the third line too, where ROS 2 is complete."""
    info, build, launch = re.search(r"```sh\n(cga-registration info .*?)```", README, re.S)[
        1
    ].splitlines()
    monkeypatch.chdir(tmp_path)
    drive = "--scene room --gait handheld --scans 40 --columns 360 --beams 32 --overwrite"
    run("simulate", "--out", ".", *drive.split())
    os.rename("bag", "my_bag")
    capsys.readouterr()
    assert main(shlex.split(info, comments=True)[1:]) == 0
    assert launch.partition("#")[0].strip() in capsys.readouterr().out.replace("=MAP", "=map.pcd")
    assert main([*shlex.split(build, comments=True)[1:], "--poses", "poses.tum"]) == 0
    out, err = capsys.readouterr()
    assert "point times, the IMU on /imu, odometry on TF" in out and "passed" in out
    assert "40/40" in err and "Warning" not in err
    assert error_of("poses.tum", read_trajectory("truth.tum").poses[:40]) < 0.02
    assert Path("map_report.html").read_text().count("<img") >= 2
    words = "--imu-topic /imu --reference poses.tum --max-rte 0.05 --fail-under 0.9 --out results"
    assert run("evaluate", "my_bag", "--model", "map.pcd", *words.split()) == 0


@pytest.mark.parametrize("kind", ["sensor", "map", "missing", "inverted"])
def test_keyframes_give_one_map_whatever_their_poses_are_worth(tmp_path, capsys, kind):
    poses = {"missing": None, "inverted": np.linalg.inv(POSES[ROWS[::-1]])}.get(kind, POSES[ROWS])
    if kind == "inverted":
        poses[:, :3, 3] *= 3
    scans = [moved(POSES[row], scan(row)) for row in ROWS] if kind == "map" else None
    folder, out = saved(tmp_path / "slam", poses, scans), tmp_path / "poses.tum"
    assert run("map", folder, "--out", tmp_path / "a.ply", "--poses", out, "--strict") == 0
    assert error_of(out, POSES[ROWS]) < 0.02
    said = capsys.readouterr()
    assert ("their poses in" in said.out) == (kind in ("sensor", "map"))
    assert ("found anew" in said.err) == (kind == "inverted")


def test_info_names_a_slams_layout(tmp_path, capsys):
    assert run("info", saved(tmp_path / "slam")) == 0
    assert re.search(r"(?s)SC-A-LOAM.*clouds +8\n.*optimized_poses.txt", capsys.readouterr().out)


def test_two_lidars_and_a_bag_beside_them_make_one_map(tmp_path, capsys):
    """Each LiDAR sees one half. Their mountings are in the other bag."""
    room, lidar = simulation.room(1), simulation.Lidar(32, 200, horizontal_fov=200.0)
    rear = displaced(np.eye(4), np.array([-0.5, 0, 0, 0, 0, np.pi]))
    poses, start = room.route(54, rate=20.0).poses[np.arange(-6, 54).clip(0)], 17 * 10**17
    with new_bag(tmp_path / "scans") as bag:
        for k, pose in enumerate(poses):
            name, mounting = ("rear", rear) if k % 2 else ("front", np.eye(4))
            header = bag.header(stamp := start + k * 50_000_000, name)
            bag.write(f"/{name}", stamp, bag.cloud(header, room.scan(pose @ mounting, lidar, k)))
    with new_bag(tmp_path / "tf") as bag:
        links = bag.transforms(bag.header(start, "base_link"), {"front": np.eye(4), "rear": rear})
        bag.write("/tf_static", start, links, latched=True)
    words = ["--topic", "/front", "--extra-sources", "/rear", "--no-level", "--strict"]
    outputs = "--out", tmp_path / "a.npy", "--poses", tmp_path / "poses.tum"
    assert run("map", tmp_path / "scans", tmp_path / "tf", *words, *outputs) == 0
    assert error_of(tmp_path / "poses.tum", poses[::2]) < 0.02
    points = load_cloud(tmp_path / "a.npy")
    assert np.percentile(cKDTree(room.map(0.05)).query(moved(poses[0], points))[0], 99) < 0.1
    assert np.mean(points[:, 0] < -1) > 0.1


def test_a_cloud_tiles_and_an_index_hold_the_same_map(tmp_path):
    folder = saved(tmp_path / "slam")
    for name in ("a.pcd", "tiles", "tiles", "a.cga"):
        assert run("map", folder, "--out", tmp_path / name, "--poses", tmp_path / "poses.tum") == 0
    cloud, tiles = (np.unique(load_cloud(tmp_path / name), axis=0) for name in ("a.pcd", "tiles"))
    np.testing.assert_array_equal(cloud, tiles)
    model = Model.load(tmp_path / "a.cga")
    result = model.register(scan(ROWS[3]), up=(0, 0, 1))
    error = inverse(result.T_target_source) @ read_trajectory(tmp_path / "poses.tum").poses[3]
    assert model.size == len(cloud) and result.accepted and np.abs(error - np.eye(4)).max() < 0.02
    assert not list(tmp_path.glob(".*"))


def test_strict_fails_on_a_fault_and_the_map_is_still_written(tmp_path, capsys):
    poses = POSES[ROWS]
    poses[1::2, 1, 3] += 0.2
    words = "map", saved(tmp_path / "slam", poses), "--out", tmp_path / "a.pcd", "--no-close-loops"
    assert run(*words, "--strict") == 1 and "The map is blurred" in capsys.readouterr().err
    assert "The map is blurred" in (tmp_path / "a_report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere --out a.pcd", "nowhere"),
        ("slam/Scans/000000.pcd --out a.pcd", "is one cloud"),
        ("slam --out a.docx", "extension is none of"),
        ("slam --out no/a.pcd", "there is no folder"),
        ("slam --out slam/Scans/000001.pcd", "part of a recording"),
        ("slam --out a.pcd --poses slam/optimized_poses.txt", "part of a recording"),
        ("slam/Scans --out a.pcd --poses slam/optimized_poses.txt", "part of a recording"),
        ("slam --out a.pcd --poses a.pcd", "different files"),
        ("slam --out notes", "which is no tile"),
        ("slam --out a.pcd --resolution 0.001", "at least 0.01"),
        ("slam --out a.pcd --start 100", "None is in the time range"),
        ("notes --out a.pcd", "no keyframes; use GlobalMap.pcd"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "slam"), os.mkdir("notes"), save_cloud("notes/GlobalMap.pcd", scan(0))
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.*")}
    assert run("map", *words.split(), "--no-progress") == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.*")}


def test_the_file_of_settings_is_never_replaced(tmp_path, capsys):
    (settings := tmp_path / "robot.yaml").write_text("max_range: 30.0")
    flags = "--out", tmp_path / "a.pcd", "--config", settings, "--poses", settings
    assert run("map", saved(tmp_path / "slam"), *flags) == 2
    assert "file of settings" in capsys.readouterr().err
    assert settings.read_text() == "max_range: 30.0"


def test_a_disk_that_fills_up_is_named(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [sys.executable, "-B", "-m", "cga_registration", "map", saved(tmp_path / "slam")]
    command += ["--out", tmp_path / "a.pcd", "--no-progress"]
    done = subprocess.run(command, preexec_fn=small_disk, capture_output=True, text=True)
    assert done.returncode == 2 and f"to a temporary file in {tmp_path}: " in done.stderr


def test_clouds_that_are_placed_already_are_not_mapped_again(tmp_path, capsys):
    folder = saved(tmp_path / "slam", None, [moved(POSES[row], scan(row)) for row in LOWER[:24:3]])
    assert run("map", folder / "Scans", "--out", tmp_path / "a.pcd") == 2
    assert "in one frame already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("factors", "cause"), [((1, 1, 0), "flat 2D scan"), (1000, "in metres"), (0.01, "in metres")]
)
def test_flat_scans_and_other_units_are_refused(tmp_path, capsys, factors, cause):
    for number in range(3):
        save_cloud(tmp_path / f"{number}.5.npy", scan(0) * factors)
    assert run("map", tmp_path, "--out", tmp_path / "a.pcd") == 2
    assert cause in capsys.readouterr().err


def test_without_gtsam_one_line_names_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    assert run("map", tmp_path, "--out", tmp_path / "a.pcd") == 2
    assert "pip install 'gtsam" in capsys.readouterr().err


def test_a_run_that_is_terminated_leaves_the_earlier_files_whole(tmp_path):
    folder, out = saved(tmp_path / "slam", None), tmp_path / "out"
    out.mkdir()
    for name in ("a.cga", "a_report.html"):
        (out / name).write_text("earlier")
    command = [sys.executable, "-m", "cga_registration", "map", folder, "--out", out / "a.cga"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        assert process.stderr.read(8) == b"\rReading"
        process.terminate()
        assert b"cga-registration: terminated\n" in process.communicate()[1]
    assert process.returncode == 128 + signal.SIGTERM
    assert [path.read_text() for path in out.iterdir()] == ["earlier"] * 2
