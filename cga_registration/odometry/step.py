"""What odometry says of one scan. Nothing above this layer asks which sensors there are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.height import Climb
from cga_registration.odometry.inertial import vertical
from cga_registration.odometry.scan_matching import ScanMatcher
from cga_registration.odometry.state import TWIST, State
from cga_registration.poses import inverse, lever
from cga_registration.registration.surfaces.cloud import Cloud


@dataclass(frozen=True)
class Step:
    """Covariances are 6x6, over the source's origin and turns about the odometry frame's axes."""

    cloud: Cloud
    """Deskewed to the stamp."""
    stamp: float
    mounting: Array
    """T_base_source."""
    sensor: bytes
    pose: Array
    """T_odometry_source at the stamp."""
    skew: Array
    """The covariance of that pose relative to the cloud, which an uncertain velocity gives it."""
    drift: Array
    """What the pose's covariance has gained since the last step."""
    unmeasured: Array
    """The part of `drift` in directions that no sensor has measured."""
    matched: bool = True
    """False if the scan did not match the local map. The robot may then have been moved."""
    steady: bool = True
    """Whether it matched so well that the robot has surely not been moved."""
    blind: bool = False
    """Whether the scan showed too little to be matched."""
    overlap: float = 0.0
    """The share of the scan that lies on the local map."""
    rmse: float = 0.0
    """Of that share."""
    slipping: bool = False
    """Whether external odometry is left out, because it has disagreed."""
    up: Array | None = None
    """The direction against gravity in the source's frame, once the IMU has shown it."""
    climb: Climb | None = None

    @classmethod
    def of(cls, matcher: ScanMatcher, state: State) -> Step:
        """A scan as `state` places it, with no drift since the last step."""
        scan, (poses, pose), none = matcher.scan, matcher.poses(state), np.zeros((6, 6))
        back = lever((pose - state.pose)[:3, 3]) * (scan.stamp - state.time)
        cloud, up = scan.deskewed(inverse(pose) @ poses), vertical(state)
        skew = back @ state.covariance[TWIST, TWIST] @ back.T
        up = None if up is None else up @ pose[:3, :3]
        return cls(cloud, scan.stamp, scan.mounting, scan.sensor, pose, skew, none, none, up=up)
