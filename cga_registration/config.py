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
        "auto tries the whole-cloud motor, the identity and any hint, then regions and every "
        "upright pose. cga is the paper's whole-cloud method and vga its PCA baseline, both "
        "unrefined. regional is auto without the whole-cloud motor.",
        choices=("auto", "cga", "vga", "regional"),
    )
    source_sigma: float = setting(
        0.0,
        "Known standard deviation of the noise on each source coordinate. Its share is taken out "
        "of the whole-cloud moments, and the verdict tolerates at least this much. 0 goes by the "
        "measured noise alone.",
        limits=(0.0, 1e6),
    )
    target_sigma: float = setting(
        0.0, "The same as source_sigma, for the target.", limits=(0.0, 1e6)
    )
    reject_outliers: bool = setting(True, "Leave far stray points out of the whole-cloud moments.")
    weighting: str = setting(
        "auto",
        "What counts equally in the whole-cloud moments: points, or occupied voxels, which suits "
        "clouds from different sensors. auto lets cga and vga try voxels when points do not fit.",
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
        "Edge of the voxels on which poses are refined and judged. 0 derives it from the clouds.",
        limits=(0.0, 1e6),
    )
    max_points: int = setting(
        4000,
        "Most source points used to refine and judge a pose. Moments always use every point.",
        limits=(100, 10_000_000),
    )
    max_cloud_points: int = setting(
        200_000_000,
        "Refuse a cloud with more points than this, before allocating for it.",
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
        "Scans that a lost tracker merges to relocalise, when one alone is not enough.",
        limits=(1, 50),
    )
    deskew: bool = setting(
        False,
        "True is the same as motion_compensation: on. False leaves the choice to that setting.",
    )
    max_drift: float = setting(
        6.0,
        "In a tunnel or off the map, odometry carries the pose until its standard deviation "
        "exceeds this many metres. 0 never carries it.",
        limits=(0.0, 1e6),
    )
    accept_symmetric: bool = setting(
        False,
        "For a part in a depth camera's view, accept any of the poses that the model's own "
        "symmetries make equivalent. A tracker keeps to the one that it chose.",
    )
    symmetry_tolerance: float = setting(
        0.08,
        "With accept_symmetric, the share of the model's surface that may break a symmetry, as a "
        "handle or a few holes do. Give 0 if such features matter.",
        limits=(0.0, 0.25),
    )
    estimate_scale: bool = setting(
        False,
        "Also find the factor that brings the source to the target's unit. For single "
        "registrations only: TF cannot carry a scale, so the node and a tracker refuse it.",
    )
    motion_compensation: str = setting(
        "auto",
        "While tracking, undo the motion within scans that have per-point times. auto does so "
        "where that fits better, and so leaves alone what a driver has already corrected.",
        choices=("auto", "on", "off"),
    )
    imu_time_offset: float = setting(
        0.0,
        "Seconds by which the IMU's stamps are later than the LiDAR's. The tracker starts from "
        "this value and refines it, so set it only for an offset of more than about 0.04.",
        limits=(-1.0, 1.0),
    )
    target_up: str = setting(
        "auto",
        "Which way is up in the target or model. auto is z_up, unless its walls and floors clearly "
        "show that it is tilted.",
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
