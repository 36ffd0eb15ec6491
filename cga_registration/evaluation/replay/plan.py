"""What to evaluate, and how."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError
from cga_registration.io.pose_tables import ROUNDING
from cga_registration.io.trajectories import pose_matrix
from cga_registration.setting import SCALE_LIMITS, check_settings, setting
from cga_registration.streams.pairing import TOLERANCE
from cga_registration.streams.robot import RobotOptions
from cga_registration.streams.start_pose import StartPose
from cga_registration.streams.target_mode import DESCRIPTION, MODES
from cga_registration.streams.timeline import as_xyz_xyzw


@dataclass(frozen=True)
class Plan:
    """One bag's evaluation. With neither `model` nor `target_topic`, the poses are odometry."""

    bag: Path
    model: Path | None = None
    config: Config = field(default_factory=Config)
    topic: str = setting("", "Topic of the scans. By default, the only cloud topic.")
    model_scale: float = setting(
        1.0, "Factor on the model's coordinates: 0.001 for millimetres.", limits=SCALE_LIMITS
    )
    target_topic: str = setting("", "Topic of the target clouds, instead of a model.")
    target_mode: str = setting("auto", DESCRIPTION, choices=MODES)
    pair_tolerance: float = setting(TOLERANCE, "Most seconds between paired stamps.", (0, 1e9))
    tracking: bool = setting(
        True, "Follow the sensor from scan to scan, or register each from nothing."
    )
    start: float = setting(0.0, "Skip this many seconds after the first scan.", limits=(0, 1e12))
    end: float = setting(
        0.0, "Stop this many seconds after the first scan. 0 runs to the end.", limits=(0, 1e12)
    )
    stride: int = setting(1, "Use one scan in this many.", limits=(1, 1e9))
    source_frame: str = setting("", "Frame of the scans, instead of the one in their header.")
    reference: str = setting(
        "", "True poses: a trajectory file, a pose, odometry or path topic, or tf for the TF chain."
    )
    world_frame: str = setting(
        "", "Where the TF chain starts. By default the target's frame, map, or the tree's root."
    )
    body_frame: str = setting(
        "",
        "The frame whose poses the reference gives; TF leads from it to the sensor. By default the "
        "messages' child frame, or else the sensor.",
    )
    extrinsic: tuple[float, ...] | None = None
    """The sensor's pose in the body frame: x y z qx qy qz qw, or the 12 entries of a 3x4."""
    align_origin: bool = setting(
        False, "Lay the reference on the first accepted pose, when it is not in the model's frame."
    )
    max_gap: float = setting(
        1.0, "Longest gap in the reference to interpolate across, in seconds.", limits=(0, 1e12)
    )
    max_rre: float = setting(5.0, "Most rotation error of a right pose, in degrees.", (0, 180))
    max_rte: float = setting(2.0, "Most translation error of a right pose, in metres.", (0, 1e9))
    recording_time: bool = setting(
        False,
        "Stamp the scans and the reference's messages with the time at which they were recorded, "
        "for a sensor on its own clock.",
    )
    robot: RobotOptions = field(default_factory=RobotOptions)
    start_pose: StartPose = field(default_factory=StartPose)

    def __post_init__(self) -> None:
        check_settings(self)
        object.__setattr__(self, "bag", Path(self.bag))
        object.__setattr__(self, "model", Path(self.model) if self.model else None)
        if self.model and self.target_topic:
            raise ConfigError("give a model or a target topic, not both")
        if 0 < self.end < self.start:
            raise ConfigError(f"end ({self.end:g} s) comes before start ({self.start:g} s)")
        for name in ("world_frame", "body_frame", "extrinsic", "align_origin"):
            if getattr(self, name) and not self.reference:
                raise ConfigError(f"{name} needs a reference")
        if self.extrinsic is not None:
            _pose_of(self.extrinsic)

    @property
    def T_body_sensor(self) -> Array | None:
        """`extrinsic` as a 4x4."""
        return None if self.extrinsic is None else _pose_of(self.extrinsic)

    @property
    def files(self) -> list[Path]:
        """What the run may read besides the bag."""
        return [Path(name) for name in (self.model, self.reference) if name]

    @property
    def inputs(self) -> list[Path]:
        """All that it reads, which no result may replace."""
        return [self.bag, *self.files]

    def as_dict(self) -> dict[str, Any]:
        """Every setting, those of `robot` and `config` among them, as plain JSON values."""
        groups = "robot", "config", "start_pose"
        names = [item.name for item in fields(self) if item.name not in groups]
        own = {name: getattr(self, name) for name in names}
        own |= {name: str(value) for name, value in own.items() if isinstance(value, Path)}
        own["extrinsic"] = self.extrinsic and list(self.extrinsic)
        return own | self.start_pose.values() | asdict(self.robot) | asdict(self.config)


def _pose_of(numbers: tuple[float, ...]) -> Array:
    values = np.array(numbers, float)
    if len(values) not in (7, 12) or not np.isfinite(values).all():
        raise ConfigError(
            "extrinsic takes 7 finite numbers (x y z qx qy qz qw) or 12 (a 3x4 matrix)"
        )
    if len(values) == 12:
        turn = values.reshape(3, 4)[:, :3]
        if np.abs(turn @ turn.T - np.eye(3)).max() > ROUNDING or np.linalg.det(turn) < 0:
            raise ConfigError("the extrinsic's matrix is not a rotation and a translation")
        values = as_xyz_xyzw(values.reshape(3, 4))
    if abs(np.linalg.norm(values[3:]) - 1) > ROUNDING:
        raise ConfigError("the extrinsic's quaternion (qx qy qz qw) is not of unit length")
    return pose_matrix(values[:3], values[3:])
