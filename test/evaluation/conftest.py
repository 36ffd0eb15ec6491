import csv
import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration.cli.main import main
from cga_registration.evaluation import simulation
from cga_registration.evaluation.replay import run as replay
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import write_trajectory

EPOCH_NS, PERIOD_NS = 1_700_000_000 * 10**9, 10**8


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """Six scans of a room: as arrays, and as a bag with a map and true poses."""
    pytest.importorskip("rosbags")
    folder, scene = tmp_path_factory.mktemp("drive"), simulation.room(1)
    poses = scene.route(6, speed=2.0).poses
    lidar = simulation.Lidar(beams=32, columns=256, noise=0.01)
    drive = SimpleNamespace(
        scene=scene,
        poses=poses,
        stamps=EPOCH_NS // 10**9 + np.arange(len(poses)) * PERIOD_NS / 1e9,
        scans=[scene.scan(pose, lidar, seed) for seed, pose in enumerate(poses)],
        map=folder / "map.npy",
        truth=folder / "truth.tum",
    )

    def record(path, extra=None, scans=None, topic="/points", frame="lidar", storage="sqlite3"):
        """Write the scans, each after whatever extra(bag, index, stamp) adds."""
        with new_bag(path, storage) as bag:
            for k, points in enumerate(drive.scans if scans is None else scans):
                stamp = EPOCH_NS + k * PERIOD_NS
                if extra:
                    extra(bag, k, stamp)
                bag.write(topic, stamp, bag.cloud(bag.header(stamp, frame), points))
        return path

    np.save(drive.map, scene.map(0.1))
    write_trajectory(drive.truth, poses, drive.stamps)
    drive.record, drive.bag = record, record(folder / "bag")
    return drive


def read_results(out):
    with open(out / "frames.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    summary = json.loads((out / "summary.json").read_text())
    return SimpleNamespace(rows=rows, summary=summary, poses=(out / "poses.tum").read_text())


@pytest.fixture
def results():
    return read_results


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Call `cga-registration evaluate`. Drawing takes longer than these runs, so it is opt-in."""
    pytest.importorskip("matplotlib")
    numbers = itertools.count()

    def run(*arguments, out=None, report=False, status=0):
        out = out or tmp_path / f"out{next(numbers)}"
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr(replay, "write_report", lambda *_: None)
            found = main(["evaluate", *map(str, arguments), "--out", str(out)])
        printed = capsys.readouterr()
        assert found == status, printed.err
        whole = all((out / name).exists() for name in ("frames.csv", "summary.json"))
        files = read_results(out) if whole else SimpleNamespace()
        return SimpleNamespace(out=out, stdout=printed.out, stderr=printed.err, **vars(files))

    return run


@pytest.fixture
def refused(run):
    """The one line with which a run is refused, having written nothing."""

    def refused(*arguments):
        done = run(*arguments, status=2)
        assert not done.out.exists()
        assert done.stderr.count("\n") == 1
        return done.stderr

    return refused
