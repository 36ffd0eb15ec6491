"""A start pose that is given as settings, under AMCL's names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cga_registration.poses import displaced
from cga_registration.setting import setting, settings_of
from cga_registration.streams.tracks import Hint

GROUP = "initial_pose"
_FAR = (-1e9, 1e9)


@dataclass(frozen=True)
class StartPose:
    """The base's pose in the target's frame. The four coordinates are named `initial_pose.*`."""

    set_initial_pose: bool = setting(False, "Use initial_pose as a hint for the first scan.")
    x: float = setting(0.0, "Initial x of the base in the target frame, in metres.", _FAR)
    y: float = setting(0.0, "Initial y, in metres.", _FAR)
    z: float = setting(
        0.0, "Initial z, in metres. 0 takes the height and the tilt from the map.", _FAR
    )
    yaw: float = setting(0.0, "Initial yaw, in radians.", (-1e3, 1e3))

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> StartPose:
        """From the values of START_SETTINGS, among others. Raises ConfigError for a bad one."""
        given = [item for item in START_SETTINGS if item.name in values]
        return cls(**{i.name.rpartition(".")[2]: i.checked(values[i.name]) for i in given})

    def values(self) -> dict[str, Any]:
        """The reverse."""
        return {item.name: getattr(self, item.name.rpartition(".")[2]) for item in START_SETTINGS}

    @property
    def hint(self) -> Hint | None:
        """None unless `set_initial_pose`."""
        pose = displaced(np.eye(4), np.array([self.x, self.y, self.z, 0, 0, self.yaw]))
        return Hint(pose, None, planar=self.z == 0) if self.set_initial_pose else None


START_SETTINGS = tuple(
    item if GROUP in item.name else replace(item, name=f"{GROUP}.{item.name}")
    for item in settings_of(StartPose)
)
