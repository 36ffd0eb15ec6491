"""OpenCV's point-pair detector with its ICP, from opencv-contrib-python-headless.

It needs oriented normals, and takes minutes on a whole frame. So it is given our keypoints of
the model, and those of the scene without its table and far background. That is not timed.
"""

from __future__ import annotations

from time import perf_counter

import numpy as np
from scipy.spatial import cKDTree

from cga_registration import Config
from cga_registration.arrays import Array
from cga_registration.poses import inverse, moved
from cga_registration.registration.parts.part import Part
from cga_registration.registration.parts.view import DepthImage, View
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target

SAMPLING = 0.05
"""Of the model's size, as in OpenCV's documentation."""
SCENE_CELLS = 150
"""Along each edge of the scene: fine enough to keep the keypoints that it is given."""
REFINED = 5
FARTHEST = 1.6
"""Metres. Every part is nearer."""


class Detector:
    """Trained once for a model. One in `stride` scene points votes."""

    def __init__(self, model: Array, stride: int, threads: int) -> None:
        try:
            import cv2
        except ImportError:
            raise SystemExit("Install opencv-contrib-python-headless, or give --peer 0.") from None
        cv2.setNumThreads(threads)
        self._stride, self._icp = stride, cv2.ppf_match_3d_ICP(100)
        self._part = Part(Target(Cloud(model, "target"), Config()))
        self._model = np.ascontiguousarray(self._part.keypoints[:, :6])
        self._detector = cv2.ppf_match_3d_PPF3DDetector(SAMPLING, SAMPLING)
        self._detector.trainModel(self._model)

    def locate(self, scene: Array) -> tuple[Array, float]:
        """`T_part_camera` and the seconds. Of its best poses, that with most inliers wins."""
        cloud, part = Cloud(scene, "source"), self._part
        image = DepthImage.of(cloud, part.voxel)
        assert image is not None
        view = View(cloud, image, part)
        coarse, fine = (
            np.ascontiguousarray(rows[rows[:, 2] < FARTHEST, :6])
            for rows in (view.keypoints, view.surfels)
        )
        start = perf_counter()
        found = self._detector.match(coarse, 1 / self._stride, 1 / SCENE_CELLS)[:REFINED]
        poses = [np.array(it.pose) for it in found]
        refined = self._icp.registerModelToScene(self._model, fine, found)[1]
        seconds = perf_counter() - start
        poses += [np.array(it.pose) for it in refined if np.isfinite(it.pose).all()]
        tree = cKDTree(fine[:, :3])
        gaps = [tree.query(moved(pose, self._model[:, :3]))[0] for pose in poses]
        T = inverse(poses[int(np.argmax([(gap < part.voxel).sum() for gap in gaps]))])
        T[:3, 3] += part.origin
        return T, seconds
