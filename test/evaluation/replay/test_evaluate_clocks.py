"""Inputs on another clock or in another frame. Each piece of advice is followed."""

import re

import numpy as np
import pytest

from cga_registration.evaluation import simulation
from cga_registration.evaluation.diagnosis import clocks
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import write_trajectory
from cga_registration.streams.timeline import as_xyz_xyzw

START, SCANS = 1_700_000_000, 30


@pytest.fixture(scope="module")
def weaving(drive):
    """Poses at 50 Hz whose speed and turning vary, and a scan at every fifth."""
    times = np.arange(-5, 5 * SCANS + 5) / 50
    poses = np.repeat(drive.poses[:1], len(times), axis=0)
    yaws = 0.5 * np.sin(times**2 / 2 + times)
    turns = np.tile(np.eye(4), (len(times), 1, 1))
    turns[:, 0, 0] = turns[:, 1, 1] = np.cos(yaws)
    turns[:, 1, 0], turns[:, 0, 1], turns[:, 0, 3] = np.sin(yaws), -np.sin(yaws), times**2 / 9
    poses, lidar = poses @ turns, simulation.Lidar(32, 256, noise=0.01)
    return times, poses, [drive.scene.scan(T, lidar, k) for k, T in enumerate(poses[5:-5:5])]


@pytest.fixture
def recorded(weaving, drive, tmp_path):
    def recorded(scans=0.0, odometry=0.0, truth=0.0, logged_late=False):
        """Each input's stamps are late by so many seconds."""
        times, poses, clouds = weaving
        with new_bag(tmp_path / "bag") as bag:
            for k, (time, pose) in enumerate(zip(times, poses, strict=True)):
                now, *stamps = (
                    START * 10**9 + round((time + late) * 1e9)
                    for late in (0, scans, odometry, truth)
                )
                links = bag.transforms(bag.header(stamps[1], "odom"), {"lidar": pose})
                bag.write("/tf", stamps[1] if logged_late else now, links)
                bag.write("/truth", now, bag.pose(bag.header(stamps[2], "map"), pose))
                if k % 5 == 0 and 0 < k // 5 <= SCANS:
                    cloud = bag.cloud(bag.header(stamps[0], "lidar"), clouds[k // 5 - 1])
                    bag.write("/points", now, cloud)
        return (
            tmp_path / "bag",
            "--model",
            drive.map,
            "--reference",
            "/truth",
            "--body-frame",
            "lidar",
        )

    return recorded


@pytest.mark.parametrize(
    ("late", "name", "said"),
    [
        ({"truth": 0.008}, "reference", "ms later"),
        ({"truth": 18.0}, "reference", "GPS time and UTC"),
        ({"odometry": -0.06}, "odometry", "ms earlier"),
        ({"odometry": 37.0, "logged_late": True}, "odometry", "TAI and UTC"),
        ({"odometry": -1e6}, "odometry", "s earlier"),
        ({"scans": -37.0}, "scan", "TAI and UTC"),
        ({"scans": 0.1}, "scan", "ms later"),
    ],
)
def test_an_offset_is_named_and_its_flag_mends_it(run, recorded, late, name, said):
    flags = recorded(**late)
    first = run(*flags).summary
    assert first["clock_offsets"] == {name: pytest.approx(next(iter(late.values())), abs=0.004)}
    assert said in first["warnings"][0] and "--align" not in str(first["warnings"])
    then = run(
        *flags, *re.search(r"Add (--.*) to correct", first["warnings"][0])[1].split()
    ).summary
    assert (then["warnings"], then["aided"]["odometry"]) == ([], SCANS)
    assert then["reference"]["successes"] == SCANS and then["reference"]["ate_m"] < 0.02


def test_a_reference_that_counts_from_zero_is_refused_with_its_offset(
    run, refused, weaving, recorded, tmp_path
):
    write_trajectory(tmp_path / "truth.tum", weaving[1], weaving[0] + 0.1)
    flags = [*recorded(), "--reference", tmp_path / "truth.tum"]
    rough = run(*flags, *refused(*flags).partition("moment, add ")[2].split()).summary
    offset = re.search(r"--reference-time-offset (\S+)", rough["warnings"][0])[1]
    assert float(offset) == pytest.approx(0.1 - START, abs=0.004)


def test_a_steady_drive_says_nothing_about_time():
    rng, times = np.random.default_rng(0), np.arange(100) / 10
    rows = np.column_stack([times, 2 * times, np.zeros((100, 5)), np.ones(100)])
    for _ in range(10):
        own, other = (rows + rng.normal(0, 0.003, rows.shape) * (np.arange(8) > 0) for _ in "ab")
        assert clocks.match(own, other).offset == 0
    other[:, 0] += 0.3
    assert clocks.match(own, other, within=2.0) == (pytest.approx(0.3, abs=0.01), True)


@pytest.mark.parametrize("rotations", ["true", "none", "identity"])
def test_a_reference_in_utm_is_fitted_as_advised(run, weaving, recorded, tmp_path, rotations):
    times, poses, _ = weaving
    world = random_pose(np.random.default_rng(1))
    world[:3, 3] = 353_000, 4_026_000, 50
    rows = np.column_stack([START + times, as_xyz_xyzw(world @ poses)])
    rows[:, 4:] = {"true": rows[:, 4:], "none": 0, "identity": (0, 0, 0, 1)}[rotations]
    flags = [*recorded(), "--reference", tmp_path / "rtk.tum", "--end", 1.5]
    np.savetxt(tmp_path / "rtk.tum", rows, "%.6f")
    assert "add --align-trajectory" in run(*flags).stderr
    rows[20, 1] += 5  # at the fourth scan
    np.savetxt(tmp_path / "rtk.tum", rows, "%.6f")
    for flag in ("--align-trajectory", "--align-origin"):
        done = run(*flags, flag)
        assert [row["right"] for row in done.rows] == ["true"] * 3 + ["false"] + ["true"] * 12
        assert done.summary["reference"]["rte_m"]["p90"] < 0.03
        assert (done.summary["reference"]["rre_deg"] is None) == (rotations != "true")
