"""The filter's models, each alone: against exact motions, and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from cga_registration.errors import CloudError
from cga_registration.evaluation.simulation import HANDHELD, Imu, Trip, room
from cga_registration.odometry import drift
from cga_registration.odometry.height import Climb, InertialHeight
from cga_registration.odometry.imu import Samples
from cga_registration.odometry.inertial import at_body
from cga_registration.odometry.motion_models import ConstantVelocity, Strapdown, predicted
from cga_registration.odometry.state import (
    CLONE,
    DRIFT,
    GRAVITY,
    POSE,
    RATE,
    SIZE,
    TIME_OFFSET,
    TWIST,
    VELOCITY,
    WHEEL_SCALE,
    WHEEL_TURN,
    State,
    updated,
)
from cga_registration.odometry.wheels import WheelStep
from cga_registration.poses import cross_matrix, difference, displaced, inverse

EVERY = np.eye(SIZE)


def some_state(seed=0, time=1.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.02, SIZE)
    values[TWIST], values[GRAVITY] = rng.normal(0, 1, 6), (0.5, -0.3, -9.8)
    values[TIME_OFFSET] = 0.004
    pose, clone = (displaced(np.eye(4), rng.normal(0, 1, 6)) for _ in range(2))
    return State(time, pose, clone, values, np.eye(SIZE))


def derivative(function, step=1e-5):
    return np.transpose([(function(step * e) - function(-step * e)) / (2 * step) for e in EVERY])


def transition_error(model, state, time):
    mean = model.transition(state, time)
    exact = derivative(lambda e: model.transition(state.plus(e), time).state.minus(mean.state))
    return np.abs(mean.jacobian - exact), exact


@pytest.fixture(scope="module")
def swung():
    """Two seconds in the hand, with an exact IMU at the sensor."""
    return Trip.through(room(0), 20, HANDHELD, imu=Imu.ideal(1000.0, np.eye(4)))


def true_state(trip, time):
    values = np.zeros(SIZE)
    values[VELOCITY], values[GRAVITY] = trip.trajectory.velocity(time), (0, 0, -9.80665)
    return State(time, trip.trajectory(time), np.eye(4), values, np.zeros((SIZE, SIZE)))


@pytest.mark.parametrize("seconds", [0.1, -0.07])
def test_the_jacobian_of_constant_velocity(seconds):
    error, _ = transition_error(ConstantVelocity(1.0), some_state(), 1 + seconds)
    assert error.max() < 1e-4


@pytest.mark.parametrize("seconds", [0.1, 0.3, -0.07])
def test_the_jacobian_of_the_strapdown(swung, seconds):
    model, state = Strapdown(Samples(swung.samples)), some_state()
    error, exact = transition_error(model, state, 1 + seconds)
    assert np.delete(error, RATE, axis=0).max() < 2e-3
    assert np.abs(exact[:9, TIME_OFFSET]).max() > 0.1

    def own_rate(error):
        after = model.transition(state.plus(error), 1 + seconds).state
        return after.values[RATE] @ after.pose[:3, :3]

    # The rate's error is the gyroscope's own, and its slope is a mean over a twentieth of a second.
    step = model.transition(state, 1 + seconds)
    exact = step.state.pose[:3, :3] @ derivative(own_rate)
    np.testing.assert_allclose(step.jacobian[RATE, :TIME_OFFSET], exact[:, :TIME_OFFSET], atol=1e-6)
    slope = exact[:, TIME_OFFSET]
    assert np.linalg.norm(step.jacobian[RATE, TIME_OFFSET] - slope) < 0.35 * np.linalg.norm(slope)


def test_the_jacobian_of_the_wheels():
    state = some_state(1)
    motion = displaced(np.eye(4), np.array([0.8, 0.1, 0, 0, 0, 0.2]))
    mounting = displaced(np.eye(4), np.array([0.5, -1.0, 0.3, 0.2, 0, 1.0]))
    values = state.values.copy()
    values[WHEEL_SCALE], values[WHEEL_TURN] = 0.03, 0.0
    pose = state.clone @ motion @ inverse(mounting)
    state = replace(state, pose=pose, values=values)

    def linearised(at):
        return WheelStep(motion).linearised(at, at.pose @ mounting, at.time)

    exact = -derivative(lambda error: linearised(state.plus(error))[1])
    np.testing.assert_allclose(linearised(state)[0], exact, atol=1e-4)
    assert np.abs(exact[:, CLONE]).max() > 0.9


def test_the_jacobian_of_a_pose_at_a_nearby_time():
    state, model, mounting = (
        some_state(2),
        ConstantVelocity(1.0),
        displaced(np.eye(4), EVERY[0, :6]),
    )

    def pose(at):
        return model.transition(at, 0.998).state.pose @ mounting

    exact = derivative(lambda error: difference(pose(state.plus(error)), pose(state)))
    np.testing.assert_allclose(state.jacobian_at(pose(state), 0.998), exact, atol=5e-3)


def test_constant_velocity_is_the_exponential_of_a_twist():
    state, twist = some_state(3), np.zeros((4, 4))
    linear, angular = state.values[TWIST].reshape(2, 3) @ state.pose[:3, :3]
    twist[:3] = np.c_[cross_matrix(angular), linear]
    model = ConstantVelocity(1.0)
    after = model.transition(state, 1.7).state.pose
    np.testing.assert_allclose(after, state.pose @ expm(0.7 * twist), atol=1e-6)
    path = model.path(state, 0.05)
    exact = [state.pose @ expm(seconds * twist) for seconds in path.seconds]
    np.testing.assert_allclose(path.poses(state), exact, atol=1e-6)


@pytest.mark.parametrize("time", [1.5, 0.6])
def test_the_strapdown_follows_a_swung_sensor(swung, time):
    model = Strapdown(Samples(swung.samples))
    state = model.transition(true_state(swung, 1.0), time).state
    assert np.abs(difference(state.pose, swung.trajectory(time))).max() < 1e-3
    path = model.path(state, 0.05)
    np.testing.assert_allclose(path.poses(state), swung.trajectory(time + path.seconds), atol=2e-3)


def test_its_covariance_holds_its_errors(swung):
    model, squares = None, []
    for seed in range(30):
        imu = Imu(200.0, gyro_bias=0.0, accelerometer_bias=0.0, mounting=np.eye(4))
        model, start = (
            Strapdown(Samples(imu.measure(swung.trajectory, 2.0, seed))),
            true_state(swung, 0.5),
        )
        state = predicted(start, model.transition(start, 0.7))
        error = difference(swung.trajectory(0.7), state.pose)
        squares.append(error @ np.linalg.solve(state.covariance[POSE, POSE], error))
    assert 1 < np.mean(squares) < 9


def test_a_slow_or_shaken_imu_is_trusted_less(swung):
    rows = swung.samples
    shaken = rows + np.c_[0 * rows[:, 0], np.random.default_rng(0).normal(0, 1, (len(rows), 6))]
    calm, slow, rough = (Samples(it).noise(0.5, 1.5) for it in (rows, rows[::100], shaken))
    assert (slow > 30 * calm).all()
    np.testing.assert_allclose(rough, 1e-3, rtol=0.2)


def test_samples_are_sorted_and_cleaned(swung):
    rows = swung.samples[:50]
    broken = rows[:3] * [1, np.nan, 1, 1, 1, 1, 1], rows[3:4] + np.array([1e-4, 1e6, 0, 0, 0, 0, 0])
    samples = Samples().extended(rows[20:]).extended([]).extended(np.vstack([rows[::-1], *broken]))
    np.testing.assert_array_equal(samples.rows, rows)
    assert len(samples.extended(rows[:2] - 5 * EVERY[0, :7]).rows) == 2
    with pytest.raises(CloudError, match=r"\(M, 7\)"):
        samples.extended(rows[:, :6])


def test_a_gap_is_not_covered(swung):
    times = swung.samples[:, 0]
    samples = Samples(swung.samples[(times < 0.8) | (times > 1.2)])
    spans = (0.5, 0.75), (0.75, 0.9), (1.25, 2.1), (1.9, 2.3)
    assert [samples.cover(*span) for span in spans] == [True, False, True, False]


def test_a_change_of_body_keeps_the_motion():
    state, body = some_state(4), displaced(np.eye(4), np.array([1.2, 0.3, -0.8, 1.0, 0, 2.0]))
    model = ConstantVelocity(1.0)
    before, after = (
        model.transition(it, 1.3).state.pose for it in (state, at_body(state, np.eye(4), body))
    )
    np.testing.assert_allclose(after, before @ body, atol=1e-6)


def test_the_kalman_update_averages_two_equal_estimates():
    state = some_state(5)
    after = updated(state, EVERY[VELOCITY], np.array([2.0, 0, 0]), np.eye(3))
    np.testing.assert_allclose(after.minus(state), EVERY[VELOCITY.start], atol=1e-9)
    np.testing.assert_allclose(after.covariance[VELOCITY, VELOCITY], np.eye(3) / 2)


def test_a_steady_error_drifts_in_proportion_to_the_time():
    model, total = ConstantVelocity(0.0), 0.0
    state = State(0.0, np.eye(4), np.eye(4), np.zeros(SIZE), np.zeros((SIZE, SIZE)))
    state = state.with_prior(VELOCITY, 0.0, 0.1)
    for k in range(1, 51):
        state = predicted(state, model.transition(state, 0.1 * k))
        state, gained = drift.released(state, EVERY[:1, :6], 10.0)
        total += gained[0, 0]
    assert total == pytest.approx((0.1 * 5) ** 2)
    assert state.covariance[0, 0] == pytest.approx(0, abs=1e-12)
    assert state.covariance[DRIFT, DRIFT][0, 0] == pytest.approx(total)


def test_the_accelerometer_alone_measures_a_ride():
    rng, height, rise, variance = np.random.default_rng(0), InertialHeight(), 0.0, 0.0
    pushes = [0.0] * 120 + [1.0] * 10 + [0.0] * 50 + [-1.0] * 10 + [0.0] * 10
    for k, push in enumerate(pushes):
        force = 9.9 + push + rng.normal(0, 0.01)
        gained, grown = height.update(Climb(0.1, force * 0.1, force * 0.005, 1e-5, 0.0), k < 100)
        rise, variance = rise + gained, variance + grown
    assert abs(rise - 6) < 3 * variance**0.5 < 1
    assert height.update(Climb(0.1, 0.99, 0.0495, 1e-5, 0.0), aided=True) == (0.0, 0.0)
