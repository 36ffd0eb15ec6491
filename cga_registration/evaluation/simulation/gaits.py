"""How legs or a hand shake a sensor on its way along a route."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.trajectory import Trajectory, as_poses, as_rows
from cga_registration.poses import rotations_of

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
KNOT_RATE = 200.0
"""Hz. The spline has 15 knots to a period of the fastest oscillation."""
ROUTE_RATE, SMOOTHING = 20.0, 0.15
"""Hz at which a route is sampled, and seconds over which its kinks are smoothed."""
SETTING_OFF = 1.0
"""Seconds from rest to the full speed and the full oscillation."""
IRREGULARITY = 0.1
"""Share by which the pace varies, so that no motion is exactly periodic."""


@dataclass(frozen=True)
class Oscillation:
    """A sine along or about one of `AXES`. The amplitude is in metres or degrees."""

    axis: str
    amplitude: float
    hertz: float


@dataclass(frozen=True)
class Gait:
    """Oscillations of a body whose centre is `pivot` metres below the sensor."""

    oscillations: tuple[Oscillation, ...] = ()
    pivot: float = 0.0
    speed: float | None = None
    """Usual top speed in m/s. None is that of the scene."""

    def offsets(self, times: Array, strength: Array, rng: np.random.Generator) -> Array:
        """(N, 4, 4) poses of the shaken sensor in the frame of the steady one."""
        slow = 2 * np.pi * rng.uniform(0.1, 0.2)
        pace = times + IRREGULARITY / slow * np.sin(slow * times + rng.uniform(0, 2 * np.pi))
        values = np.zeros((len(times), len(AXES)))
        for each in self.oscillations:
            wave = np.sin(2 * np.pi * (each.hertz * pace + rng.random()))
            values[:, AXES.index(each.axis)] += each.amplitude * strength * wave
        tilts, yaws = (np.radians(values[:, 3:]) * mask for mask in ([1, 1, 0], [0, 0, 1]))
        poses = np.tile(np.eye(4), (len(times), 1, 1))
        poses[:, :3, :3] = rotations_of(yaws) @ rotations_of(tilts)
        poses[:, :3, 3] = values[:, :3] + self.pivot * (poses[:, :3, 2] - [0, 0, 1])
        return poses


def _oscillations(**axes: dict[float, float]) -> tuple[Oscillation, ...]:
    """From the amplitude at each frequency, for each axis."""
    return tuple(
        Oscillation(axis, amplitude, hertz)
        for axis, waves in axes.items()
        for hertz, amplitude in waves.items()
    )


WHEELED = Gait()
"""The route as it is."""
WEAVING = Gait(_oscillations(yaw={0.27: 35.0, 0.6: 5.0}))
"""A wheeled robot that turns to and fro at up to 80°/s."""
TROTTING = Gait(
    _oscillations(
        x={4.4: 0.003},
        y={2.2: 0.008},
        z={4.4: 0.008, 8.8: 0.001, 13.2: 0.0002},
        roll={2.2: 3.5, 6.6: 0.3},
        pitch={1.3: 2.0, 4.4: 1.5, 8.8: 0.2},
        yaw={0.3: 20.0, 2.2: 1.5},
    ),
    pivot=0.2,
    speed=1.2,
)
"""A quadruped at 2.2 strides a second. Two footfalls to a stride give jolts of about 1 g."""
HANDHELD = Gait(
    _oscillations(
        x={0.45: 0.06, 1.8: 0.01},
        y={0.35: 0.1, 0.9: 0.03},
        z={0.25: 0.08, 1.8: 0.025},
        roll={0.33: 9.0, 0.9: 6.0, 8.0: 0.05},
        pitch={0.41: 14.0, 1.8: 2.0, 9.0: 0.05},
        yaw={0.19: 30.0, 0.55: 40.0, 1.1: 3.0},
    ),
    pivot=0.15,
    speed=1.2,
)
"""A scanner that a walker swings at up to 200°/s."""
GAITS = {"wheeled": WHEELED, "weaving": WEAVING, "trotting": TROTTING, "handheld": HANDHELD}


def travel(
    scene: Scene,
    gait: Gait,
    seconds: float,
    *,
    speed: float | None = None,
    rest: float = 0.0,
    seed: int = 0,
    storey: int | None = None,
) -> Trajectory:
    """A route through a scene in a gait. It stands for `rest` seconds, or with 0 is under way."""
    from scipy.ndimage import gaussian_filter1d

    margin = 1.0  # seconds at each end, which the smoothing and the splines spoil
    count = math.ceil((seconds + 3 * margin) * ROUTE_RATE)
    route = scene.route(count, gait.speed if speed is None else speed, ROUTE_RATE, seed, storey)
    rows = gaussian_filter1d(as_rows(route.poses), SMOOTHING * ROUTE_RATE, axis=0, mode="nearest")
    steady = Trajectory(Route(route.stamps - margin, as_poses(rows)))

    times = np.arange(-margin, seconds + margin, 1 / KNOT_RATE)
    strength, progress = np.ones_like(times), times
    if rest:
        share = np.clip((times - rest) / SETTING_OFF, 0, 1)
        strength = share**3 * (10 - 15 * share + 6 * share**2)  # no step in the acceleration
        progress = np.cumsum(strength) / KNOT_RATE
    offsets = gait.offsets(times, strength, np.random.default_rng([seed, 6]))
    return Trajectory(Route(times, steady(progress) @ offsets))
