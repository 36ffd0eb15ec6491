"""Where a sensor can be in a scene, and smooth drives through it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array

ACCELERATION = 3.0
"""Most m/s², along or across the path: brisk town driving."""
TURN_RATE = 0.8
"""Most rad/s."""
SWAY = np.radians(0.5)
"""Amplitude of the roll and of the pitch along a drive."""
TILT = np.radians(2.0)
"""Standard deviation of the roll and of the pitch of a random pose."""


@dataclass(frozen=True, eq=False)
class Route:
    """Sensor poses in time."""

    stamps: Array
    """(N,) seconds from 0."""
    poses: Array
    """(N, 4, 4) T_world_sensor."""


@dataclass(frozen=True)
class Ways:
    """A grid of free lanes, along the lines x = xs[i] and y = ys[j], and who travels on it."""

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    half_width: float
    """Metres of free ground on each side of a lane."""
    corner: float
    """Metres over which a corner is rounded."""
    height: float
    """Of the sensor, in metres."""
    speed: float
    """Usual cruising speed in m/s."""

    def scatter(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 4, 4) poses anywhere on the lanes, with any heading and a slight tilt."""
        xs, ys = np.array(self.xs), np.array(self.ys)
        places = rng.uniform([xs[0], ys[0]], [xs[-1], ys[-1]], (count, 2))
        along_x, along_y = np.ptp(xs) * len(ys), np.ptp(ys) * len(xs)
        eastward = rng.random(count) < along_x / (along_x + along_y)
        aside = rng.uniform(-self.half_width, self.half_width, count)
        places[eastward, 1] = (rng.choice(ys, count) + aside)[eastward]
        places[~eastward, 0] = (rng.choice(xs, count) + aside)[~eastward]
        yaws = rng.uniform(-np.pi, np.pi, count)
        return level_poses(places, self.height, yaws, rng.normal(0, TILT, (count, 2)))

    def drive(self, stamps: Array, speed: float, rng: np.random.Generator) -> Array:
        """Poses at `stamps` along a random walk that slows down for its corners."""
        from scipy.interpolate import CubicSpline

        sway = swaying(stamps, rng)
        # Rounding shortens a path, though never by half.
        path = self._path(2 * speed * stamps[-1] + 8 * self.corner, rng)
        motion = CubicSpline(arrivals(path, speed), path)
        velocity = motion(stamps, 1)
        yaws = np.arctan2(velocity[:, 1], velocity[:, 0])
        return level_poses(motion(stamps), self.height, yaws, sway)

    def _path(self, length: float, rng: np.random.Generator) -> Array:
        """Closely spaced (N, 2) points of a rounded walk that never turns straight back."""
        node = last = (int(rng.integers(len(self.xs))), int(rng.integers(len(self.ys))))
        corners, distances = [np.array([self.xs[node[0]], self.ys[node[1]]])], [0.0]
        while distances[-1] < length:
            i, j = node
            onward = [
                (a, b)
                for a, b in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1))
                if 0 <= a < len(self.xs) and 0 <= b < len(self.ys) and (a, b) != last
            ]
            last, node = node, onward[rng.integers(len(onward))]
            corners.append(np.array([self.xs[node[0]], self.ys[node[1]]]))
            distances.append(distances[-1] + float(np.linalg.norm(corners[-1] - corners[-2])))
        window = np.hanning(65)
        along = np.arange(0.0, distances[-1], self.corner / len(window))
        straight = [np.interp(along, distances, values) for values in np.transpose(corners)]
        return np.column_stack([np.convolve(v, window / window.sum(), "valid") for v in straight])


def arrivals(path: Array, speed: float, from_rest: bool = False) -> Array:
    """Seconds at which a vehicle that slows for bends passes the closely spaced points of a path.

    With `from_rest` it stands at both ends.
    """
    steps = np.diff(path, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    yaws = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    curvatures = np.maximum(np.abs(np.gradient(yaws)) / lengths, 1e-9)
    squares = np.minimum(ACCELERATION / curvatures, (TURN_RATE / curvatures) ** 2)
    squares = np.minimum(squares, speed**2)
    if from_rest:
        squares[[0, -1]] = np.minimum(squares, ACCELERATION * lengths / 2)[[0, -1]]
    gain = 2 * ACCELERATION * np.cumsum(lengths)
    squares = np.minimum.accumulate(squares - gain) + gain
    squares = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain
    return np.concatenate([[0.0], np.cumsum(lengths / np.sqrt(squares))])


def swaying(stamps: Array, rng: np.random.Generator) -> Array:
    """(N, 2) roll and pitch of a vehicle on its springs."""
    return SWAY * np.sin(np.outer(stamps, [1.9, 2.7]) + rng.uniform(0, 2 * np.pi, 2))


def level_poses(places: Array, height: float, yaws: Array, tilts: Array) -> Array:
    """(N, 4, 4) poses `height` above (N, 2) places on z = 0, with (N, 2) rolls and pitches."""
    from scipy.spatial.transform import Rotation

    poses = np.tile(np.eye(4), (len(places), 1, 1))
    poses[:, :3, :3] = Rotation.from_euler("xyz", np.column_stack([tilts, yaws])).as_matrix()
    poses[:, :2, 3] = places
    poses[:, 2, 3] = height
    return poses
