import re
import shlex

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import displaced
from cga_registration.streams.mounting import KEPT, MountingEstimator

SIGMAS = np.array([0.01] * 3 + [0.001] * 3)


def fused(truths, sigmas=SIGMAS, source="rear"):
    rng, estimator = np.random.default_rng(0), MountingEstimator("front", source)
    for truth, sigma in zip(truths, np.broadcast_to(sigmas, (len(truths), 6)), strict=True):
        estimator.add(displaced(truth, rng.normal(0, sigma)), np.diag(sigma**2))
    return estimator.estimate()


@pytest.fixture
def truth():
    return pose_matrix([-1.2, 0.3, 0.2], [0, 0, 1, 0])  # a half turn, where angles wrap


def test_it_averages_the_noise_out_and_reports_it_as_the_spread(truth):
    found = fused([truth] * 400)
    assert np.less(pose_error(found.T_target_source, truth), (0.012, 0.002)).all()
    assert found.constant and found.pairs == 400
    assert found.spread_m == pytest.approx(0.01 * 3**0.5, rel=0.1)
    assert found.spread_deg == pytest.approx(np.degrees(0.001 * 3**0.5), rel=0.1)


def test_wild_and_vague_pairs_do_not_move_it(truth):
    truths, sigmas = [truth] * 200, np.tile(SIGMAS, (200, 1))
    for k in range(0, 200, 20):
        truths[k] = random_pose(np.random.default_rng(k), 5)
        truths[k + 1], sigmas[k + 1, 0] = displaced(truth, np.eye(6)[0] * 0.3), 0.4
    found = fused(truths[:-20] + truths[-10:], sigmas[:190])
    assert np.less(pose_error(found.T_target_source, truth), (0.02, 0.003)).all()
    assert found.constant and found.spread_m < 0.025


@pytest.mark.parametrize(
    "turns",
    [np.linspace(0, 0.05, 300), np.repeat([0, 0.02], 150), np.repeat([0, 0.02], [288, 12])],
    ids=["hinge", "knock", "late knock"],
)
def test_a_mounting_that_changes_is_not_offered(truth, turns):
    found = fused([displaced(truth, np.eye(6)[4] * turn) for turn in turns])
    assert not found.constant and "not constant" in found.sentence()
    assert found.as_dict()["urdf_origin"] is None


def test_a_long_run_keeps_its_beginning(truth):
    found = fused([displaced(truth, np.eye(6)[0])] * 200 + [truth] * (2 * KEPT))
    assert found.pairs == 200 + 2 * KEPT and not found.constant


@pytest.mark.parametrize("rpy", [(0.3, -0.4, 2.9), (np.pi, 0, -0.2), (0.5, np.pi / 2, 0.2)])
def test_both_lines_give_the_transform_back(rpy):
    truth = pose_matrix([1.5, -0.25, 0], Rotation.from_euler("xyz", rpy).as_quat())
    estimator = MountingEstimator("front", "my rear; lidar")
    estimator.add(truth, np.diag(SIGMAS**2))
    found = estimator.estimate()
    xyz, angles = (np.array(t.split(), float) for t in re.findall('"(.+?)"', found.urdf_origin))
    assert np.allclose(
        pose_matrix(xyz, Rotation.from_euler("xyz", angles).as_quat()), truth, atol=1e-5
    )
    words = shlex.split(found.static_transform_publisher)
    flags = dict(zip(words[4::2], words[5::2], strict=True))
    values = [float(flags[f"--{name}"]) for name in ("x", "y", "z", "qx", "qy", "qz", "qw")]
    assert np.allclose(pose_matrix(values[:3], values[3:]), truth, atol=1e-5)
    assert (flags["--frame-id"], flags["--child-frame-id"]) == ("front", "my rear; lidar")
