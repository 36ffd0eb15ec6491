"""Seeded property tests of G(4,1), with kingdon as an independent witness."""

import numpy as np
import pytest

from cga_registration.algebra import Motor, Multivector, coefficients, conformal, eigenmultivectors
from cga_registration.algebra.conformal import INFINITY, ORIGIN
from cga_registration.errors import CloudError
from cga_registration.evaluation.metrics import random_pose
from cga_registration.poses import moved


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


def draw(rng, count=3):
    return [Multivector(rng.normal(size=(20, 32))) for _ in range(count)]


def assert_same(a, b):
    np.testing.assert_allclose(*np.broadcast_arrays(a.values, b.values), atol=1e-9)


def test_products(rng):
    a, b, c = draw(rng)
    assert_same((a * b) * c, a * (b * c))
    assert_same((a ^ b) ^ c, a ^ (b ^ c))
    assert_same(a * (b + c), a * b + a * c)
    assert_same(~(a * b), ~b * ~a)
    assert_same(a.dual().dual(), -a)
    assert_same(a.dual() * b, a * b.dual())
    assert_same(sum(a.grade(k) for k in range(6)), a)
    vector, rest = a.grade(1), b - b.grade(0)
    assert_same(vector * rest, (vector | rest) + (vector ^ rest))
    assert (a[:, None] * b[:7]).shape == (20, 7)


def test_the_conformal_map_measures_distance(rng):
    x, y, z = rng.normal(size=(3, 20, 3))
    p = conformal.points(x)
    np.testing.assert_allclose((p | conformal.points(y)).scalar, -((x - y) ** 2).sum(axis=1) / 2)
    np.testing.assert_allclose(conformal.centres(3 * p), x)
    for meeting in (
        p | conformal.spheres(y, np.linalg.norm(x - y, axis=1)),
        p | conformal.planes(y, (x * y).sum(axis=1)),
        p ^ conformal.circles(y, x, z),
        p ^ conformal.lines(y, 2 * y - x),
    ):
        assert_same(meeting, 0 * p)


def test_motors_are_the_rigid_motions(rng):
    A, B = random_pose(rng, 5), random_pose(rng, 5)
    U, V, x = Motor.from_matrix(A), Motor.from_matrix(B), rng.normal(size=(20, 3))
    np.testing.assert_allclose((U @ V.inverse()).as_matrix(), A @ np.linalg.inv(B), atol=1e-12)
    assert_same(U.apply(conformal.points(x)), conformal.points(moved(A, x)))
    a, b = draw(rng, 2)
    assert_same(U.apply(a * b), U.apply(a) * U.apply(b))


def test_coefficients_rebuild_a_multivector_and_follow_a_motor(rng):
    (P,), U = draw(rng, 1), Motor.from_matrix(random_pose(rng, 5))
    first, second, third, fourth = coefficients(P)
    assert_same(ORIGIN * first + INFINITY * second + (ORIGIN ^ INFINITY) * third + fourth, P)
    S1, _, S3, S4 = (U.rotor * part * ~U.rotor for part in coefficients(P))
    Q, t = coefficients(U.apply(P)), conformal.vectors(U.translation)
    assert_same(Q.first, S1)
    assert_same(Q.third, (t | S1) + S3)
    assert_same(Q.fourth, (t ^ S1) + S4)


@pytest.mark.parametrize("matrix", [np.eye(3), np.diag([1, 1, -1, 1]), np.eye(4) * 2])
def test_a_motor_refuses_what_is_not_rigid(matrix):
    with pytest.raises(CloudError, match="a motor needs"):
        Motor.from_matrix(matrix)


@pytest.fixture(scope="module")
def witness():
    """Converts one multivector to kingdon's, and back."""
    algebra = pytest.importorskip("kingdon").Algebra(4, 1)

    def there(one):
        keys = tuple(int(key) for key in np.flatnonzero(one.values))
        return algebra.multivector(keys=keys, values=one.values[list(keys)].tolist())

    return there, lambda one: Multivector.from_components(list(one.keys()), list(one.values()))


def test_kingdon_agrees_on_the_products(witness, rng):
    there, back = witness
    a, b = (batch[0] for batch in draw(rng, 2))
    assert_same(back(there(a) * there(b)), a * b)
    assert_same(back(there(a) ^ there(b)), a ^ b)
    assert_same(back(~there(a)), ~a)
    a, b = a - a.grade(0), b - b.grade(0)  # libraries differ on inner products with scalars
    assert_same(back(there(a) | there(b)), a | b)


@pytest.mark.parametrize(("make", "corners"), [(conformal.points, 1), (conformal.circles, 3)])
def test_kingdon_agrees_on_the_eigenmultivectors(witness, make, corners):
    there, back = witness
    cloud = make(*np.random.default_rng(0).normal(size=(corners, 12, 3)))
    spectrum, members = eigenmultivectors(cloud), [there(one) for one in cloud]
    assert spectrum.unique.all()
    for P, value in zip(spectrum.multivectors, spectrum.eigenvalues, strict=True):
        full = there(P + Multivector(np.full(32, 1e-30)))  # one set of keys, so one compilation
        image = sum(back(X * full * X) for X in members) / len(members)
        assert_same(image, value.real * P - value.imag * P.dual())
