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
        "An index, cloud, mesh or folder of tiles, or package://NAME/FILE. Empty takes the topic.",
    )
    model_scale: float = setting(
        1.0, "Factor on model_path's coordinates: 0.001 for millimetres.", limits=SCALE_LIMITS
    )
    target_mode: str = setting("auto", DESCRIPTION, choices=MODES)
    pair_tolerance: float = setting(
        TOLERANCE, "Most seconds between the stamps of a paired source and target.", (0.0, 3600.0)
    )
    tracking: bool = setting(
        True, "Follow the pose on a held target. Off registers each scan from nothing."
    )
    extra_sources: str = setting(
        "", "More scan topics, apart by spaces. LiDARs that TF joins feed one track."
    )
    stamp_on_receipt: bool = setting(
        False, "Stamp each cloud on arrival, for a driver whose own stamps are of no use."
    )
    tf_mode: str = setting(
        "auto",
        "auto attaches the root of the sensor's TF tree. direct sends target to source, inverted "
        "source to target, map_odom target to odom_frame as in REP 105, and off nothing.",
        choices=("auto", "direct", "inverted", "map_odom", "off"),
    )
    source_frame: str = setting("", "Replaces the frame id of the source messages.")
    target_frame: str = setting(
        "", "Replaces the frame id of the target messages. Empty means map for model_path."
    )
    tf_rate: float = setting(20.0, "Map to odom corrections sent per second.", (0.1, 1000.0))
    tf_lead: float = setting(
        0.1, "Seconds that corrections are dated ahead, for look-ups at now.", (0.0, 60.0)
    )
    tf_timeout: float = setting(
        2.0, "Seconds after its scan at which a correction expires.", (0.01, 86400.0)
    )
    tf_hold: bool = setting(
        False, "Keep sending an expired correction, with a warning, until there is a new one."
    )
    tf_planar: bool = setting(
        False, "Send a correction with x, y and heading only, as AMCL does and Nav2 expects."
    )
    tf_odometry: bool = setting(
        False, "Also send odom_frame to base_frame, for a robot with no odometry of its own."
    )
    pose_file: str = setting(
        "", "A file in which the pose is saved, and from which it is offered at the next start."
    )
    reliability: str = setting(
        "auto",
        "Of the source and target subscriptions. auto follows the publishers.",
        choices=("auto", "reliable", "best_effort"),
    )
    durability: str = setting(
        "auto", "The same for their durability.", choices=("auto", "volatile", "transient_local")
    )
    stale_after: float = setting(
        2.0, "Seconds without a scan after which /diagnostics warns.", (0.01, 86400.0)
    )
    autostart: bool = setting(
        True, "Configure and activate at start-up. Off leaves that to a lifecycle manager."
    )
    grid_resolution: float = setting(0.05, "Edge of the cells of ~/map, in metres.", (0.01, 10.0))
    grid_min_height: float = setting(
        0.15, "Metres over the floor from which ~/map takes a point for an obstacle.", (0.01, 100.0)
    )
    grid_max_height: float = setting(
        1.5, "The same, up to which it does: the robot's height.", (0.01, 100.0)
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
