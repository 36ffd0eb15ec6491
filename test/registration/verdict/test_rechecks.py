"""A mirrored cloud and a false vertical are named, and a symmetric place keeps its poses."""

import numpy as np
import pytest

from cga_registration import Config, Model, register
from cga_registration.evaluation.simulation import DOME, Lidar, room, street
from cga_registration.registration.search.rechecks import MirrorTest
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.pair import Pair

FLIP = np.array([1, -1, 1])
LIDAR = Lidar(32, 512)


@pytest.fixture(scope="module")
def furnished():
    scene = room(5)
    return scene, Model(scene.map())


@pytest.mark.parametrize("upright", [True, False])
@pytest.mark.parametrize("mirror", [np.diag(FLIP), np.eye(3)[[1, 0, 2]]])
def test_a_left_handed_scan_is_refused_and_named(furnished, mirror, upright):
    scene, model = furnished
    pose = scene.random_poses(1, seed=1)[0]
    up = pose[2, :3] @ mirror if upright else None
    result = model.register(scene.scan(pose, LIDAR) @ mirror, up=up)
    assert result.status == "rejected" and result.reason.startswith("Mirrored cloud")


def test_a_mediocre_fit_that_has_no_rival_is_refused_if_the_mirror_image_is_better(monkeypatch):
    """The map has a place that is roughly the mirror image of the true one."""
    scene = street(3)
    pose, points = scene.route(1).poses[0], scene.map(0.3)
    arms = points - pose[:3, 3]
    changed = np.degrees(np.arctan2(arms[:, 1], arms[:, 0])) % 360 < 130
    twin = np.where(changed[:, None], points - 0.2 * arms * (1, 1, 0), points) * FLIP + (0, 300, 0)
    model, scan = Model(np.vstack([points, twin])), scene.scan(pose, LIDAR) * FLIP
    assert model.register(scan).reason.startswith("Mirrored cloud")
    monkeypatch.setattr(MirrorTest, "steps", lambda *_, **__: iter(()))
    assert model.register(scan).status != "rejected"


def test_a_symmetric_place_keeps_its_pose_where_its_own_half_is_badly_mapped(assert_found):
    scene = street(3)
    pose, points = scene.route(1).poses[0], scene.map()
    near = points[np.linalg.norm(points - pose[:3, 3], axis=1) < 25]
    model = Model(np.vstack([near, points * FLIP + (0, 300, 0)]))
    scan = scene.scan(pose, LIDAR)
    assert_found(model.register(scan, up=pose[2, :3]), pose, 0.5)


def test_a_good_fit_costs_no_search(furnished):
    scene, model = furnished
    pose = scene.random_poses(1, seed=2)[0]
    pair = Pair(Cloud(scene.scan(pose, DOME), "source"), model._target, Config())
    test = MirrorTest(pair, pair.weigh(pair.to_local(pose)), Config())
    assert list(test.steps()) == [] and test.reason == ""


def test_a_false_vertical_is_named(furnished):
    scene, model = furnished
    scan = scene.scan(scene.route(1).poses[0], LIDAR)
    result = model.register(scan, up=(1, 0, 1))
    assert result.status == "rejected"
    assert result.reason.startswith("Not upright: the pose that fits tilts the given vertical by 4")
    assert not register(room(6).map(0.1), scan, up=(1, 0, 1)).reason.startswith("Not upright")
