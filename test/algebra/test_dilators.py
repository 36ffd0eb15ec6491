"""Dilators, and Algorithms 1 and 3 with a scale."""

import numpy as np
import pytest

from cga_registration.algebra import (
    Dilator,
    Motor,
    Multivector,
    Similarity,
    conformal,
    estimate_similarity,
    register_similar,
)
from cga_registration.errors import CloudError, DegenerateError
from cga_registration.evaluation.metrics import random_pose

XYZ = np.random.default_rng(0).exponential(size=(3, 40, 3))
KINDS = {
    "points": lambda xyz: conformal.points(xyz[0]),
    "pairs": lambda xyz: conformal.point_pairs(*xyz[:2]),
    "circles": lambda xyz: conformal.circles(*xyz),
    "lines": lambda xyz: conformal.lines(*xyz[:2]),
}


def test_a_dilator_is_a_versor_that_scales_points():
    dilator, anything = Dilator(2.5), Multivector(np.random.default_rng(1).normal(size=(5, 32)))
    D = dilator.multivector
    np.testing.assert_allclose(
        (D * anything * ~D).values, dilator.apply(anything).values, atol=1e-12
    )
    np.testing.assert_allclose(conformal.centres(dilator.apply(conformal.points(XYZ))), 2.5 * XYZ)
    assert (dilator @ dilator.inverse()).scale == pytest.approx(1)
    with pytest.raises(CloudError, match="positive"):
        Dilator(0.0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [0.02, 1.0, 30.0])
@pytest.mark.parametrize("solve", [estimate_similarity, register_similar])
def test_the_similarity_is_found(kind, scale, solve):
    motor = Motor.from_matrix(random_pose(np.random.default_rng(2), scale))
    truth = Similarity(motor, Dilator(scale)).as_matrix()
    source, target = KINDS[kind](XYZ), KINDS[kind](XYZ @ truth[:3, :3].T + truth[:3, 3])
    found = solve(source, target if solve is estimate_similarity else target[::-1])
    np.testing.assert_allclose(found.as_matrix(), truth, atol=1e-6 * scale)


def test_lines_through_one_point_fix_no_scale():
    star = conformal.lines(np.ones((40, 3)), XYZ[0])
    with pytest.raises(DegenerateError, match="scale"):
        estimate_similarity(star, star)
