"""Gaits, the IMU and swept scans agree with one another and with the true trajectory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from cga_registration import RegistrationError
from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation import GAITS, Imu, Lidar, Route, Trajectory, Trip
from cga_registration.poses import moved

G = 9.80665
LIDAR = Lidar(16, 256, noise=0.0, dropout=0.0)
ROOM = simulation.room(3)


def test_an_imu_on_a_turntable_feels_the_turn_and_the_centripetal_force():
    stamps = np.linspace(-1, 3, 401)
    poses = np.tile(np.eye(4), (len(stamps), 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(np.outer(stamps, [0, 0, 3])).as_matrix()
    upside_down = np.array([[1.0, 0, 0, 1.5], [0, -1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1]])
    samples = Imu.ideal(1000, upside_down).measure(Trajectory(Route(stamps, poses)), 2.0)
    assert np.allclose(samples[:, 0], np.arange(2001) / 1000)
    assert np.allclose(samples[:, 1:], [0, 0, -3, -1.5 * 3**2, 0, -G], atol=0.005)


@pytest.mark.parametrize("gait", GAITS)
def test_an_ideal_imu_integrates_to_the_trajectory(gait):
    trip = Trip.through(ROOM, 30, GAITS[gait], LIDAR, Imu.ideal(1000), rest=0.5)
    true = trip.trajectory(trip.samples[:, 0]) @ trip.imu.mounting
    rates, turns = trip.samples[:, 1:4], [true[0, :3, :3]]
    for step in Rotation.from_rotvec((rates[1:] + rates[:-1]) / 2000).as_matrix():
        turns.append(turns[-1] @ step)
    accelerations = np.einsum("nij,nj->ni", turns, trip.samples[:, 4:]) - [0, 0, G]
    places = true[0, :3, 3] + accelerations.cumsum(axis=0).cumsum(axis=0) / 1000**2
    assert np.allclose(true[:450], true[0], atol=1e-6)
    assert np.linalg.norm((true[-1] - true[0])[:3, 3]) > 1
    assert np.allclose(turns, true[:, :3, :3], atol=2e-4)
    assert np.allclose(places, true[:, :3, 3], atol=0.005)


@pytest.mark.parametrize(
    ("gait", "degrees", "jolt"),
    [
        ("weaving", (60, 130), (0, 0.3)),
        ("trotting", (80, 170), (0.7, 1.6)),
        ("handheld", (170, 280), (0.3, 1)),
    ],
)
def test_each_gait_is_as_rough_as_it_says(gait, degrees, jolt):
    samples = Trip.through(ROOM, 200, GAITS[gait], imu=Imu.ideal(mounting=np.eye(4))).samples
    assert degrees[0] < np.degrees(np.linalg.norm(samples[:, 1:4], axis=1).max()) < degrees[1]
    assert jolt[0] < np.abs(np.linalg.norm(samples[:, 4:], axis=1) / G - 1).max() < jolt[1]


def test_noise_biases_and_delay_are_as_set():
    trip = Trip.through(ROOM, 100, simulation.TROTTING, imu=Imu(400, delay=0.02), seed=5)
    ideal = replace(trip, imu=Imu.ideal(400)).samples
    biases = trip.imu.biases(len(ideal), 5)
    noise = (trip.samples[8:, 1:] - biases[8:]) - ideal[:-8, 1:]
    assert noise.std(axis=0) == pytest.approx([0.006] * 3 + [0.08] * 3, rel=0.05)
    assert (np.abs(noise.mean(axis=0)) < noise.std(axis=0) / 15).all()
    assert np.diff(biases, axis=0).std(axis=0) == pytest.approx([5e-6] * 3 + [5e-5] * 3, rel=0.05)
    starts = np.array([trip.imu.biases(1, seed)[0] for seed in range(400)])
    assert starts.std(axis=0) == pytest.approx([0.003] * 3 + [0.04] * 3, rel=0.15)


@pytest.mark.parametrize("pattern", ["rings", "random"])
def test_each_point_lies_on_the_scene_from_the_pose_at_its_own_time(pattern):
    trip = Trip.through(ROOM, 5, simulation.HANDHELD, replace(LIDAR, pattern=pattern))
    scan, surfaces = trip.scan(3), cKDTree(ROOM.map())

    def on_scene(points):
        return (surfaces.query(points)[0] < 0.06).mean()

    poses = trip.trajectory(scan.stamp + scan.times.astype(float))
    assert on_scene(np.einsum("nij,nj->ni", poses[:, :3, :3], scan.points) + poses[:, :3, 3]) > 0.97
    assert on_scene(moved(scan.pose, scan.points)) < 0.7
    assert on_scene(moved(scan.pose, trip.scan(3, skew=False).points)) > 0.97


@pytest.mark.parametrize("rate", [7, 10, 125, 200])
def test_scans_bring_each_sample_once_and_enough_to_cover_their_sweep(rate):
    trip = Trip.through(ROOM, 6, simulation.TROTTING, Lidar(1, 8), Imu(rate))
    given = np.empty((0, 7))
    for scan in trip:
        given = np.vstack([given, scan.imu])
        assert -1e-9 < given[-1, 0] - (scan.stamp + 0.1) < 1 / rate
    assert np.array_equal(given, trip.samples)


def test_bad_input_is_named():
    with pytest.raises(RegistrationError, match="mounting must be rigid"):
        Imu(mounting=2 * np.eye(4))
    with pytest.raises(RegistrationError, match="rest must be between"):
        Trip.through(ROOM, 5, rest=-1)
    with pytest.raises(RegistrationError, match="two or more poses"):
        Trajectory(ROOM.route(1))
