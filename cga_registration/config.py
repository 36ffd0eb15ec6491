"""Every setting, defined once for the library, the CLI flags, the ROS parameters and config/."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cga_registration.errors import ConfigError
from cga_registration.setting import check_settings, setting, settings_of, unknown_setting

ONE_SCALE = (
    "estimate_scale is for single registrations, since TF and tracks cannot carry a scale. Run "
    "`cga-registration align SCAN MODEL --estimate-scale` once, and set the model_scale that it "
    "prints."
)


@dataclass(frozen=True)
class Config:
    """How to register. Lengths are in the clouds' unit; the defaults need no tuning."""

    method: str = setting(
        "auto",
        "auto tries the closed form, the identity and any hint, then region matching and a "
        "correlative search. cga is the paper's closed form and vga its PCA baseline, both "
        "without ICP. regional is auto without the closed form.",
        choices=("auto", "cga", "vga", "regional"),
    )
    source_sigma: float = setting(
        0.0,
        "Known standard deviation of the noise on each source coordinate. The closed form "
        "corrects for it, and the inlier test allows at least this much. 0 uses only the measured "
        "noise.",
        limits=(0.0, 1e6),
    )
    target_sigma: float = setting(
        0.0, "The same as source_sigma, for the target.", limits=(0.0, 1e6)
    )
    reject_outliers: bool = setting(True, "Ignore far, isolated points in the closed form.")
    weighting: str = setting(
        "auto",
        "What has equal weight in the closed form: points, or occupied voxels, which suits clouds "
        "from different sensors. With auto, cga and vga try voxels if points fail.",
        choices=("auto", "points", "voxels"),
    )
    min_range: float = setting(
        0.0,
        "Drop source points nearer than this to the source's origin, such as the robot's body.",
        limits=(0.0, 1e9),
    )
    max_range: float = setting(
        0.0,
        "Drop source points farther than this from the source's origin. 0 keeps all.",
        limits=(0.0, 1e9),
    )
    voxel_size: float = setting(
        0.0,
        "Voxel size for ICP and verification. 0 derives it from the clouds.",
        limits=(0.0, 1e6),
    )
    max_points: int = setting(
        4000,
        "Maximum number of source points for ICP and verification. The closed form uses all.",
        limits=(100, 10_000_000),
    )
    max_cloud_points: int = setting(
        200_000_000,
        "Refuse a cloud with more points than this, before memory is allocated.",
        limits=(1, 2_000_000_000),
    )
    threads: int = setting(
        0,
        "Threads for the kernels. 0 uses the available cores, up to 8. Results do not depend "
        "on it.",
        limits=(0, 256),
    )
    accumulate: int = setting(
        1,
        "Number of scans that a lost tracker merges, for a sensor whose scans are too sparse.",
        limits=(1, 50),
    )
    deskew: bool = setting(
        False,
        "True means motion_compensation: on. False has no effect.",
    )
    max_drift: float = setting(
        6.0,
        "Limit of dead reckoning, in a tunnel or off the map: the largest standard deviation of "
        "an accepted position, in metres. 0 turns dead reckoning off.",
        limits=(0.0, 1e6),
    )
    accept_symmetric: bool = setting(
        False,
        "For a part in a depth camera's view, accept any of the poses that the model's own "
        "symmetries make equivalent. A tracker keeps to the one that it chose.",
    )
    symmetry_tolerance: float = setting(
        0.08,
        "With accept_symmetric, the fraction of the model's surface that may break a symmetry, "
        "such as a handle or a few holes. Use 0 if such features matter.",
        limits=(0.0, 0.25),
    )
    estimate_scale: bool = setting(
        False,
        "Also estimate the scale from the source's unit to the target's. Only for align and "
        "register: the node, a tracker and the other commands need a known scale.",
    )
    motion_compensation: str = setting(
        "auto",
        "Deskew scans that have per-point times. auto deskews only if that fits better, so a "
        "driver's own deskewing is not repeated.",
        choices=("auto", "on", "off"),
    )
    imu_time_offset: float = setting(
        0.0,
        "Seconds by which the IMU's stamps are later than the LiDAR's. The tracker refines this "
        "value, so set it only for an offset above about 0.04.",
        limits=(-1.0, 1.0),
    )
    target_up: str = setting(
        "auto",
        "The axis of the target that points up. auto is z_up, unless walls and floors clearly "
        "show a tilt.",
        choices=("auto", "z_up", "z_down", "y_up", "y_down", "x_up", "x_down"),
    )
    alert_limit: float = setting(
        0.0,
        "Accept no pose whose error_bound is above this many metres. 0 sets no limit.",
        limits=(0.0, 1e6),
    )

    @property
    def compensation(self) -> str:
        """`motion_compensation`, with `deskew` taken into account."""
        automatic = self.motion_compensation == "auto"
        return "on" if automatic and self.deskew else self.motion_compensation

    def __post_init__(self) -> None:
        check_settings(self)
        if 0 < self.max_range <= self.min_range:
            raise ConfigError(
                f"max_range ({self.max_range:g}) must exceed min_range ({self.min_range:g})"
            )

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Config:
        """Build a Config from names and values, refusing names that are no setting."""
        known = [item.name for item in SETTINGS]
        for name in values:
            if name not in known:
                raise ConfigError(unknown_setting(str(name), known))
        return cls(**values)


SETTINGS = settings_of(Config)
