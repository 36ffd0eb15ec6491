"""The paper's three algorithms on every kind of multivector cloud."""

from pathlib import Path

import numpy as np
import pytest

from cga_registration.algebra import (
    Motor,
    Multivector,
    conformal,
    eigenmultivectors,
    estimate_motor,
    register_multivectors,
)
from cga_registration.algebra.points import FIRST, SECOND
from cga_registration.errors import CloudError, DegenerateError
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import moved
from cga_registration.registration.surfaces.moments import summarise
from cga_registration.registration.whole_cloud.closed_form import cga_poses

KINDS = {
    "points": lambda a, b, c: conformal.points(a),
    "spheres": lambda a, b, c: conformal.spheres(a, np.linalg.norm(a - b, axis=1)),
    "point pairs": lambda a, b, c: conformal.point_pairs(a, b),
    "circles": conformal.circles,
    "lines": lambda a, b, c: conformal.lines(a, b),
    "planes": lambda a, b, c: conformal.planes(b - a, ((b - a) * c).sum(axis=1)),
    "mixed": lambda a, b, c: Multivector.concatenate(
        [conformal.points(a), conformal.circles(a, b, c), conformal.lines(b, c)]
    ),
    "sums": lambda a, b, c: (
        conformal.points(a) + conformal.point_pairs(b, c) + conformal.circles(a, b, c)
    ),
}


def corners(rng, count=60):
    first = rng.exponential(size=(count, 3)) * (1.5, 1.0, 0.6)
    return [first, *(first + rng.normal(size=(2, count, 3)) * (0.3, 0.5, 0.8))]


def case(kind, seed):
    rng = np.random.default_rng(seed)
    xyz, T = corners(rng), random_pose(rng, 10)
    return KINDS[kind](*xyz), KINDS[kind](*(moved(T, part) for part in xyz)), T


def shuffled(cloud):
    return cloud[np.random.default_rng(0).permutation(len(cloud))]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_eigenmultivectors_move_with_the_cloud_in_any_order(kind, seed):
    source, target, T = case(kind, seed)
    P, Q = eigenmultivectors(source), eigenmultivectors(shuffled(target))
    unique = P.unique & Q.unique
    assert unique.sum() >= 3
    np.testing.assert_allclose(P.eigenvalues[unique], Q.eigenvalues[unique], rtol=1e-7)
    expected = Motor.from_matrix(T).apply(P.multivectors[unique])
    np.testing.assert_allclose(Q.multivectors[unique].values, expected.values, atol=1e-5)


@pytest.mark.parametrize("translation", ["least_squares", "exact"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_motor_is_found_with_and_without_correspondences(kind, seed, translation):
    source, target, T = case(kind, seed)
    np.testing.assert_allclose(
        estimate_motor(source, target, translation).as_matrix(), T, atol=1e-8
    )
    found = register_multivectors(source, shuffled(target), translation)
    np.testing.assert_allclose(found.as_matrix(), T, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_small_noise_gives_a_small_error(kind):
    rng = np.random.default_rng(0)
    xyz, T = corners(rng, 500), random_pose(rng)
    noisy = [moved(T, part) + rng.normal(0, 0.002, part.shape) for part in xyz]
    found = register_multivectors(KINDS[kind](*xyz), KINDS[kind](*noisy))
    assert np.less(pose_error(found.as_matrix(), T), (1.0, 0.05)).all()


@pytest.mark.parametrize(("unit", "reach"), [(1e3, 1e4), (1e-3, 1e-2), (1.0, 300.0)])
@pytest.mark.parametrize("kind", ["points", "spheres", "point pairs", "planes"])
def test_other_units_and_far_places(kind, unit, reach):
    rng = np.random.default_rng(0)
    xyz, T = [part * unit for part in corners(rng)], random_pose(rng, reach)
    found = register_multivectors(KINDS[kind](*xyz), KINDS[kind](*(moved(T, p) for p in xyz)))
    assert np.less(pose_error(found.as_matrix(), T), (0.01, 0.01 * unit)).all()


def test_symmetry_is_noticed_through_rounding():
    U = Motor.from_matrix(random_pose(np.random.default_rng(0), 10))
    box, onion = U.apply(conformal.points(BOX)), U.apply(conformal.spheres([1, 2, 3], [1, 2, 3]))
    for estimate, cloud in ((register_multivectors, box), (estimate_motor, onion)):
        with pytest.raises(DegenerateError):
            estimate(cloud, U.apply(cloud))


def test_the_short_path_for_points_is_the_general_one():
    rng = np.random.default_rng(0)
    xyz = corners(rng)[0]
    summary = summarise(xyz)
    values, spheres = summary.spectrum
    general = eigenmultivectors(conformal.points((xyz - summary.centroid) / summary.size))
    expected = [*2 * values, *np.sort(-2 * (values[FIRST] + values[SECOND]))]
    np.testing.assert_allclose(general.eigenvalues, expected, atol=1e-9)
    np.testing.assert_allclose(
        conformal.centres(general.multivectors[:5]), spheres[:, 1:4] / spheres[:, :1]
    )
    target = moved(random_pose(rng), xyz) + rng.normal(0, 0.01, xyz.shape)
    motor = register_multivectors(conformal.points(xyz), conformal.points(target))
    assert pose_error(motor.as_matrix(), cga_poses(summary, summarise(target))[0])[0] < 0.3


BOX = np.array([(x, y, z) for x in (-3.0, 3) for y in (-2, 2) for z in (-1, 1)])
AXIS = np.arange(8.0)[:, None] ** 2 * (1, 2, 2)


@pytest.mark.parametrize(
    "cloud",
    [
        conformal.points(BOX),
        conformal.points(np.vstack([BOX, BOX / 2]) + 1),
        conformal.points(AXIS),
        conformal.lines(BOX + AXIS, BOX + AXIS + (0, 0, 1)),
        conformal.points(AXIS[:1]),
    ],
)
def test_a_spectrum_that_does_not_fix_the_pose(cloud):
    with pytest.raises(DegenerateError, match="not fix the pose"):
        register_multivectors(cloud, cloud)


def test_bad_clouds():
    cloud = conformal.points(BOX)
    with pytest.raises(CloudError, match="8 multivectors cannot correspond to 3"):
        estimate_motor(cloud, cloud[:3])
    with pytest.raises(CloudError, match="not finite"):
        eigenmultivectors(cloud * np.nan)
    with pytest.raises(CloudError, match="must be a Multivector"):
        eigenmultivectors(BOX)


def test_the_manuals_example():
    manual = (Path(__file__).resolve().parents[2] / "docs/algebra.md").read_text()
    names = {}
    exec(manual.split("```python")[1].split("```")[0], names)
    assert len(names["shuffled"]) == 50
