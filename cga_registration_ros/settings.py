"""The node's own parameters. The registration's are those of the library's Config."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cga_registration.config import ONE_SCALE, SETTINGS, Config
from cga_registration.errors import ConfigError
from cga_registration.setting import SCALE_LIMITS, setting, settings_of
from cga_registration.streams.pairing import TOLERANCE
from cga_registration.streams.robot import RobotOptions
from cga_registration.streams.start_pose import START_SETTINGS, StartPose
from cga_registration.streams.target_mode import DESCRIPTION, MODES


@dataclass(frozen=True)
class Options:
    """Where the target comes from, what is published, and how topics are read."""

    model_path: str = setting(
        "",
        "The map: an index, cloud, mesh or folder of tiles, also as package://NAME/FILE. Empty "
        "uses the target topic.",
    )
    model_scale: float = setting(
        1.0, "Factor on model_path's coordinates: 0.001 for millimetres.", limits=SCALE_LIMITS
    )
    target_mode: str = setting("auto", DESCRIPTION, choices=MODES)
    pair_tolerance: float = setting(
        TOLERANCE,
        "Maximum time between the stamps of a paired source and target, in seconds.",
        (0.0, 3600.0),
    )
    tracking: bool = setting(
        True, "Track the pose on a held target. False registers each scan on its own."
    )
    extra_sources: str = setting(
        "", "More scan topics, separated by spaces. LiDARs that TF connects share one tracker."
    )
    stamp_on_receipt: bool = setting(
        False,
        "Stamp each cloud on arrival, for a driver whose stamps are zero or on another clock.",
    )
    tf_mode: str = setting(
        "auto",
        "The transform to publish. auto: target to the root of the sensor's TF tree. direct: "
        "target to source. inverted: source to target. map_odom: target to odom_frame, as in REP "
        "105. off: none.",
        choices=("auto", "direct", "inverted", "map_odom", "off"),
    )
    source_frame: str = setting("", "Replaces the frame id of the source messages.")
    target_frame: str = setting(
        "", "Replaces the frame id of the target messages. Empty means map for model_path."
    )
    tf_rate: float = setting(20.0, "Rate of the map to odom correction, in Hz.", (0.1, 1000.0))
    tf_lead: float = setting(
        0.1,
        "Seconds by which the correction is stamped ahead, like AMCL's transform_tolerance.",
        (0.0, 60.0),
    )
    tf_timeout: float = setting(
        2.0, "Seconds after its scan at which a correction expires.", (0.01, 86400.0)
    )
    tf_hold: bool = setting(
        False, "Keep publishing an expired correction, with a warning, until there is a new one."
    )
    tf_planar: bool = setting(
        False, "Publish a correction with only x, y and yaw, as AMCL does and Nav2 expects."
    )
    tf_odometry: bool = setting(
        False, "Also publish odom_frame to base_frame, for a robot with no odometry of its own."
    )
    pose_file: str = setting("", "A file that keeps the last pose, as a prior for the next start.")
    reliability: str = setting(
        "auto",
        "QoS reliability of the source and target subscriptions. auto follows the publishers.",
        choices=("auto", "reliable", "best_effort"),
    )
    durability: str = setting(
        "auto",
        "QoS durability of the source and target subscriptions. auto follows the publishers.",
        choices=("auto", "volatile", "transient_local"),
    )
    stale_after: float = setting(
        2.0, "Seconds without a scan after which /diagnostics warns.", (0.01, 86400.0)
    )
    autostart: bool = setting(
        True, "Configure and activate at start-up. False leaves that to a lifecycle manager."
    )
    grid_resolution: float = setting(0.05, "Cell size of ~/map, in metres.", (0.01, 10.0))
    grid_min_height: float = setting(
        0.15, "Minimum height of an obstacle in ~/map, in metres above the floor.", (0.01, 100.0)
    )
    grid_max_height: float = setting(
        1.5, "Maximum height of an obstacle in ~/map. Set it to the robot's height.", (0.01, 100.0)
    )

    def __post_init__(self) -> None:
        if self.grid_min_height >= self.grid_max_height:
            raise ConfigError("grid_min_height must be below grid_max_height")
        if self.tf_odometry and (self.tf_mode == "direct" or not self.tracking):
            raise ConfigError("tf_odometry needs tracking, and a tf_mode other than direct")


OPTIONS = (*settings_of(Options), *START_SETTINGS, *settings_of(RobotOptions))
PARAMETERS = (*OPTIONS, *SETTINGS)


@dataclass(frozen=True)
class Settings:
    """One consistent set of every parameter. It is replaced as a whole, so threads may read it."""

    options: Options
    robot: RobotOptions
    config: Config
    start: StartPose

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Settings:
        """Check the values of known names, or raise ConfigError. Other names are passed over."""
        if values.get("tf_mode") is False:  # YAML reads a bare `off` as a boolean
            values = {**values, "tf_mode": "off"}
        options, robot, config = (
            {item.name: item.checked(values[item.name]) for item in items if item.name in values}
            for items in (settings_of(Options), settings_of(RobotOptions), SETTINGS)
        )
        if config.get("estimate_scale"):
            raise ConfigError(ONE_SCALE)
        return cls(
            Options(**options),
            RobotOptions(**robot),
            Config(**config),
            StartPose.from_values(values),
        )

    def values(self) -> dict[str, Any]:
        """Every parameter by name."""
        return {
            **vars(self.options),
            **vars(self.robot),
            **vars(self.config),
            **self.start.values(),
        }

    @property
    def odom_frame(self) -> str:
        """As TF spells it."""
        return self.robot.odom_frame.lstrip("/")

    @property
    def base_frame(self) -> str:
        """As TF spells it."""
        return self.robot.base_frame.lstrip("/")

    @property
    def target_mode(self) -> str:
        """A file is always held."""
        return "held" if self.options.model_path else self.options.target_mode
