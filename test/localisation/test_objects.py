"""A whole object is tracked as well as it is registered alone, by the method that was asked for."""

import numpy as np
import pytest

from cga_registration import Config, Model, Tracker
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import displaced, inverse, moved


@pytest.mark.parametrize("method", ["cga", "vga", "auto"])
@pytest.mark.parametrize("sigma", [0.0005, 0.004])
def test_tracking_loses_nothing_on_a_noisy_object(part, method, sigma):
    rng, points = np.random.default_rng(1), part(20_000)
    config = Config(method=method, source_sigma=sigma, target_sigma=sigma)
    model = Model(points + rng.normal(0, sigma, points.shape), config)
    tracker, truth, errors = Tracker(model), random_pose(rng, 0.3), []
    for k in range(4):
        truth = displaced(truth, rng.normal(0, [0.002] * 3 + [0.02] * 3))
        scan = moved(inverse(truth), points + rng.normal(0, sigma, points.shape))
        tracked, alone = tracker.update(scan, k / 10), model.register(scan)
        assert tracked.accepted, tracked.reason
        assert method == "auto" or tracked.method == method
        errors.append([pose_error(it.T_target_source, truth)[0] for it in (tracked, alone)])
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 1.1 * theirs + 0.005
    np.testing.assert_array_equal(tracker.predict(1.0), tracked.T_target_source)
