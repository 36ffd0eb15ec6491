import numpy as np
import pytest

from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation import Drift, Route, drifting_odometry, noisy_up

NONE = dict.fromkeys(
    ["scale_error", "heading_bias", "travel_noise", "heading_noise", "tilt_noise"], 0
)


def straight(seed=0, **errors):
    """The odometry of 100 m along x, in 10 s."""
    poses = np.tile(np.eye(4), (101, 1, 1))
    poses[:, 0, 3] = np.arange(101)
    return drifting_odometry(Route(np.arange(101) / 10, poses), Drift(**NONE | errors), seed)


def test_without_errors_it_is_the_route_in_a_level_frame_at_the_start():
    route = simulation.hilly_street(0, 80).route(100)
    odometry = drifting_odometry(route, Drift(**NONE))
    T_world_odom = route.poses @ np.linalg.inv(odometry)
    assert np.allclose(T_world_odom, T_world_odom[0])
    assert np.allclose(T_world_odom[0, :3, 2], [0, 0, 1])
    assert np.allclose(odometry[0, :3, 3], 0)


def test_each_error_is_as_large_as_asked():
    assert straight(scale_error=0.02)[-1, 0, 3] == pytest.approx(102)
    assert straight(heading_bias=0.3)[-1, 1, 0] == pytest.approx(np.sin(np.radians(30)))
    ends = np.array([straight(seed, travel_noise=0.01)[-1, :3, 3] for seed in range(40)])
    assert (ends - [100, 0, 0]).std() == pytest.approx(0.1, rel=0.2)
    turns = np.diff(np.arcsin(straight(heading_noise=0.2)[:, 1, 0]))
    assert np.degrees(turns).std() == pytest.approx(0.2, rel=0.2)


def test_a_slip_and_a_reset_come_when_asked():
    extra = straight(slip=3, slip_at=2, slip_time=1)[:, 0, 3] - np.arange(101)
    assert extra[[20, 25, 30, 100]] == pytest.approx([0, 1.5, 3, 3])
    assert straight(reset_at=4)[[39, 40, 100], 0, 3] == pytest.approx([39, 0, 60])


def test_a_standing_robot_does_not_drift():
    route = Route(np.arange(9.0), np.tile(np.eye(4), (9, 1, 1)))
    assert np.allclose(drifting_odometry(route), np.eye(4))


def test_the_vertical_is_as_far_off_as_asked():
    poses = simulation.hilly_street(0, 80).random_poses(1000)
    up = np.einsum("nij,nj->ni", poses[:, :3, :3], noisy_up(poses, 2.0))
    assert np.sqrt(np.mean(np.degrees(np.arccos(up[:, 2])) ** 2)) == pytest.approx(2.0, rel=0.06)
    assert np.allclose(noisy_up(poses[0], 0.0), poses[0, 2, :3])
