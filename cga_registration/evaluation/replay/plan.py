"""What to evaluate, and how."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError
from cga_registration.evaluation.results.outputs import NAMES
from cga_registration.io.pose_tables import ROUNDING
from cga_registration.io.trajectories import pose_matrix
from cga_registration.setting import SCALE_LIMITS, Setting, check_settings, setting
from cga_registration.streams.pairing import TOLERANCE
from cga_registration.streams.robot import RobotOptions
from cga_registration.streams.start_pose import StartPose
from cga_registration.streams.target_mode import DESCRIPTION, MODES
from cga_registration.streams.timeline import as_xyz_xyzw

_ANY_TIME = (-1e10, 1e10)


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
    pair_tolerance: float = setting(
        TOLERANCE, "Maximum time between paired stamps, in seconds.", (0, 1e9)
    )
    tracking: bool = setting(
        True, "Track the sensor from scan to scan. Otherwise each scan is registered on its own."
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
        False, "Align the reference at the first accepted pose, if it is not in the model's frame."
    )
    max_gap: float = setting(
        1.0, "Longest gap in the reference to interpolate across, in seconds.", limits=(0, 1e12)
    )
    max_rre: float = setting(5.0, "Maximum rotation error of a correct pose, in degrees.", (0, 180))
    max_rte: float = setting(
        2.0, "Maximum translation error of a correct pose, in metres.", (0, 1e9)
    )
    recording_time: bool = setting(
        False,
        "Stamp the scans and the reference's messages with the time at which they were recorded, "
        "for a sensor on its own clock.",
    )
    robot: RobotOptions = field(default_factory=RobotOptions)
    start_pose: StartPose = field(default_factory=StartPose)
    beside: tuple[Path, ...] = ()
    """Other bags of the same drive, which are merged with `bag` by time."""
    extra_sources: str = setting("", "The topics of more LiDARs, separated by spaces.")
    target_frame: str = setting(
        "", "The target's frame, for hints and fixes. By default its header's, or map."
    )
    use_hints: bool = setting(True, "Replay the hints and the fixes in the bag.")
    initialpose_topic: str = setting("", "Topic of the hints. By default initialpose.")
    pose_fix_topic: str = setting("", "Topic of the fixes. By default pose_fix.")
    align_trajectory: bool = setting(
        False, "Fit the reference to all accepted poses, when it is not in the model's frame."
    )
    scan_time_offset: float = setting(
        0.0, "Seconds by which the scans' stamps are late.", _ANY_TIME
    )
    odometry_time_offset: float = setting(
        0.0, "Seconds by which the odometry's stamps are late.", _ANY_TIME
    )
    reference_time_offset: float = setting(
        0.0, "Seconds by which the reference's stamps are late.", _ANY_TIME
    )
    baseline: Path | None = None
    """The results of an earlier run."""
    fail_under: float | None = None
    max_outage: float | None = None
    max_first_pose: float | None = None
    """The limits of the verdict: a share, and seconds. None leaves each to its usual value."""
    node: Mapping[str, Any] = field(default_factory=dict)
    """The node's own parameters, if its file was given."""
    node_file: Path | None = None

    def __post_init__(self) -> None:
        check_settings(self)
        for name in ("bag", "model", "baseline", "node_file"):
            path = getattr(self, name)
            given = path or name == "bag"
            object.__setattr__(self, name, Path(path).expanduser() if given else None)
        object.__setattr__(self, "beside", tuple(Path(it).expanduser() for it in self.beside))
        object.__setattr__(self, "reference", os.path.expanduser(self.reference))
        for name, most in (("fail_under", 1), ("max_outage", 1e12), ("max_first_pose", 1e12)):
            if (value := getattr(self, name)) is not None:
                Setting(name, 0.0, "", (0, most)).checked(value)
        if self.model and self.target_topic:
            raise ConfigError("give a model or a target topic, not both")
        if 0 < self.end < self.start:
            raise ConfigError(f"end ({self.end:g} s) comes before start ({self.start:g} s)")
        if self.align_origin and self.align_trajectory:
            raise ConfigError("give align_origin or align_trajectory, not both")
        placing = "world_frame", "body_frame", "extrinsic", "align_origin", "align_trajectory"
        for name in (*placing, "reference_time_offset"):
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
        earlier = [self.baseline / name for name in NAMES] if self.baseline else []
        return [self.bag, *self.beside, *self.files, *filter(None, [self.node_file]), *earlier]

    def as_dict(self) -> dict[str, Any]:
        """Every setting, those of `robot` and `config` among them, as plain JSON values."""
        groups = "robot", "config", "start_pose", "node", "node_file"
        names = [item.name for item in fields(self) if item.name not in groups]
        own = {name: getattr(self, name) for name in names}
        own |= {name: str(value) for name, value in own.items() if isinstance(value, Path)}
        own["extrinsic"] = self.extrinsic and list(self.extrinsic)
        own["beside"] = [str(path) for path in self.beside]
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
