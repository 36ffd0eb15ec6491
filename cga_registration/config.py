"""Every setting, defined once for the library, the CLI flags, the ROS parameters and config/."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from cga_registration.errors import ConfigError


@dataclass(frozen=True)
class Setting:
    """The name, default, description and allowed values of one setting."""

    name: str
    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None

    def checked(self, value: Any) -> Any:
        """Return `value` in this setting's type, or raise ConfigError with the reason."""
        kind = type(self.default)
        accepted = {int: numbers.Integral, float: numbers.Real}.get(kind, kind)
        if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
            raise ConfigError(f"{self.name} must be of type {kind.__name__}, not {value!r}")
        if self.choices and value not in self.choices:
            raise ConfigError(
                f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}"
            )
        if self.limits and not self.limits[0] <= kind(value) <= self.limits[1]:
            low, high = self.limits
            raise ConfigError(f"{self.name} must be between {low:g} and {high:g}, not {value!r}")
        return kind(value)


def setting(
    default: Any,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
) -> Any:
    """Declare a dataclass field that `settings_of` describes."""
    return field(
        default=default, metadata={"description": description, "limits": limits, "choices": choices}
    )


def settings_of(owner: Any) -> tuple[Setting, ...]:
    """Describe the fields of a dataclass that were declared with `setting`."""
    return tuple(Setting(f.name, f.default, **f.metadata) for f in fields(owner) if f.metadata)


def unknown_setting(name: str, known: list[str]) -> str:
    """Say that `name` is no setting, and suggest the nearest one."""
    close = difflib.get_close_matches(name, known, n=1)
    return f"unknown setting {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")


@dataclass(frozen=True)
class Config:
    """How to register. Lengths are in the clouds' unit; the defaults need no tuning."""

    method: str = setting(
        "auto",
        "auto tries the whole-cloud motor, the identity and any hint, then regions. cga is the "
        "paper's whole-cloud method and vga its PCA baseline, both unrefined. regional matches "
        "regions only.",
        choices=("auto", "cga", "vga", "regional"),
    )
    source_sigma: float = setting(
        0.0,
        "Known standard deviation of the noise on each source coordinate. Its share is taken out "
        "of the whole-cloud moments. 0 corrects nothing.",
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
        "While tracking, undo the motion within scans that carry per-point times. Leave it off "
        "if the driver already does.",
    )

    def __post_init__(self) -> None:
        for item in SETTINGS:
            object.__setattr__(self, item.name, item.checked(getattr(self, item.name)))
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
