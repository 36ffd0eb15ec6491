"""The methods that the paper compares with, as far as they can be run from PyPI."""

from __future__ import annotations

import itertools
import multiprocessing
import os
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from cga_registration.arrays import Array
from cga_registration.poses import moved

GO_ICP_POINTS, GO_ICP_SECONDS = 500, 20.0
"""Go-ICP's search is exhaustive. It gets this many source points, and this long."""

Method = Callable[[Array, Array], Array]


def icp(source: Array, target: Array) -> Array:
    """Open3D's point-to-point ICP from the identity, with the paper's stopping rule."""
    import open3d

    pipeline = open3d.pipelines.registration
    clouds = [
        open3d.geometry.PointCloud(open3d.utility.Vector3dVector(p)) for p in (source, target)
    ]
    criteria = pipeline.ICPConvergenceCriteria(1e-6, 1e-6, 30)
    return np.array(pipeline.registration_icp(*clouds, 10.0, criteria=criteria).transformation)


def pasta(source: Array, target: Array) -> Array:
    """Align the principal axes of the solid convex hulls. The clouds choose among the signs."""
    (ours, our_axes), (theirs, their_axes) = _hull_frame(source), _hull_frame(target)
    tree, poses = cKDTree(target[:: len(target) // 5000 + 1]), []
    for signs in itertools.product((1, -1), repeat=3):
        R = (their_axes * signs) @ our_axes.T
        if np.linalg.det(R) > 0:
            poses.append(np.vstack([np.c_[R, theirs - R @ ours], [0, 0, 0, 1]]))
    few = source[:: len(source) // 500 + 1]
    return min(poses, key=lambda T: tree.query(moved(T, few))[0].mean())


def _hull_frame(points: Array) -> tuple[Array, Array]:
    """The centroid and principal axes of the hull, summed over tetrahedra about an inner point."""
    inner = points.mean(axis=0)
    corners = points[ConvexHull(points).simplices] - inner
    shares = np.abs(np.linalg.det(corners))
    shares /= shares.sum()
    totals = corners.sum(axis=1)
    centroid = shares @ totals / 4
    squares = np.einsum("t,tki,tkj->ij", shares, corners, corners) + (totals.T * shares) @ totals
    return inner + centroid, np.linalg.eigh(squares / 20 - np.outer(centroid, centroid))[1]


def kiss(source: Array, target: Array) -> Array:
    """KISS-Matcher, unrefined, on clouds scaled so that its 0.3 m voxels are 1/30 of the shape."""
    import kiss_matcher

    scale = 9.0 / np.ptp(target, axis=0).max()
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(0.3))
    found = matcher.estimate(*((scale * p).astype(np.float32) for p in (source, target)))
    return np.vstack([np.c_[found.rotation, found.translation / scale], [0, 0, 0, 1]])


def go_icp(source: Array, target: Array) -> Array:
    """Go-ICP with the paper's threshold. Running out of time counts as answering the identity."""
    ours, theirs = source.mean(axis=0), target.mean(axis=0)
    scale = 1 / np.abs(np.vstack([source - ours, target - theirs])).max()
    few = np.random.default_rng(0).permutation(source)[:GO_ICP_POINTS]
    model = target[:: len(target) // 10_000 + 1]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        job = pool.apply_async(_go_icp, ((few - ours) * scale, (model - theirs) * scale))
        try:
            R, t = job.get(GO_ICP_SECONDS)
        except multiprocessing.TimeoutError:
            return np.eye(4)
    return np.vstack([np.c_[R, t / scale + theirs - R @ ours], [0, 0, 0, 1]])


def _go_icp(source: Array, target: Array) -> tuple[Array, Array]:
    import py_goicp

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # it narrates its search
    solver = py_goicp.GoICP()
    model, data = ([py_goicp.POINT3D(*map(float, p)) for p in cloud] for cloud in (target, source))
    solver.loadModelAndData(len(model), model, len(data), data)
    solver.setDTSizeAndFactor(100, 2.0)
    solver.MSEThresh, solver.trimFraction, solver.doTrim = 1e-3, 0.0, False
    solver.BuildDT()
    solver.Register()
    return np.array(solver.optimalRotation()), np.array(solver.optimalTranslation())


def available() -> tuple[dict[str, Method], list[str]]:
    """The methods that can run here, and a line on each that cannot."""
    needs = {
        "ICP": (icp, "open3d"),
        "PASTA": (pasta, "scipy"),
        "Go-ICP": (go_icp, "py_goicp"),
        "KISS-Matcher": (kiss, "kiss_matcher"),
    }
    methods = {name: method for name, (method, module) in needs.items() if find_spec(module)}
    missing = [
        f"{name} needs {module}" for name, (_, module) in needs.items() if name not in methods
    ]
    return methods, [*missing, "DCP needs trained weights", "TEASER++ is not on PyPI"]
