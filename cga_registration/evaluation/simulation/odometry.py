"""What a robot's other senses report along a route: odometry that drifts, and the vertical."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.poses import inverse
from cga_registration.setting import Setting, check_settings, setting


@dataclass(frozen=True)
class Drift:
    """How odometry errs. Noise grows with the root of the distance travelled."""

    scale_error: float = setting(
        0.01, "Relative error of the distance travelled.", limits=(-0.5, 0.5)
    )
    heading_bias: float = setting(0.05, "False left turn, in degrees a metre.", limits=(-10, 10))
    travel_noise: float = setting(0.005, "Position noise over 1 m, in metres.", limits=(0, 1))
    heading_noise: float = setting(0.1, "Heading noise over 1 m, in degrees.", limits=(0, 30))
    tilt_noise: float = setting(0.02, "Roll and pitch noise over 1 m, in degrees.", limits=(0, 30))
    slip: float = setting(0.0, "Metres of false travel while the wheels slip.", limits=(-100, 100))
    slip_at: float = setting(5.0, "When the slip starts, in seconds.", limits=(0, 1e6))
    slip_time: float = setting(1.0, "How long the slip lasts, in seconds.", limits=(0.001, 1e6))
    reset_at: float = setting(
        0.0, "When the odometry jumps back to its origin, in seconds. 0 is never.", limits=(0, 1e6)
    )

    def __post_init__(self) -> None:
        check_settings(self)


_DRIFT = Drift()


def drifting_odometry(route: Route, drift: Drift = _DRIFT, seed: int = 0) -> Array:
    """(N, 4, 4) T_odom_body for the body whose true poses the route holds.

    The odom frame is level, with the body's first position as its origin and its heading as x.
    """
    from scipy.spatial.transform import Rotation

    rng, poses, stamps = np.random.default_rng([seed, 3]), route.poses, route.stamps
    steps = np.linalg.solve(poses[:-1], poses[1:])
    travel = np.linalg.norm(steps[:, :3, 3], axis=1)
    noise = np.sqrt(travel)[:, None] * rng.standard_normal((len(steps), 6))
    steps[:, :3, 3] = (1 + drift.scale_error) * steps[:, :3, 3] + drift.travel_noise * noise[:, :3]
    steps[:, 0, 3] += drift.slip * np.diff(
        np.clip((stamps - drift.slip_at) / drift.slip_time, 0, 1)
    )
    turns = noise[:, 3:] * [drift.tilt_noise, drift.tilt_noise, drift.heading_noise]
    turns[:, 2] += drift.heading_bias * travel
    out = [_at_origin(poses[0])]
    for k, step in enumerate(steps):
        pose = out[-1] @ step
        pose[:3, :3] = Rotation.from_rotvec(np.radians(turns[k])).as_matrix() @ pose[:3, :3]
        reset = stamps[k] < drift.reset_at <= stamps[k + 1]
        out.append(_at_origin(poses[k + 1]) if reset else pose)
    return np.array(out)


def noisy_up(poses: Array, error: float = 0.5, seed: int = 0) -> Array:
    """(..., 3) unit verticals in the frames of (..., 4, 4) poses, `error` degrees off (RMS)."""
    Setting("error", 0.0, "", (0, 30)).checked(error)
    poses, rng = np.asarray(poses, float), np.random.default_rng([seed, 4])
    leans = rng.normal(0, np.radians(error) / np.sqrt(2), (*poses.shape[:-2], 2, 1))
    up = poses[..., 2, :3] + (leans * poses[..., :2, :3]).sum(axis=-2)
    return up / np.linalg.norm(up, axis=-1, keepdims=True)


def _at_origin(pose: Array) -> Array:
    """The pose with its tilt alone."""
    yaw, footprint = np.arctan2(pose[1, 0], pose[0, 0]), np.eye(4)
    footprint[:2, :2] = [[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]
    footprint[:3, 3] = pose[:3, 3]
    return inverse(footprint) @ pose
