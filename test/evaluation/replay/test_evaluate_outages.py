"""Where and why a drive had no pose."""

import base64
import html
import re
import shlex

import numpy as np
import pytest

from cga_registration import load_cloud
from cga_registration.cli.main import main
from cga_registration.evaluation.diagnosis.gaps import find_gaps, gap_figures
from cga_registration.evaluation.diagnosis.journal import RECORD
from cga_registration.evaluation.diagnosis.motion import Motion
from cga_registration.evaluation.diagnosis.outages import jumps
from cga_registration.evaluation.simulation.incidents import RATE, small_warehouse, stage
from cga_registration.io.trajectories import write_trajectory

pytestmark = pytest.mark.needs("rosbags")


@pytest.fixture
def staged(run, tmp_path):
    def staged(kind, *flags, seed=0, scans=40, wheels=True, severe=False, **how):
        incident = stage(kind, small_warehouse(seed), seed, tmp_path, scans, wheels, severe)
        return incident, run(tmp_path / "bag", "--model", tmp_path / "map.npy", *flags, **how)

    return staged


def assert_within(place, incident, metres):
    assert (incident.low - metres < place[:2]).all() and (place[:2] < incident.high + metres).all()


@pytest.mark.parametrize(
    ("kind", "seed", "wheels"),
    [
        ("covered_sensor", 0, True),
        ("covered_sensor", 1, False),
        ("stalled_driver", 0, False),
        ("stalled_driver", 4, True),
        ("kidnapped", 1, False),
    ],
)
def test_an_outage_has_its_time_place_and_cause(staged, kind, seed, wheels):
    incident, done = staged(kind, "--max-outage", 0.1, seed=seed, wheels=wheels, status=1)
    (outage,) = [it for it in done.summary["outages"] if not it["at_start"]]
    assert outage["cause"] == kind
    assert outage["start_s"] == pytest.approx(incident.time, abs=1.5 / RATE)
    assert_within(outage["position"], incident, 0.7)
    times = [float(row["time"]) for row in done.rows if row["status"] == "accepted"]
    assert outage["duration_s"] == pytest.approx(np.diff(times).max() - 1 / RATE)
    assert outage["distance_m"] == pytest.approx(1.5 * np.diff(times).max(), rel=0.5)
    assert done.summary["longest_outage_s"] == outage["duration_s"]
    assert len(done.summary["jumps"]) == (kind == "kidnapped")
    assert done.summary["map_areas"] == []
    assert "Not ready" in done.stdout and "longest outage lasted" in done.stderr


@pytest.mark.parametrize(("kind", "area"), [("unmapped", "unmapped"), ("map_changed", "changed")])
def test_a_fault_of_the_map_is_told_from_the_other(staged, kind, area):
    incident, done = staged(kind, "--max-drift", 0, seed=2, scans=70, severe=True)
    assert done.summary["map_areas"][0]["kind"] == area
    assert_within(done.summary["map_areas"][0]["centre"], incident, 0)
    outages = [it for it in done.summary["outages"] if not it["at_start"]]
    worst = max(outages, key=lambda it: it["duration_s"])
    assert worst["cause"] == kind
    assert_within(worst["position"], incident, 2)


def test_a_sound_drive_is_ready_and_passes_its_limits(staged):
    _, done = staged("none", "--max-outage", 0, "--max-first-pose", 2, scans=25)
    summary = done.summary
    assert summary["verdict"] == {"ready": True, "problems": [], "advice": [], "failed_limits": []}
    assert (summary["longest_outage_s"], summary["availability"]) == (0, 1)
    assert (summary["map_areas"], summary["jumps"], summary["warnings"]) == ([], [], [])


def test_another_sites_map_and_the_time_to_the_first_pose(run, drive, tmp_path):
    np.save(tmp_path / "other.npy", small_warehouse(0).map(0.2))
    done = run(drive.bag, "--model", tmp_path / "other.npy", "--max-first-pose", 60, status=1)
    (outage,) = done.summary["outages"]
    assert (outage["cause"], outage["scans"], outage["at_start"]) == ("no_match", 6, True)
    assert done.summary["first_pose_s"] is None and done.summary["map_areas"] is None
    late = drive.record(tmp_path / "late", scans=[np.zeros((9, 3))] * 3 + drive.scans[3:])
    done = run(late, "--model", drive.map, "--max-first-pose", 0.25, "--max-outage", 0, status=1)
    assert done.summary["first_pose_s"] == pytest.approx(0.3)
    assert done.summary["verdict"]["failed_limits"] == [
        "The first pose came after 0.3 s, over 0.25 s."
    ]


