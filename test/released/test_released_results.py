"""A release's files are still read, and today's results have its keys and agree with its poses."""

import csv
import json

import numpy as np
import pytest
import release_runs
import yaml
from release_surface import broken, shape

from cga_registration import Config
from cga_registration.evaluation.metrics import pose_error
from cga_registration.io.settings_file import read_settings
from cga_registration.io.trajectories import read_trajectory

NEAR = (0.5, 0.05)
"""Degrees and metres. The method may change, so poses need only agree within the scans' noise."""
BAGS = pytest.mark.needs("rosbags", "mcap", "matplotlib", "tqdm")


def assert_near(pose, other):
    assert np.less(pose_error(np.array(pose), np.array(other)), NEAR).all()


def test_its_settings_file_means_the_same(kept):
    values = yaml.safe_load((kept / "settings.yaml").read_text())["/**"]["ros__parameters"]
    settings = read_settings(kept / "settings.yaml")
    assert settings.config != Config()
    assert {n: getattr(settings.config, n, settings.node.get(n)) for n in values} == values


@pytest.mark.parametrize("flags", [(), ("--initial", "align.json")])
def test_align_agrees_with_its_result_and_takes_it_as_a_hint(kept, in_copy, flags):
    then, now = (
        json.loads((kept / "align.json").read_text()),
        json.loads(release_runs.align(*flags)),
    )
    assert_near(now["T_target_source"], then["T_target_source"])
    assert (now["status"], np.shape(now["covariance"])) == ("accepted", (6, 6))
    assert list(broken(promised(then), shape(now))) == []


def promised(result):
    """Of the timings only the total is: the stages are the method's own."""
    if "timings" in result:
        result = {**result, "timings": {"total": result["timings"]["total"]}}
    return shape(result)


@BAGS
def test_every_output_keeps_its_keys_and_columns(kept, in_copy):
    now = release_runs.results()
    for name in (name for name in now if name.endswith(".json")):
        then = json.loads((kept / name).read_text())
        assert list(broken(promised(then), shape(json.loads(now[name])), name)) == []
    for name in ("info_file.json", "info_bag.json"):
        then, facts = (
            json.loads(t, parse_float=rounded) for t in ((kept / name).read_text(), now[name])
        )
        assert list(broken(then, facts, name)) == []
    texts = ((kept / "frames.csv").read_text(), now["frames.csv"])
    for then, row in zip(*(csv.DictReader(text.splitlines()) for text in texts), strict=True):
        assert [column for column in then if then[column] and not row.get(column)] == []
        for column in ("index", "stamp", "time", "source", "frame_id", "status", "right"):
            assert row[column] == then[column]


def rounded(text):
    return round(float(text), 6)


@BAGS
def test_its_poses_serve_as_the_reference_and_are_found_again(kept, in_copy):
    summary = json.loads(release_runs.evaluate("now", reference="poses.tum")["summary.json"])
    then, now = read_trajectory(kept / "poses.tum"), read_trajectory("now/poses.tum")
    assert (
        summary["format_version"]
        == json.loads((kept / "summary.json").read_text())["format_version"]
    )
    assert summary["reference"]["successes"] == len(then.poses)
    np.testing.assert_array_equal(now.stamps, then.stamps)
    for pose, other in zip(now.poses, then.poses, strict=True):
        assert_near(pose, other)
