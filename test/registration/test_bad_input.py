"""Bad input names its cause. Sound input with no answer is rejected."""

import json

import numpy as np
import pytest

from cga_registration import Config, Model, register
from cga_registration.errors import CloudError, ConfigError

CLOUD = np.random.default_rng(0).normal(size=(300, 3))
STEPS = np.linspace(1, 2, 500)[:, None]


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.zeros((0, 3)), "0 usable points of 0"),
        (np.zeros((50, 3)), "0 usable points of 50"),
        (np.full((50, 3), np.nan), "0 usable points of 50"),
        (CLOUD[:2], "2 usable points"),
        (CLOUD.T, r"shape \(N, 3\), not \(3, 300\)"),
        (CLOUD.ravel(), "shape"),
        (CLOUD.astype(complex), "real numbers"),
        ("scan.pcd", "real numbers"),
        (None, "real numbers"),
    ],
)
def test_bad_clouds(points, cause):
    with pytest.raises(CloudError, match=f"source.*{cause}"):
        register(points, CLOUD)
    with pytest.raises(CloudError, match=f"target.*{cause}"):
        Model(points)


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (np.eye(3), "4x4"),
        (np.diag([2, 2, 2, 1]), "rigid"),
        (np.diag([1, 1, -1, 1]), "rigid"),
        (np.eye(4) * np.nan, "not finite"),
    ],
)
def test_bad_initial_poses(pose, cause):
    with pytest.raises(CloudError, match=cause):
        register(CLOUD, CLOUD, initial=pose)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"method": "icp"}, "one of auto, cga"),
        ({"voxel_size": -1}, "between"),
        ({"voxel_size": float("nan")}, "between"),
        ({"threads": 1.5}, "type int"),
        ({"min_range": 5, "max_range": 2}, "must exceed"),
        ({"voxelsize": 1}, "did you mean 'voxel_size'"),
    ],
)
def test_bad_settings(values, cause):
    with pytest.raises(ConfigError, match=cause):
        Config.from_mapping(values)


def test_limits_and_misuse(scan_pair):
    with pytest.raises(CloudError, match="max_cloud_points"):
        register(CLOUD, CLOUD, Config(max_cloud_points=100))
    with pytest.raises(ConfigError, match="must be a Config"):
        register(CLOUD, CLOUD, {"method": "cga"})
    with pytest.raises(ConfigError, match="voxel_size"):
        Model(CLOUD).register(CLOUD, config=Config(voxel_size=1))
    with pytest.raises(CloudError, match="million voxels"):
        register(*scan_pair[:2], Config(voxel_size=1e-6))


@pytest.mark.parametrize("method", ["auto", "cga", "vga", "regional"])
@pytest.mark.parametrize(
    "points",
    [
        np.ones((100, 3)),
        STEPS * (1, 2, 3),
        np.c_[np.cos(STEPS * 2 * np.pi), np.sin(STEPS * 2 * np.pi), STEPS * 0],
        np.c_[np.random.default_rng(1).uniform(size=(3000, 2)), np.ones(3000)],
        CLOUD[:3],
    ],
    ids=["point", "line", "circle", "plane", "three"],
)
def test_degenerate_clouds_get_a_finite_refusal(points, method):
    for source, target in ((points, points), (points, CLOUD), (CLOUD, points)):
        result = register(source, target, Config(method=method))
        assert not result.accepted
        assert np.isfinite(result.T_target_source).all()
        assert np.linalg.eigvalsh(result.covariance).min() > 0
        assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["reason"]


def test_missing_returns_are_dropped_and_counted(scan_pair, assert_found):
    source, target, truth = scan_pair
    padded = np.zeros((3 * len(source), 3), np.float32)
    padded[::3] = source
    padded[1::300], padded[2::300, 1] = np.nan, np.inf
    result = register(padded, target)
    assert_found(result, truth)
    assert (result.source_points, result.dropped_points) == (len(source), 2 * len(source))


@pytest.mark.parametrize(
    "convert",
    [np.asfortranarray, lambda p: p.astype(">f4"), lambda p: np.c_[p, p][:, :3], np.ndarray.tolist],
)
def test_any_layout_gives_the_same_pose(scan_pair, convert):
    source, target, _ = scan_pair
    expected = register(source, target).T_target_source
    np.testing.assert_allclose(register(convert(source), target).T_target_source, expected)
