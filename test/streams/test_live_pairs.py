import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration import Config
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, street
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import difference, inverse
from cga_registration.streams.live_pairs import LivePairs
from cga_registration.streams.mounting import MountingEstimator
from cga_registration.streams.pair_motion import Cloud, Motions, Twist

SCENE, LIDAR = street(5), Lidar(32, 360)
START = SCENE.route(1, seed=5).poses[0]
MOUNTING = pose_matrix([-1.0, 0.4, 0.2], Rotation.from_euler("xyz", [0, 0.1, 2.8]).as_quat())
LAG = 0.04


def rig(stamp, speed, scale=1.0):
    return START @ Twist(np.array([scale * speed, 0, 0, 0, 0, 0.2]), np.eye(6)).pose_after(stamp)


def drive(count, carried=(), speed=8.0, sweeps="", standing=False):
    """The results with their truths. The wheels of the `carried` frames overstate by 2%."""

    def pose(frame, stamp, scale=1.0):
        if frame == "target":
            return START if standing else rig(stamp, speed, scale)
        return rig(stamp, speed, scale) @ MOUNTING

    def cloud(frame, stamp):
        end = pose(frame, stamp + LIDAR.period) if sweeps == "skewed" else None
        sweep = SCENE.sweep(pose(frame, stamp), LIDAR, round(1000 * stamp), end)
        return Cloud(
            sweep.points[sweep.returned], stamp, sweep.times[sweep.returned] if sweeps else None
        )

    def odometry(frame, stamp):
        return pose(frame, stamp, 1.02) if frame in carried else None

    pairs, out = LivePairs(), []
    for stamp in np.arange(count) / 10:
        source, target = cloud("source", stamp + LAG), cloud("target", stamp)
        motions = Motions.between(odometry, ("source", "target"), source, target)
        result = pairs.register(source, target, Config(), motions)
        truth = inverse(pose("target", source.stamp)) @ pose("source", source.stamp)
        error = difference(result.T_target_source, truth)
        assert result.accepted and error @ np.linalg.solve(result.covariance, error) < 22.5
        out.append((result, truth))
    return out


def metres_off(results):
    return np.array([pose_error(result.T_target_source, truth)[1] for result, truth in results])


@pytest.mark.parametrize("carried", ["source", "target"])
def test_either_sensors_odometry_bridges_the_stamps_from_the_first_pair(carried):
    results = drive(2, [carried], speed=3.0)
    assert metres_off(results).max() < 0.02 and results[-1][0].covariance[0, 0] < 0.05**2


def test_without_odometry_the_covariance_covers_the_gap_until_the_clouds_bridge_it():
    off = metres_off(drive(4))
    assert off[:2] == pytest.approx(8 * LAG, abs=0.02) and off[2:].max() < 0.02


def test_a_target_that_stands_is_not_moved_along_with_the_source():
    assert metres_off(drive(4, ["source"], standing=True))[1:].max() < 0.03


@pytest.mark.parametrize("sweeps", ["skewed", "deskewed by the driver"])
def test_the_mounting_of_spinning_lidars_is_found_at_speed_on_wheels_that_overstate(sweeps):
    estimator = MountingEstimator("target", "source")
    for result, _ in drive(12, ["target"], sweeps=sweeps):
        estimator.add(result.T_target_source, result.covariance)
    found = estimator.estimate()
    assert (
        found.constant and np.less(pose_error(found.T_target_source, MOUNTING), (0.05, 0.005)).all()
    )


def test_the_real_pair_of_stacked_lidars(data):
    folder = data / "two_lidars"
    source, target = (Cloud(np.load(folder / f"{name}.npy")[:, :3], 0.0) for name in ("down", "up"))
    result = LivePairs().register(source, target, Config(), Motions())
    error = pose_error(result.T_target_source, np.loadtxt(folder / "T_up_down.txt"))
    assert result.accepted and np.less(error, (0.3, 0.12)).all()
