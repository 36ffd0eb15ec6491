import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import pose_error, random_pose, rre


@pytest.mark.parametrize("degrees", [0.0, 1e-9, 0.3, 90.0, 179.9, 180.0])
def test_rotation_error_is_the_angle_between_the_poses(degrees):
    true, turn = random_pose(np.random.default_rng(0)), np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(np.radians(degrees) * np.array([0.6, 0, 0.8])).as_matrix()
    assert rre(true @ turn, true) == pytest.approx(degrees, rel=1e-4, abs=1e-13)


def test_translation_error_is_measured_where_asked():
    half_turn = np.diag([-1.0, -1.0, 1.0, 1.0])
    assert pose_error(half_turn, np.eye(4)) == (180.0, 0.0)
    assert pose_error(half_turn, np.eye(4), at=(3, 4, 7)) == (180.0, 10.0)
