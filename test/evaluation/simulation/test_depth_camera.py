"""The depth camera's geometry, and its three kinds of error."""

import numpy as np
import pytest

from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation import DepthCamera
from cga_registration.evaluation.simulation.tabletop import rounded_solid


def wall(depth, **errors):
    camera = DepthCamera(160, 120, **{"noise": 0, "step": 0, "warp": 0, **errors})
    return camera.measure(np.full((120, 160), depth))[:, 2]


def test_noise_grows_with_the_square_of_the_depth():
    assert wall(2.0, noise=0.1).std() / wall(1.0, noise=0.1).std() == pytest.approx(4, rel=0.02)


def test_disparity_comes_in_steps():
    steps = np.diff(np.unique(575 * 0.075 / wall(1.0, noise=0.2, step=0.125)))
    assert np.median(steps) == pytest.approx(0.125)


def test_the_warp_is_smooth():
    depths = wall(1.0, warp=0.01).reshape(120, 160)
    assert 0 < np.abs(np.diff(depths)).max() < np.ptp(depths) / 30


def test_nearer_things_hide_and_shade_farther_ones():
    camera, poses = DepthCamera(160, 120, 150.0), np.tile(np.eye(4), (2, 1, 1))
    poses[:, 2, 3] = 0.5, 1.0
    meshes = rounded_solid([0.2] * 3, 1, 1), rounded_solid([3, 3, 0.02], 0.01, 0.01)
    depths, labels = camera.render(list(zip(meshes, poses, strict=True)))
    assert (labels[60, 80], labels[0, 0]) == (0, 1)
    np.testing.assert_allclose([depths[60, 80], depths[0, 0]], [0.4, 0.99], atol=1e-3)
    assert 0.9 * depths.size < len(camera.measure(depths)) < 0.98 * depths.size
    with pytest.raises(ConfigError, match="focal"):
        DepthCamera(focal=0)
