import json
import os
import socket

import pytest

from cga_registration import Config, Model, load_model
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay import Plan, batch, workers
from cga_registration.evaluation.replay import run as replay
from cga_registration.registration.maps import IndexName


def timeless(done):
    rows = [row | {"latency_ms": ""} for row in done.rows]
    return done.poses, rows, done.summary | {"latency_ms": None}


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["--jobs", "--scheduler"])
def spread(request):
    return request.param, 2 if request.param == "--jobs" else request.getfixturevalue("scheduler")


def test_paths_may_start_at_the_home_folder(run, drive, monkeypatch):
    monkeypatch.setenv("HOME", "/")
    flags = f"--model=~{drive.map}", f"--reference=~{drive.truth}", "--end", 0.15
    assert run(f"~{drive.bag}", *flags).summary["reference"]["successes"] == 2


@pytest.mark.needs("matplotlib", "tqdm")
def test_an_internal_error_in_one_bag_leaves_the_others(drive, tmp_path, monkeypatch):
    def evaluate(plan, *arguments, real=batch.evaluate, **keywords):
        return real(plan, *arguments, **keywords) if plan.bag == drive.bag else 1 / 0

    monkeypatch.setenv("HOME", "/")
    monkeypatch.setattr(batch, "evaluate", evaluate)
    monkeypatch.setattr(replay, "write_report", lambda *_: None)
    plans = [Plan(bag, f"~{drive.map}", end=0.15) for bag in (tmp_path / "first", drive.bag)]
    overview = batch.evaluate_all(plans, tmp_path / "out")
    assert (overview["stopped"], overview["accepted"]) == ("failed", 2)
    assert "first: Internal error: ZeroDivisionError" in overview["warnings"][0]


def test_spread_frames_give_identical_results(run, drive, spread):
    flags = (drive.bag, "--model", drive.map, "--reference", drive.truth, "--no-tracking")
    alone = run(*flags)
    assert alone.summary["accepted"] == 6
    assert timeless(run(*flags, *spread)) == timeless(alone)


def test_workers_open_an_index_and_give_the_results_of_its_points(run, drive, spread, tmp_path):
    Model(load_model(drive.map)).save(tmp_path / "site.cga")
    flags = (drive.bag, "--no-tracking", "--end", 0.2, "--model")
    done = run(*flags, tmp_path / "site.cga", *spread)
    assert timeless(done)[:2] == timeless(run(*flags, drive.map))[:2]


def test_a_damaged_or_another_index_stops_the_run(refused, drive, tmp_path):
    Model(load_model(drive.map)).save(path := tmp_path / "site.cga")
    with pytest.raises(FormatError, match="not the index with which"):
        IndexName(path, 0).open(Config())
    path.write_bytes(path.read_bytes()[:-9])
    assert "truncated" in refused(drive.bag, "--model", path)


def test_spread_steps_give_identical_results(run, drive, scheduler):
    flags = (drive.bag, "--no-tracking")
    assert timeless(run(*flags, "--scheduler", scheduler)) == timeless(run(*flags))


def test_spread_bags_give_identical_results_past_a_bad_one(run, results, drive, spread, tmp_path):
    (tmp_path / "bad.mcap").write_text("no bag")
    alone = run(drive.bag, "--model", drive.map)
    done = run(tmp_path / "bad.mcap", drive.bag, "--model", drive.map, *spread, status=2)
    assert timeless(results(done.out / "bag")) == timeless(alone)
    overview = json.loads((done.out / "summary.json").read_text())
    assert (overview["frames"], overview["stopped"]) == (6, "failed")
    assert overview["warnings"][0].startswith("bad.mcap: ")
    assert 'href="./bag/report.html"' in (done.out / "report.html").read_text()


def test_bags_of_one_name_get_folders_of_their_own(run, refused, drive, tmp_path):
    bags = [drive.record(tmp_path / day / "bag", scans=drive.scans[:2]) for day in ("mon", "tue")]
    assert {path.parent.name for path in run(*bags).out.glob("*/poses.tum")} == {
        "mon_bag",
        "tue_bag",
    }
    assert "twice" in refused(drive.bag, drive.bag)


def test_one_tracked_bag_says_that_it_cannot_be_spread(run, drive):
    assert "--no-tracking" in run(drive.bag, "--end", 0.1, "--jobs", 2).stderr


def test_an_absent_scheduler_is_named(refused, drive, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "PATIENCE", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert address in refused(drive.bag, "--no-tracking", "--scheduler", address)


def test_a_dead_worker_is_an_error_and_not_a_hang():
    with workers.open_workers(2, None) as pool, pytest.raises(workers.WorkerError, match="lost"):
        list(pool.map(os._exit, [1]))


def test_a_dead_worker_fails_only_its_own_job():
    with workers.open_workers(2, None) as pool:
        found = [result for _, result in pool.each(eval, ["1", "__import__('os')._exit(1)", "3"])]
    assert found[::2] == [1, 3]
    assert isinstance(found[1], workers.WorkerError)


def test_a_dask_worker_keeps_its_model_and_lets_go_at_the_end(scheduler):
    import distributed

    class Counter:
        calls = 0

        def __call__(self, _):
            self.calls += 1
            return self.calls

    with distributed.Client(scheduler, set_as_default=False) as client:
        with workers.open_workers(1, scheduler) as cluster:
            calls = []
            for _, call in cluster.map(Counter(), range(20)):
                calls.append(call)
                stored = client.run(lambda dask_worker: list(dask_worker.data.values()))
                assert "Counter" not in str(stored)  # Dask drops such data when it sees fit
        names = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert sorted(calls) == list(range(1, 21))
    assert "cga-registration" not in str(names)
