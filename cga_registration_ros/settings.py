"""The node's own parameters. The registration's are those of the library's Config."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cga_registration.config import SETTINGS, Config
from cga_registration.setting import SCALE_LIMITS, setting, settings_of
from cga_registration.streams.pairing import TOLERANCE


@dataclass(frozen=True)
class Options:
    """Where the target comes from, what is published, and how topics are read."""

    model_path: str = setting(
        "", "A cloud or mesh file to use as the target. Empty takes the target topic."
    )
    model_scale: float = setting(
        1.0, "Factor on model_path's coordinates: 0.001 for millimetres.", limits=SCALE_LIMITS
    )
    target_mode: str = setting(
        "held",
        "held keeps a target until the next one. paired matches two live streams by stamp.",
        choices=("held", "paired"),
    )
    pair_tolerance: float = setting(
        TOLERANCE, "Most seconds between the stamps of a paired source and target.", (0.0, 3600.0)
    )
    tracking: bool = setting(
        True, "Follow the pose on a held target. Off registers each scan from nothing."
    )
    tf_mode: str = setting(
        "direct",
        "direct sends target to source, inverted source to target, map_odom target to odom_frame "
        "as in REP 105, and off nothing.",
        choices=("direct", "inverted", "map_odom", "off"),
    )
    source_frame: str = setting("", "Replaces the frame id of the source messages.")
    target_frame: str = setting(
        "", "Replaces the frame id of the target messages. Empty means map for model_path."
    )
    odom_frame: str = setting("odom", "map_odom: the child of the correction.")
    base_frame: str = setting("base_link", "map_odom: the frame whose pose initialpose gives.")
    tf_rate: float = setting(20.0, "map_odom: corrections sent per second.", (0.1, 1000.0))
    tf_lead: float = setting(
        0.1, "map_odom: seconds that corrections are dated ahead, for look-ups at now.", (0.0, 60.0)
    )
    tf_timeout: float = setting(
        2.0, "map_odom: seconds after its scan at which a correction expires.", (0.01, 86400.0)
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


OPTIONS = settings_of(Options)
PARAMETERS = (*OPTIONS, *SETTINGS)


@dataclass(frozen=True)
class Settings:
    """One consistent set of every parameter. It is replaced as a whole, so threads may read it."""

    options: Options
    config: Config

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Settings:
        """Check the values of known names, or raise ConfigError. Other names are passed over."""
        if values.get("tf_mode") is False:  # YAML reads a bare `off` as a boolean
            values = {**values, "tf_mode": "off"}
        options, config = (
            {item.name: item.checked(values[item.name]) for item in items if item.name in values}
            for items in (OPTIONS, SETTINGS)
        )
        return cls(Options(**options), Config(**config))

    def values(self) -> dict[str, Any]:
        """Every parameter by name."""
        return {**vars(self.options), **vars(self.config)}

    @property
    def paired(self) -> bool:
        """Whether each source has a target message of its own."""
        return self.options.target_mode == "paired" and not self.options.model_path