def test_the_reports_commands_draw_the_scan_of_its_picture(staged, tmp_path, monkeypatch, capsys):
    _, done = staged("kidnapped", scans=30, report=True)
    page = (done.out / "report.html").read_text()
    chart = re.search(r'base64,([^"]*)" alt="A scan of outage', page)[1]
    assert b"inlier" in base64.b64decode(chart)
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"<div>cga-registration (.*?)</div>", page)[:2]:
        assert main(shlex.split(html.unescape(line))) in (0, 1)
    index = int(re.search(r"Scan (\d+), ", page)[1])
    assert f"Scan {index}, " in capsys.readouterr().out
    assert len(load_cloud("scan.pcd")) == int(done.rows[index]["points"])
    assert (tmp_path / "scan.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("flags", "index"),
    [(["--time", 0.26], 3), (["--stamp", 1_700_000_000.4], 4), (["--index", 0], 0)],
)
def test_a_scan_is_taken_out_of_a_bag(drive, tmp_path, flags, index):
    assert (
        main(["extract", str(drive.bag), *map(str, flags), "--out", str(tmp_path / "a.npy")]) == 0
    )
    np.testing.assert_array_equal(load_cloud(tmp_path / "a.npy"), drive.scans[index])


@pytest.mark.parametrize(
    ("flags", "out", "cause"),
    [
        (["--time", "9"], "a.pcd", "have 0.000 to 0.500"),
        (["--time", "-9"], "a.pcd", "have 0.000 to 0.500"),
        (["--time", "nan"], "a.pcd", "no scan has"),
        (["--index", "6"], "a.pcd", "have 0 to 5"),
        (["--index", "0"], "a.doc", "extension"),
        (["--index", "0"], "kept.pcd", "--overwrite"),
    ],
)
def test_a_scan_that_cannot_be_taken_out_is_refused(drive, tmp_path, capsys, flags, out, cause):
    (tmp_path / "kept.pcd").write_text("kept")
    assert main(["extract", str(drive.bag), *flags, "--out", str(tmp_path / out)]) == 2
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_gaps_of_refusals_stalls_and_a_driver_that_dies():
    times = np.r_[np.arange(10), np.arange(30, 35)] / 10
    posed = ~np.isin(np.arange(15), [0, 1, 5])
    gaps = find_gaps(times, posed, 0.1, several=False, end=9.0)
    expected = [(0, 2, 0, 0.2), (5, 6, 0.5, 0.6), (10, 10, 1.0, 3.0), (15, 15, 3.5, 9.0)]
    np.testing.assert_allclose(gaps, expected)
    figures = {"first_pose_s": 0.2, "longest_outage_s": 5.5, "availability": 1 - 7.6 / 8.8}
    assert gap_figures(gaps, times, posed) == pytest.approx(figures)


def test_one_lidar_that_fails_is_no_gap_while_another_gives_poses():
    times, posed = np.arange(20) / 20, np.arange(20) % 2 == 0
    assert find_gaps(times, posed, 0.1, several=True) == []
    posed[10] = False
    np.testing.assert_allclose(find_gaps(times, posed, 0.1, several=True), [(9, 12, 0.5, 0.6)])


def test_scans_that_each_disagree_in_their_own_way_do_not_blame_the_map(run, drive, tmp_path):
    rng, still = np.random.default_rng(0), drive.scans[0]
    dusty = [
        still * np.where(rng.random((len(still), 1)) < 0.1, 1, size) for size in (0.9, 0.8, 0.7)
    ]
    scans = [
        drive.scans[0],
        still + 0.001,
        *np.repeat(dusty, 5, axis=0) + rng.normal(0, 1e-3, (15, 1, 3)),
    ]
    write_trajectory(
        tmp_path / "still.tum", drive.poses[[0] * 17], drive.stamps[0] + np.arange(17) / 10
    )
    bag = drive.record(tmp_path / "bag", scans=scans)
    done = run(bag, "--model", drive.map, "--reference", tmp_path / "still.tum", "--max-drift", 0)
    assert [it["cause"] for it in done.summary["outages"]] == ["unsteady_view"]


def test_a_step_that_odometry_missed_is_a_jump_only_if_the_robot_is_too_slow_for_it():
    records = np.zeros(30, RECORD)
    records["time"], records["wheels"], records["truth"] = np.arange(30) / 2, np.nan, np.nan
    records["accepted"] = records["verified"] = records["returns"] = 1
    records["pose"] = records["odometry"] = np.eye(4)[:3]
    records["pose"][:, 0, 3] = 6 * np.arange(30) + 20 * (np.arange(30) >= 20)
    records["odometry"][:, 0, 3] = 6 * np.arange(30) - 6 * (np.arange(30) >= 10)
    assert [(row, it["distance_m"]) for row, it in jumps(Motion(records))] == [(20, 20)]
