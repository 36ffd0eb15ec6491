"""A seeded mix of odd inputs. Nothing but a RegistrationError may come of it, and it recovers."""

import warnings

import numpy as np
import pytest

from cga_registration import Config, Model, Odometry, RegistrationError, Tracker
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import Lidar, room


@pytest.fixture(scope="module")
def standing():
    scene = room(1)
    pose = scene.route(1, seed=0).poses[0]
    return Model(scene.map(0.1)), pose, scene.scan(pose, Lidar(16, 300, -20, 20))


def some_cloud(rng, scan):
    odd = (scan[:3], scan[:60], scan * [1, 1, 0], scan * 1e3, scan / 100, scan + 1e6, scan * np.nan)
    odd += (
        rng.normal(size=(500, 3)),
        scan[scan[:, 2] < -0.5],
        scan[:, [1, 2, 0]],
        scan[:, :1] * [1, 1, 1],
    )
    return scan if rng.random() < 0.6 else odd[rng.integers(len(odd))]


def some_covariance(rng):
    variances = rng.choice([0.0, 1e-12, 0.01, 100.0, 1e18, np.inf], 6)
    return None if rng.random() < 0.2 else np.diag(variances)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_breaks_it_for_good(standing, marks, seed):
    (model, pose, scan), rng, stamp = standing, np.random.default_rng(seed), 1.7e9 * (seed % 2)
    config = Config(accumulate=1 + (seed % 4 == 3))
    tracker, alone = Tracker(model, config), Odometry()
    for _ in range(40):
        stamp += rng.choice(
            [0.1, 0.1, 0.1, 0.0, 1e-9, -0.05, 0.21, -3.0, 1e5],
            p=[0.27] * 3 + [0.04] * 4 + [0.015] * 2,
        )
        cloud, aids = some_cloud(rng, scan), {}
        if rng.random() < 0.5:
            rows = np.c_[
                stamp + rng.uniform(-0.2, 0.1, 20),
                rng.normal(0, rng.choice([0, 0.01, 30]), (20, 6)),
            ]
            for each in (tracker, alone):
                each.add_imu(
                    rows[: rng.integers(21)], random_pose(rng, 1) if rng.random() < 0.2 else None
                )
        if rng.random() < 0.15:
            given = pose if rng.random() < 0.5 else random_pose(rng, 1e4)
            rng.choice([tracker.hint, tracker.observe])(given, some_covariance(rng))
        if rng.random() < 0.6:
            aids["odometry"] = np.eye(4) if rng.random() < 0.8 else random_pose(rng, 1e5)
        if rng.random() < 0.1:
            aids["mounting"] = random_pose(rng, 2)
        times = (
            rng.uniform(-1, 1, len(cloud)) * rng.choice([0, 0.05, 1.9])
            if rng.random() < 0.4
            else None
        )
        for each in (tracker, alone):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)
                    result = each.update(cloud, stamp, times, **aids)
            except RegistrationError:
                continue
            assert np.isfinite(result.T_target_source).all()
            assert np.isfinite(result.covariance).all()
            assert (
                each.predictor is None or np.isfinite(each.predictor.at(stamp + 0.1).odometry).all()
            )
    results = [tracker.update(scan, stamp + 1 + k / 2) for k in range(8)]
    assert marks(results[-1:], [pose]) == "."
