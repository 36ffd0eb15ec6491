import json
import os
import resource
import signal

import numpy as np
import pytest

from cga_registration import Tracker
from cga_registration.cli.main import main
from cga_registration.evaluation.replay.alignment import Aligner
from cga_registration.evaluation.simulation.recording import new_bag

NAMES = ("poses.tum", "frames.csv", "summary.json", "report.html")


def on_third_scan(monkeypatch, drive, action):
    update = Tracker.update

    def hooked(self, source, stamp, *rest, **aids):
        if stamp == drive.stamps[2]:
            action()
        return update(self, source, stamp, *rest, **aids)

    monkeypatch.setattr(Tracker, "update", hooked)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_frames(run, drive, monkeypatch, number):
    before = signal.getsignal(number)
    on_third_scan(monkeypatch, drive, lambda: os.kill(os.getpid(), number))
    done = run(drive.bag, "--model", drive.map, status=130, report=number == signal.SIGINT)
    assert len(done.rows) == done.poses.count("\n") == done.summary["frames"] == 3
    assert (done.summary["complete"], done.summary["stopped"]) == (False, "interrupted")
    assert "interrupted" in done.stderr
    assert number != signal.SIGINT or "interrupted" in (done.out / "report.html").read_text()
    assert signal.getsignal(number) == before


def test_an_interruption_ends_a_list_of_bags(run, results, drive, monkeypatch, tmp_path):
    on_third_scan(monkeypatch, drive, lambda: os.kill(os.getpid(), signal.SIGINT))
    done = run(drive.bag, drive.record(tmp_path / "next"), "--model", drive.map, status=130)
    assert results(done.out / "bag").summary["frames"] == 3
    assert "next: not started" in done.stderr


def test_an_internal_error_costs_one_frame_and_is_reported(run, drive, monkeypatch):
    on_third_scan(monkeypatch, drive, lambda: 1 / 0)
    done = run(drive.bag, "--model", drive.map)
    assert done.summary["accepted"] == 5
    assert "ZeroDivisionError" in done.rows[2]["reason"]
    assert "internal error" in done.stderr


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", "mcap"), ("sqlite3", "db3")])
def test_a_truncated_bag_keeps_its_frames(run, drive, tmp_path, storage, suffix):
    scans = [*drive.scans, *drive.scans[::-1]] * 2
    bag = drive.record(tmp_path / "bag", scans=scans, storage=storage)
    (file,) = bag.glob(f"*.{suffix}")
    os.truncate(file, int(0.6 * file.stat().st_size))
    done = run(bag, "--model", drive.map, "--stride", 3, "--fail-under", 0.1, status=1)
    assert 3 <= done.summary["frames"] == done.poses.count("\n") < 8
    assert done.summary["stopped"] == "damaged"
    assert "truncated" in done.stderr


def test_a_broken_message_is_a_rejected_frame(run, drive, tmp_path):
    def extra(bag, k, stamp):
        if k == 1:
            cloud = bag.cloud(bag.header(stamp - 10, "lidar"), drive.scans[k])
            cloud.data = cloud.data[:100]
            bag.write("/points", stamp - 10, cloud)

    done = run(drive.record(tmp_path / "bag", extra), "--model", drive.map)
    assert (done.summary["frames"], done.summary["accepted"]) == (7, 6)
    assert "bytes" in done.rows[1]["reason"]
    assert "1 of 7 scans could not be decoded" in done.stderr


def record_broken(drive, path, sound):
    """Three clouds that lack most of their data, after `sound` whole ones."""
    with new_bag(path, "mcap") as bag:
        for k in range(sound + 3):
            cloud = bag.cloud(bag.header((k + 1) * 10**9, "lidar"), drive.scans[k])
            cloud.data = cloud.data if k < sound else cloud.data[:100]
            bag.write("/points", (k + 1) * 10**9, cloud)
    return path


def test_a_bag_with_no_sound_scan_is_refused(refused, drive, tmp_path):
    assert "bytes" in refused(record_broken(drive, tmp_path / "bag", 0), "--model", drive.map)


def test_a_run_whose_only_sound_scan_is_the_target_fails(run, drive, tmp_path):
    done = run(record_broken(drive, tmp_path / "bag", 1), status=2)
    assert (done.summary["complete"], done.summary["stopped"]) == (False, "failed")
    assert "no scan to register could be decoded" in done.stderr and "bytes" in done.stderr


def test_a_run_fails_if_its_scans_decode_only_when_it_is_planned(run, drive, tmp_path, monkeypatch):
    folder, prepare = tmp_path / "scans", Aligner.prepare
    folder.mkdir()
    np.save(folder / "0.npy", drive.scans[0])

    def spoil(self):
        (folder / "0.npy").write_bytes(b"spoilt")
        prepare(self)

    monkeypatch.setattr(Aligner, "prepare", spoil)
    assert "0.npy" in run(folder, "--model", drive.map, status=2).stderr


@pytest.mark.parametrize("name", NAMES)
def test_no_result_is_replaced_unasked(run, drive, tmp_path, name):
    (tmp_path / name).write_text("earlier")
    assert "--overwrite" in run(drive.bag, out=tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_overwriting_waits_for_sound_input_and_spares_the_inputs(run, drive):
    flags = (drive.bag, "--model", drive.map, "--overwrite")
    first = run(*flags, "--end", 0.1)
    for bad in (["--topic", "/absent"], ["--reference", first.out / "poses.tum"]):
        assert run(*flags, *bad, out=first.out, status=2).poses == first.poses
    assert run(*flags, "--end", 0.2, out=first.out).summary["frames"] == 3


@pytest.mark.parametrize(("name", "limit"), [("frames.csv", 1000), ("report.html", 20_000)])
def test_a_full_disk_is_named_and_no_summary_says_complete(drive, tmp_path, capsys, name, limit):
    pytest.importorskip("matplotlib.pyplot")
    flags = [drive.bag, "--model", drive.map, "--out", tmp_path, "--overwrite"]
    (tmp_path / "summary.json").write_text('{"complete": true}')
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        status = main(["evaluate", *map(str, flags)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert status == 2
    assert f"cannot write {tmp_path / name}" in capsys.readouterr().err
    summaries = [json.loads(path.read_text()) for path in tmp_path.glob("summary.json")]
    assert [summary["complete"] for summary in summaries] == [False] * (name == "report.html")
    assert (tmp_path / "frames.csv").read_text().endswith("\n")
    assert {path.name for path in tmp_path.iterdir()} <= set(NAMES) - {"report.html"}
