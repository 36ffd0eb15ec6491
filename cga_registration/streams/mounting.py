"""Fuses the accepted poses between two sensors into their mounting: an extrinsic calibration."""

from __future__ import annotations

import shlex
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.streams.timeline import as_xyz_xyzw

KEPT = 2000
"""Most poses that are kept. A longer run is thinned evenly."""
GATE = 22.5
"""A pose beyond this squared Mahalanobis distance is an outlier: 99.9% of chi-squared(6)."""
OUTLIERS = 0.1
"""The share of the poses that may be outliers of a constant mounting."""
RUN = 10
"""Nor may this many in a row be, as after a knock near the end of a long drive."""
ROUNDS = 8
"""Of iteratively reweighted least squares."""
MOVING = "The sensors move against each other, or their clocks differ"


@dataclass(frozen=True, eq=False)
class Mounting:
    """The pose of the source's frame in the target's, over many pairs of clouds."""

    target: str
    source: str
    T_target_source: Array
    spread: Array
    """6x6 covariance of single pairs about it, in the order of `Result.covariance`."""
    pairs: int
    constant: bool
    """False if the pairs differ by more than their covariances allow."""

    @property
    def spread_m(self) -> float:
        """Root mean square distance of single pairs from the fused position."""
        return float(np.sqrt(np.trace(self.spread[:3, :3])))

    @property
    def spread_deg(self) -> float:
        """The same for their rotation."""
        return float(np.degrees(np.sqrt(np.trace(self.spread[3:, 3:]))))

    @property
    def urdf_origin(self) -> str:
        """For a fixed joint whose parent is the target's link, and whose child is the source's."""
        xyz, rpy = self.T_target_source[:3, 3], _roll_pitch_yaw(self.T_target_source[:3, :3])
        return f'<origin xyz="{_numbers(xyz, 4)}" rpy="{_numbers(rpy, 6)}"/>'

    @property
    def static_transform_publisher(self) -> str:
        """The command that publishes it."""
        values = as_xyz_xyzw(self.T_target_source)
        names = ("x", "y", "z", "qx", "qy", "qz", "qw")
        words = [
            f"--{name} {_numbers(values[[k]], 4 if k < 3 else 7)}" for k, name in enumerate(names)
        ]
        frames = ["--frame-id", self.target, "--child-frame-id", self.source]
        return " ".join(["ros2 run tf2_ros static_transform_publisher", *words, shlex.join(frames)])

    def sentence(self) -> str:
        """For a log or a report."""
        spread = f"{1000 * self.spread_m:.1f} mm and {self.spread_deg:.3f}°"
        frames = f"{self.source} in {self.target}"
        if not self.constant:
            return (
                f"The pose of {frames} is not constant: {self.pairs} pairs spread by {spread}. "
                + MOVING
            )
        over = f"{self.pairs} pairs, which spread by {spread}" if self.pairs > 1 else "one pair"
        return f"The mounting of {frames} is {self.urdf_origin}, from {over}"

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON values. The lines to paste are None unless the mounting is constant."""
        lines = ("urdf_origin", "static_transform_publisher")
        return {
            "target_frame": self.target,
            "source_frame": self.source,
            "T_target_source": self.T_target_source.tolist(),
            **{
                name: getattr(self, name)
                for name in ("pairs", "spread_m", "spread_deg", "constant")
            },
            **{name: getattr(self, name) if self.constant else None for name in lines},
        }


class MountingEstimator:
    """A robust, covariance-weighted mean of the poses between two frames. Threads may share it."""

    def __init__(self, target: str, source: str) -> None:
        self.target, self.source = target, source
        self._lock = threading.Lock()
        self._kept: list[tuple[Array, Array]] = []
        self._count, self._stride = 0, 1

    def add(self, T_target_source: Array, covariance: Array) -> None:
        """Take an accepted pose."""
        with self._lock:
            if self._count % self._stride == 0:
                self._kept.append((T_target_source, covariance))
            if len(self._kept) > KEPT:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
            self._count += 1

    def estimate(self) -> Mounting | None:
        """None before the first pose."""
        with self._lock:
            kept, count = self._kept.copy(), self._count
        if not kept:
            return None
        poses, covariances = map(np.array, zip(*kept, strict=True))
        information = np.linalg.inv(covariances)
        turns = Rotation.from_matrix(poses[:, :3, :3])
        T = poses[len(poses) // 2]
        T = _shifted(T, np.median(_errors(poses, turns, T), axis=0))
        for _ in range(ROUNDS):
            errors = _errors(poses, turns, T)
            distances = np.einsum("ni,nij,nj->n", errors, information, errors)
            weighted = information / (1 + (distances / GATE) ** 2)[:, None, None]
            step = np.linalg.solve(weighted.sum(axis=0), np.einsum("nij,nj->i", weighted, errors))
            T = _shifted(T, step)
        outliers = distances > GATE
        constant = outliers.sum() <= OUTLIERS * len(poses) and not _has_run(outliers)
        # A pair that admits a large error, as when its stamps were not bridged, counts for little.
        weights = np.linalg.eigvalsh(information[:, :3, :3])[:, 0] * ~(outliers & constant)
        spread = np.einsum("n,ni,nj->ij", weights / weights.sum(), errors, errors)
        return Mounting(self.target, self.source, T, spread, count, bool(constant))


def _errors(poses: Array, turns: Rotation, T: Array) -> Array:
    rotations = (turns * Rotation.from_matrix(T[:3, :3].T.copy())).as_rotvec()
    return np.column_stack([poses[:, :3, 3] - T[:3, 3], rotations])


def _shifted(T: Array, step: Array) -> Array:
    out = T.copy()
    out[:3, :3] = Rotation.from_rotvec(step[3:]).as_matrix() @ T[:3, :3]
    out[:3, 3] += step[:3]
    return out


def _has_run(flags: Array) -> bool:
    return bool(np.convolve(flags.astype(int), np.ones(RUN, int)).max() == RUN)


def _roll_pitch_yaw(R: Array) -> Array:
    """URDF's angles about the fixed x, y and z axes. Exact also for a sensor that looks down."""
    yaw = np.arctan2(R[1, 0], R[0, 0]) if np.hypot(R[0, 0], R[1, 0]) > 1e-9 else 0.0
    rest = Rotation.from_rotvec([0, 0, -yaw]).as_matrix() @ R
    return np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw])


def _numbers(values: Array, digits: int) -> str:
    return " ".join(f"{round(value, digits) + 0.0:.{digits}f}" for value in values.tolist())
