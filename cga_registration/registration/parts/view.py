"""A scene as the camera at its origin saw it, at the one scale that a part needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.registration.parts.part import Part, coarsened, keypoints_of
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.surfaces.target import THICKEST_SURFACE

WIDEST = 0.35
"""The cosine of the widest angle from its axis at which a camera sees: 70°."""
MOST_PIXELS = 1200
"""Along one side of the depth image."""
COARSEST = 3.0
"""Voxels. Larger pixels show too little of a part."""
FILLED = 0.8
"""The share of a pixel's neighbours that have a depth too, once pixels are large enough."""
MOST_HIDDEN = 0.15
"""A cloud with more of its points far behind others was not seen from its origin."""
WIDE_PLANE = 1.15
"""Diameters. A wider plane is a table, a wall or a bin, and no face of the part."""


@dataclass(frozen=True)
class DepthImage:
    """The nearest depth in each pixel, or infinity, with an empty border."""

    camera: Array
    """3x3 that takes a point to (row, column, 1) times its depth."""
    depths: Floats

    @staticmethod
    def could_show(cloud: Cloud) -> bool:
        """Whether all of the cloud lies to one side of its origin."""
        mean = _ways(cloud).mean(axis=0)
        return bool((_ways(cloud) @ mean > WIDEST * np.linalg.norm(mean)).all())

    @classmethod
    def of(cls, cloud: Cloud, voxel: float) -> DepthImage | None:
        """With pixels of about a voxel. None unless the cloud is a dense view from its origin."""
        mean = _ways(cloud).mean(axis=0)
        axes = np.linalg.svd(mean[None])[2][[1, 2, 0]]
        axes[2] = mean / np.linalg.norm(mean)
        local = cloud.sample @ axes.T
        slopes, depth = local[:, :2] / local[:, 2:], float(np.median(local[:, 2]))
        span = 1.2 * np.ptp(slopes, axis=0)
        corner = slopes.min(axis=0) - span / 12
        pixel = max(0.7 * voxel / depth, span.max() / MOST_PIXELS)
        while pixel < COARSEST * voxel / depth:
            camera = np.vstack([(axes[:2] - np.outer(corner, axes[2])) / pixel, axes[2]])
            height, width = (span / pixel).astype(int) + 1
            depths = kernels.depth_image(cloud.points, camera, height, width)
            camera[:2] += axes[2]
            image = cls(camera, np.pad(depths, 1, constant_values=np.inf))
            pixels, own = image.project(cloud.sample)
            if np.isfinite(image.around(pixels)).mean() > FILLED:
                hidden = own - image.depths.take(pixels) > 12 * pixel * own
                return image if hidden.mean() < MOST_HIDDEN else None
            pixel *= 1.3
        return None

    def project(self, points: Array) -> tuple[np.ndarray, Array]:
        """The flat pixel index and the depth of (N, 3) points. Those out of view get pixel 0."""
        rows, columns, depths = self.camera @ points.T
        height, width = self.depths.shape
        rows, columns = (side / np.maximum(depths, 1e-30) for side in (rows, columns))
        inside = (depths > 0) & (rows >= 1) & (rows < height - 1)
        inside &= (columns >= 1) & (columns < width - 1)
        rows, columns = (np.where(inside, side, 0).astype(np.intp) for side in (rows, columns))
        return rows * width + columns, depths

    def around(self, pixels: np.ndarray) -> Floats:
        """(4, N) depths beside pixels."""
        width = self.depths.shape[1]
        return self.depths.take(pixels + np.array([[-1], [1], [-width], [width]]), mode="clip")


def _ways(cloud: Cloud) -> Array:
    return cloud.sample / np.linalg.norm(cloud.sample, axis=1, keepdims=True)


class View:
    """The depth image, and the surfaces that could belong to the part.

    `near` limits the surfaces to a ball, given as its centre and radius.
    """

    def __init__(
        self, cloud: Cloud, image: DepthImage, part: Part, near: tuple[Array, float] | None = None
    ) -> None:
        self.image, self._step = image, part.step
        points, _, admitted, unreachable = kernels.voxelise(
            cloud.points, (0.0, 0.0, 0.0), part.voxel, None, 100_000
        )
        self.count: int = admitted - unreachable
        if near is not None:
            points = points[np.linalg.norm(points - near[0], axis=1) < near[1]]
        whole, extent = coarsened(points, part.voxel, part.threads), WIDE_PLANE * part.diameter
        wide = kernels.on_wide_planes(whole, points, extent, part.threads)
        self._whole, self._background, points = whole, points[wide][::5], points[~wide]
        self.surface = kernels.Surface(points, part.voxel, part.threads)
        self.coarse = coarsened(points, part.voxel, part.threads)
        surfels = self.surface.surfels(len(self.surface))
        surfels = surfels[has_normal(surfels)]
        surfels[np.einsum("ni,ni->n", surfels[:, :3], surfels[:, 3:6]) > 0, 3:6] *= -1
        self.surfels: Floats = surfels
        """(N, 7), with normals that face the camera."""

    def plane_near(self, centre: Array, radius: float) -> tuple[Array, Array] | None:
        """A point of the main wide plane within a ball, and the normal that faces the camera."""
        arms = self._background - centre.astype(np.float32)
        points = self._background[np.einsum("ni,ni->n", arms, arms) < radius**2]
        points = points[:: len(points) // 48 + 1]
        if len(points) < 8:
            return None
        probes = np.pad(points, ((0, 0), (0, 4)))
        normals = kernels.correspondences(self._whole, probes, np.eye(4)[None], 1)[4:, 0].T
        on = np.abs(np.einsum("ki,kni->kn", normals, points - points[:, None])) < self._step / 2
        points = points[on[on.sum(axis=1).argmax()]].astype(np.float64)
        middle = points.mean(axis=0)
        widths, axes = np.linalg.eigh((points - middle).T @ (points - middle) / len(points))
        if widths[1] < self._step**2:  # a strip, which could be tilted any way
            return None
        return middle, -np.sign(axes[:, 0] @ middle) * axes[:, 0]

    @cached_property
    def keypoints(self) -> Floats:
        """(K, 7) coarser surfels."""
        return keypoints_of(self.surfels[self.surfels[:, 6] < THICKEST_SURFACE], self._step)
