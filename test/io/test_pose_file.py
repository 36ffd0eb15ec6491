import json
import os

import numpy as np
import pytest

from cga_registration.errors import FormatError
from cga_registration.evaluation.metrics import random_pose
from cga_registration.io.pose_file import SavedPose, read_pose_file, write_pose_file

SAVED = SavedPose(
    "map",
    "base_é",
    random_pose(np.random.default_rng(0), 5e6),
    np.diag(np.arange(1.0, 7)),
    1234,
    np.ones(3),
)
VERSION_1 = {
    "format": "cga_registration pose",
    "format_version": 1,
    "pose": {
        "frame": "map",
        "child_frame": "base_link",
        "position": [1, 2, 3],
        "orientation_xyzw": [0, 0, 1, 0],
        "covariance": np.eye(6).tolist(),
        "map_points": 10,
        "map_centre": [0, 0, 0],
    },
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pose.json"


def test_a_pose_comes_back_and_so_does_the_lack_of_one(path):
    assert read_pose_file(path) is None
    write_pose_file(path, SAVED)
    read = read_pose_file(path)
    assert (read.frame, read.child_frame, read.map_points) == ("map", "base_é", 1234)
    assert np.allclose(read.pose, SAVED.pose, rtol=0, atol=1e-9)
    assert np.array_equal(read.covariance, SAVED.covariance)
    write_pose_file(path, None)
    assert read_pose_file(path) is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read_as_an_editor_may_save_it(path, encoding):
    path.write_bytes(json.dumps(VERSION_1, indent=2).replace("\n", "\r\n").encode(encoding))
    assert np.allclose(read_pose_file(path).pose[:3], np.c_[np.diag([-1, -1, 1]), [1, 2, 3]])


def test_a_write_that_fails_leaves_the_last_pose(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_pose_file(path, SAVED)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FormatError, match="No space"):
        write_pose_file(path, None)
    assert read_pose_file(path).map_points == 1234 and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('_version": 1', '_version": 2', "format_version is 2"),
        ("cga_registration pose", "other", "no saved pose"),
        ("[1, 2, 3]", "[1, NaN, 3]", "position"),
        ("[0, 0, 1, 0]", "[0, 0, 0, 0]", "orientation"),
        ("[[1.0", "[[-1.0", "covariance"),
    ],
)
def test_a_fault_is_named(path, old, new, cause):
    path.write_text(json.dumps(VERSION_1).replace(old, new))
    with pytest.raises(FormatError, match=f"pose.json.*{cause}"):
        read_pose_file(path)


def test_mutated_files_give_a_pose_or_a_clear_error(path, mutations):
    for mutant in mutations(json.dumps(VERSION_1).encode(), 200):
        path.write_bytes(mutant)
        try:
            saved = read_pose_file(path)
        except FormatError as error:
            assert "\n" not in str(error)
        else:
            assert saved is None or np.isfinite(saved.pose).all()
