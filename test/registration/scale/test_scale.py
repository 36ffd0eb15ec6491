"""Sources whose unit is unknown."""

import numpy as np
import pytest

from cga_registration import Config, Model, Tracker, register
from cga_registration.errors import ConfigError

SCALED = Config(estimate_scale=True)


@pytest.mark.parametrize(("method", "factor"), [("auto", 1e3), ("cga", 1e-3), ("vga", 7.3)])
def test_whole_clouds_give_the_scale_exactly(part, scrambled, assert_found, method, factor):
    target = part(20_000)
    source, truth = scrambled(target[::-1], np.eye(4))
    result = register(source / factor, target, Config(method=method, estimate_scale=True))
    assert_found(result, truth, 0.01, 1e-4)
    assert result.scale == pytest.approx(factor, rel=1e-9)


@pytest.mark.parametrize("factor", [1.1e-3, 640.0])
def test_scans_that_overlap_in_part(scan_pair, scrambled, assert_found, factor):
    source, truth = scrambled(scan_pair[0], scan_pair[2])
    result = register(source / factor, scan_pair[1], SCALED)
    assert_found(result, truth, 0.3, 0.2, source.mean(axis=0))
    assert result.scale == pytest.approx(factor, rel=0.005)


def corner(seed, size):
    """Three planes through a point, at angles that no turn exchanges."""
    rng, edges = np.random.default_rng(seed), np.array([[1, 0, 0], [0.5, 0.9, 0], [-0.5, 0.1, 0.9]])
    faces = [rng.uniform(0, size, (8000, 2)) @ edges[[k, k - 1]] for k in range(3)]
    return np.vstack(faces) + rng.normal(0, 0.002, (24_000, 3)) + 1


def test_a_corner_fits_at_any_size():
    assert register(corner(0, 1.5), corner(1, 2)).accepted
    for source in (corner(0, 1.5), corner(1, 2)):
        result = register(source * 30, corner(1, 2), SCALED)
        assert result.status == "ambiguous" and "any size" in result.reason


def test_a_stranger_does_not_win_by_shrinking(part):
    result = register(corner(0, 1)[::8], part(3000), SCALED)
    assert not result.accepted


def test_without_the_setting_a_wrong_scale_is_named(part, scan_pair):
    result = register(part(20_000) / 2.54, part(20_000))
    assert (result.status, result.scale) == ("rejected", 1) and "2.54 times" in result.reason
    assert "estimate_scale" in register(scan_pair[0] * 3.28, scan_pair[1]).reason


def test_a_tracker_refuses_the_setting(part):
    with pytest.raises(ConfigError, match="model_scale"):
        Tracker(Model(part(2000), SCALED)).update(part(2000), 0.0)
