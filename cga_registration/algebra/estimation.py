"""Algorithms 1 and 3: the motor between two clouds of multivectors."""

from __future__ import annotations

from typing import Literal

import numpy as np

from cga_registration.algebra.coefficients import G3, Coefficients, coefficients
from cga_registration.algebra.conformal import EUCLIDEAN, vectors
from cga_registration.algebra.dilator import Dilator, Similarity
from cga_registration.algebra.eigen import (
    NEGLIGIBLE,
    check_cloud,
    eigenmultivectors,
    is_flat,
    size_of,
)
from cga_registration.algebra.motor import ROTOR, Motor
from cga_registration.algebra.multivector import Multivector
from cga_registration.arrays import Array
from cga_registration.errors import CloudError, ConfigError, DegenerateError

Formula = Literal["least_squares", "exact"]


def register_multivectors(
    source: Multivector, target: Multivector, translation: Formula = "least_squares"
) -> Motor:
    """Algorithm 1: the motor from one cloud to another of the same objects, in any order.

    The motor is not verified. `register` does that for points.
    """
    P, Q = eigenmultivectors(source), eigenmultivectors(target)
    if len(P.unique) != len(Q.unique):
        raise CloudError("the two clouds hold different kinds of multivectors")
    unique = P.unique & Q.unique
    if np.count_nonzero(unique) < 2:
        raise DegenerateError(
            "the spectrum does not fix the pose: its eigenvalues repeat or its signs are free, as "
            "they are for a symmetric cloud"
        )
    weights = np.minimum(P.firmness, Q.firmness)[unique]
    return estimate_motor(
        weights * P.multivectors[unique], weights * Q.multivectors[unique], translation
    )


def estimate_motor(P: Multivector, Q: Multivector, translation: Formula = "least_squares") -> Motor:
    """Algorithm 3: the motor U with Q[i] = U P[i] U†, for known correspondences."""
    _check(P, Q, translation)
    ours, theirs = coefficients(P), coefficients(Q)
    if is_flat(P):
        return _motor_of_flats(ours, theirs)
    R = _eigenrotor(_turning_parts(P), _turning_parts(Q), _rounding(P) * _rounding(Q))
    S = Coefficients(*(R * part * ~R for part in ours))
    moved = theirs.third + theirs.fourth - S.third - S.fourth  # this is t S1
    if translation == "exact":
        return Motor.from_rotor(R, _exact_translation(theirs.first, moved))
    weight = np.sum(S.first.values**2) + np.sum(theirs.first.values**2)
    t = ((S.first + theirs.first) * ~moved).values[:, EUCLIDEAN].sum(axis=0) / weight
    return Motor.from_rotor(R, t)


def register_similar(
    source: Multivector, target: Multivector, translation: Formula = "least_squares"
) -> Similarity:
    """Algorithm 1 for two clouds of the same objects at different scales."""
    check_cloud(source, "source")
    check_cloud(target, "target")
    dilator = _dilator(source, target)
    return Similarity(register_multivectors(dilator.apply(source), target, translation), dilator)


def estimate_similarity(
    P: Multivector, Q: Multivector, translation: Formula = "least_squares"
) -> Similarity:
    """Algorithm 3 with a dilator: V with Q[i] = w V P[i] V†, for known correspondences.

    The one weight w > 0 is free, since a dilator changes that of points.
    """
    _check(P, Q, translation)
    dilator = _dilator(P, Q)
    scaled = dilator.apply(P)
    return Similarity(
        estimate_motor(scaled * (_weight(Q) / _weight(scaled)), Q, translation), dilator
    )


def _dilator(source: Multivector, target: Multivector) -> Dilator:
    ours, theirs = size_of(source), size_of(target)
    if not min(ours, theirs) > NEGLIGIBLE**2 * max(ours, theirs):
        raise DegenerateError("the multivectors do not fix the scale: they meet in one point")
    return Dilator(theirs / ours)


def _weight(P: Multivector) -> float:
    """The magnitude of the coefficients that no translation changes."""
    parts = coefficients(P)
    return float(np.linalg.norm((parts.third + parts.fourth if is_flat(P) else parts.first).values))


def _turning_parts(P: Multivector) -> Multivector:
    """The first coefficients. A vector's is a mere scalar, so its pair with the mean joins in."""
    spheres = P.grade(1) + P.dual().grade(1)
    return coefficients(Multivector.concatenate([P, spheres.mean() ^ spheres])).first


def _rounding(P: Multivector) -> float:
    """First coefficients below this may be no more than rounding."""
    return 1e-12 * float(np.linalg.norm(P.values))


def _eigenrotor(A: Multivector, B: Multivector, floor: float) -> Multivector:
    """The eigenrotor of L(R) = Σ B R A† + B† R A with the largest eigenvalue."""
    basis = Multivector.from_components(ROTOR, np.eye(4))[:, None]
    A, B = A.grade(1, 2), B.grade(1, 2)  # no rotation changes the other grades
    L = (B * basis * ~A + ~B * basis * A).values[..., ROTOR].sum(axis=1)
    values, rotors = np.linalg.eigh(L)
    if not values[-1] - values[-2] > max(NEGLIGIBLE**2 * np.abs(values).max(), floor):
        raise DegenerateError("the multivectors do not fix the pose: they allow a turn")
    return Multivector.from_components(ROTOR, rotors[:, -1])


def _exact_translation(first: Multivector, moved: Multivector) -> Array:
    """(t Q1) Q1⁻¹, for the multivector whose first coefficient is the safest to invert."""
    blades = Multivector.from_components(G3, np.eye(len(G3)))
    times_first = (blades * first[:, None]).values[..., G3]
    least = np.linalg.svd(times_first, compute_uv=False)[:, -1]
    k = int(least.argmax())
    if not least[k] > NEGLIGIBLE * np.abs(first.values).max():
        raise DegenerateError("no first coefficient has an inverse; use least_squares")
    return np.linalg.solve(times_first[k].T, moved.values[k, G3])[EUCLIDEAN]


def _motor_of_flats(ours: Coefficients, theirs: Coefficients) -> Motor:
    """With no first coefficients, the third and fourth only turn, and the second gives t."""
    R = _eigenrotor(Multivector.concatenate(ours[2:]), Multivector.concatenate(theirs[2:]), 0.0)
    S = Coefficients(*(R * part * ~R for part in ours))
    axes = vectors(np.eye(3))[:, None]
    slopes = ((axes | S.fourth) - (axes ^ S.third)).values.reshape(3, -1).T
    t, _, rank, _ = np.linalg.lstsq(slopes, (theirs.second - S.second).values.ravel(), NEGLIGIBLE)
    if rank < 3:
        raise DegenerateError("the multivectors do not fix the pose: they allow a slide")
    return Motor.from_rotor(R, t)


def _check(P: Multivector, Q: Multivector, translation: str) -> None:
    check_cloud(P, "source")
    check_cloud(Q, "target")
    if len(P) != len(Q):
        raise CloudError(f"{len(P)} multivectors cannot correspond to {len(Q)}")
    if translation not in ("least_squares", "exact"):
        raise ConfigError(f"translation must be least_squares or exact, not {translation!r}")
