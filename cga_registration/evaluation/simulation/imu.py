"""An IMU that is fixed to a moving sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.floors import UP
from cga_registration.evaluation.simulation.trajectory import Trajectory
from cga_registration.poses import turns_of
from cga_registration.registration.inputs import checked_pose
from cga_registration.setting import check_settings, setting

GRAVITY = 9.80665
"""m/s²."""
T_SENSOR_IMU = np.array([[0.0, -1, 0, 0.1], [1, 0, 0, -0.05], [0, 0, 1, -0.15], [0, 0, 0, 1]])
"""Turned and 19 cm away, so that a reader has to heed its frame and its lever arm."""


@dataclass(frozen=True, eq=False)
class Imu:
    """The defaults are those of a cheap MEMS unit on a vibrating robot."""

    rate: float = setting(200.0, "Samples a second.", limits=(0.1, 10_000))
    gyro_noise: float = setting(3e-4, "White noise, in rad/s/√Hz.", limits=(0, 1))
    accelerometer_noise: float = setting(4e-3, "White noise, in m/s²/√Hz.", limits=(0, 10))
    gyro_bias: float = setting(0.003, "Standard deviation at the start, in rad/s.", limits=(0, 1))
    accelerometer_bias: float = setting(
        0.04, "Standard deviation at the start, in m/s².", limits=(0, 10)
    )
    gyro_walk: float = setting(1e-4, "Random walk of the bias, in rad/s/√s.", limits=(0, 1))
    accelerometer_walk: float = setting(
        1e-3, "Random walk of the bias, in m/s²/√s.", limits=(0, 10)
    )
    delay: float = setting(0.0, "Seconds by which its stamps are late.", limits=(-0.5, 0.5))
    mounting: Array = field(default_factory=T_SENSOR_IMU.copy)
    """4x4 T_sensor_imu."""

    def __post_init__(self) -> None:
        check_settings(self)
        object.__setattr__(self, "mounting", checked_pose(self.mounting, "the IMU's mounting"))

    @classmethod
    def ideal(cls, rate: float = 200.0, mounting: Array = T_SENSOR_IMU) -> Imu:
        """One with no noise and no bias."""
        return cls(rate, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, mounting=mounting)

    @property
    def sample_noise(self) -> Array:
        """(6,) standard deviations of one sample's rates and specific forces."""
        return np.repeat([self.gyro_noise, self.accelerometer_noise], 3) * math.sqrt(self.rate)

    def biases(self, count: int, seed: int = 0) -> Array:
        """(count, 6): the true biases in the first samples of `measure`."""
        steps = np.random.default_rng([seed, 7]).standard_normal((count, 6))
        steps[:1] *= np.repeat([self.gyro_bias, self.accelerometer_bias], 3)
        steps[1:] *= np.repeat([self.gyro_walk, self.accelerometer_walk], 3) / math.sqrt(self.rate)
        return np.cumsum(steps, axis=0)

    def measure(self, trajectory: Trajectory, seconds: float, seed: int = 0) -> Array:
        """(M, 7) rows of stamp, rad/s and specific force in m/s², stamped from 0 to `seconds`.

        Each is the mean over about one period round its time, as after an anti-aliasing filter.
        """
        stamps = np.arange(math.ceil(seconds * self.rate - 1e-6) + 1) / self.rate
        half = 0.5 / self.rate
        before, now, after = (
            trajectory(stamps - self.delay + step) @ self.mounting for step in (-half, 0, half)
        )
        rates = turns_of(before[:, :3, :3].transpose(0, 2, 1) @ after[:, :3, :3]) * self.rate
        accelerations = (before - 2 * now + after)[:, :3, 3] / half**2
        forces = np.einsum("nji,nj->ni", now[:, :3, :3], accelerations + GRAVITY * UP)
        noise = np.random.default_rng([seed, 5]).normal(0, self.sample_noise, (len(stamps), 6))
        values = np.hstack([rates, forces]) + self.biases(len(stamps), seed) + noise
        return np.column_stack([stamps, values])
