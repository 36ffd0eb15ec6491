"""A parallel projection that shows a scene from above and an object from the front."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array

FLATNESS = 0.4
"""A cloud whose least spread is below this share of its greatest is a scene, with a floor."""


@dataclass(frozen=True, eq=False)
class Camera:
    """Maps points to (right, up, towards the viewer)."""

    centre: Array
    axes: Array
    """3x3 whose rows are the three directions."""
    up: Array
    """The direction along which points are shaded."""

    @classmethod
    def facing(cls, points: Array) -> Camera:
        """The view in which (N, 3) points spread out best."""
        centre = np.median(points, axis=0)
        offsets = points - centre
        reach = np.linalg.norm(offsets, axis=1)
        near = offsets[reach <= np.quantile(reach, 0.95)]
        variances, directions = np.linalg.eigh(near.T @ near)
        up, wide = directions[:, 0], directions[:, 2]
        if variances[0] > FLATNESS**2 * variances[2]:
            axes = Rotation.from_euler("yx", (-15, 12), degrees=True).as_matrix()
            return cls(centre, axes, axes[2])
        up, wide = (axis * np.sign(axis[np.argmax(abs(axis))]) for axis in (up, wide))
        tilt = Rotation.from_euler("zx", (22, -48), degrees=True).as_matrix()
        return cls(centre, tilt @ np.array([wide, np.cross(up, wide), up]), up)

    def project(self, points: Array) -> Array:
        """(..., 3) points in the camera's coordinates."""
        return (points - self.centre) @ self.axes.T
