import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cga_registration.evaluation.results.stored import StoredRun
from cga_registration.evaluation.simulation.recording import new_bag

RELEASES = sorted((Path(__file__).parents[2] / "released").glob("*/frames.csv"))


def blinded(drive, *indices):
    return [np.zeros((9, 3)) if k in indices else scan for k, scan in enumerate(drive.scans)]


def test_the_same_scans_are_compared_one_by_one(run, drive, tmp_path):
    bags = [drive.record(tmp_path / str(n[0]), scans=blinded(drive, *n)) for n in ([1], [3, 4])]
    before = run(bags[0], "--model", drive.map)
    done = run(
        bags[1], "--model", drive.map, "--max-range", 50, "--baseline", before.out, report=True
    )
    compared = done.summary["baseline"]
    assert (compared["matched_by"], compared["frames"]) == ("scan", 6)
    (better,), (worse,) = compared["better"], compared["worse"]
    assert (better["start_s"], worse["start_s"], worse["frames"]) == (0.1, 0.3, 2)
    np.testing.assert_allclose(worse["path"], drive.poses[3:5, :3, 3], atol=0.05)
    assert compared["figures"]["accepted_rate"] == {
        "before": 5 / 6,
        "now": 4 / 6,
        "change": "worse",
    }
    assert compared["settings"] == {"max_range": [0, 50]}
    assert "2 got worse, most from 0.3 s" in done.stdout
    assert "Against the baseline" in (done.out / "report.html").read_text()


def test_another_drive_is_compared_by_place(run, drive, tmp_path):
    with new_bag(tmp_path / "later") as bag:
        for k, scan in enumerate(blinded(drive, 2)[::-1]):
            stamp = 1_800_000_000 * 10**9 + k * 10**8
            bag.write("/points", stamp, bag.cloud(bag.header(stamp, "lidar"), scan))
    before = run(drive.bag, "--model", drive.map)
    done = run(tmp_path / "later", "--model", drive.map, "--baseline", before.out)
    compared = done.summary["baseline"]
    assert (compared["matched_by"], compared["better"]) == ("place", [])
    np.testing.assert_allclose(compared["worse"][0]["path"], drive.poses[2:3, :3, 3], atol=0.1)


@pytest.mark.parametrize("frames", RELEASES, ids=lambda path: path.parent.name)
def test_a_releases_results_serve(run, frames):
    kept = frames.parent
    settings = json.loads((kept / "summary.json").read_text())["settings"]
    done = run(kept / settings["bag"], "--model", kept / settings["model"], "--baseline", kept)
    compared = done.summary["baseline"]
    assert (compared["matched_by"], compared["frames"]) == ("scan", len(done.rows))
    assert compared["package_version"] == kept.name and compared["worse"] == []
    assert compared["figures"]["longest_outage_s"] == {"before": 0, "now": 0, "change": "same"}


def test_several_bags_each_meet_their_own(run, drive, tmp_path):
    bags = [drive.record(tmp_path / name, scans=drive.scans[:2]) for name in "abc"]
    before = run(*bags[:2], "--model", drive.map)
    done = run(*bags[1:], "--model", drive.map, "--baseline", before.out)
    overview = json.loads((done.out / "summary.json").read_text())
    assert overview["bags"]["b"]["baseline"]["folder"] == str(before.out / "b")
    assert overview["warnings"] == ["c: The baseline has no bag of this name."]
    assert "several bags" in run(bags[0], "--baseline", before.out, status=2).stderr


def test_a_table_that_a_spreadsheet_saved_is_the_same(tmp_path):
    kept = RELEASES[-1].parent
    shutil.copy(kept / "summary.json", tmp_path)
    text = RELEASES[-1].read_text().replace(",", ";").replace(".", ",").replace("true", "TRUE")
    (tmp_path / "frames.csv").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert StoredRun.read(tmp_path).frames.tobytes() == StoredRun.read(kept).frames.tobytes()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("summary.json", lambda text: text[:50], "not JSON"),
        ("summary.json", lambda text: "[]", "no summary"),
        ("summary.json", lambda text: text.replace('version": 1', 'version": 9'), "later release"),
        ("frames.csv", lambda text: "".join(text.splitlines(True)[:2]), "has 1 rows"),
        ("frames.csv", lambda text: text.replace("accepted", "fine"), "row 1 "),
        ("frames.csv", lambda text: text.replace("stamp", "when"), "column stamp"),
    ],
)
def test_a_damaged_baseline_is_refused_at_once(refused, drive, tmp_path, name, change, cause):
    folder = shutil.copytree(RELEASES[-1].parent, tmp_path / "before")
    (folder / name).write_text(change((folder / name).read_text()))
    assert cause in refused(drive.bag, "--baseline", folder)


def test_overwrite_spares_the_baseline_and_the_settings(run, drive):
    first = run(drive.bag, "--end", 0.1)
    again = run(drive.bag, "--baseline", first.out, "--overwrite", out=first.out, status=2)
    assert "is an input" in again.stderr and again.summary == first.summary
    (first.out / "report.html").write_text("max_range: 50")
    flags = drive.bag, "--config", first.out / "report.html", "--overwrite"
    assert "is an input" in run(*flags, out=first.out, status=2).stderr
