"""Algorithm 2: the eigenmultivectors of F(Z) = mean(X Z X), for a cloud of any multivectors.

The pseudoscalar I commutes with everything and squares to -1, so F is a complex matrix on the
sixteen blades of grades 0 to 2, with I as the imaginary unit. Grades 3 to 5 are their duals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.algebra.coefficients import coefficients
from cga_registration.algebra.conformal import INFINITY, ORIGIN, centres, points, vectors
from cga_registration.algebra.dilator import Dilator
from cga_registration.algebra.motor import Motor
from cga_registration.algebra.multivector import BLADES, GRADES, SIGNS, SIZE, Multivector
from cga_registration.arrays import Array
from cga_registration.errors import CloudError, DegenerateError

NEGLIGIBLE = 1e-6
"""A smaller relative gap, square or reference is rounding, and fixes nothing."""
_LOW = np.flatnonzero(GRADES <= 2)
_DUAL_SIGNS = SIGNS[SIZE - 1, _LOW]
_SQUARES = SIGNS[_LOW, _LOW]

Complex = NDArray[Any]


@dataclass(frozen=True)
class Spectrum:
    """Eigenmultivectors of unit magnitude, ordered by grade and then by eigenvalue."""

    multivectors: Multivector
    eigenvalues: Complex
    """The imaginary part, if any, multiplies I."""
    firmness: Array
    """How well the cloud fixes each, from its eigenvalue's gap: noise moves it by the inverse."""

    @property
    def unique(self) -> NDArray[np.bool_]:
        """Which of them the cloud fixes at all, sign included. Only those move with it."""
        return self.firmness > 0


def eigenmultivectors(cloud: Multivector) -> Spectrum:
    """Algorithm 2. Unlike the paper it takes only the sign from the reference, not the scale."""
    check_cloud(cloud, "cloud")
    to_anchor = Motor.from_translation(_anchor(cloud))
    centred = to_anchor.inverse().apply(cloud)  # F is well conditioned only here, at unit size
    size = _size(centred)
    centred = Dilator(1 / size).apply(centred)  # a conformal map, so eigenvalues keep
    weight = float(np.mean(np.sum(centred.values**2, axis=1)))
    centred = centred / math.sqrt(weight)
    F = multilinear_function(centred)
    eigenvalues, P, gaps = _eigendecomposition(F, _has_sums(cloud))
    reference = _complex(_reference(centred, F).values)
    hold, square = P @ (_SQUARES * reference), np.abs(P**2 @ _SQUARES)
    held = np.abs(hold) > NEGLIGIBLE  # the reference's parts are of unit size, or rounding
    P = P * (np.exp(-1j * np.angle(hold)) / np.sqrt(square.clip(NEGLIGIBLE)))[:, None]
    fixed = held & (gaps > NEGLIGIBLE) & (square > NEGLIGIBLE)
    return Spectrum(
        to_anchor.apply(Dilator(size).apply(_real(P))), eigenvalues * weight, fixed * gaps * square
    )


def multilinear_function(cloud: Multivector) -> Array:
    """(32, 32): F(Z) has the components F @ Z."""
    products = cloud.values.T @ cloud.values / len(cloud)
    i, z, j = np.ix_(BLADES, BLADES, BLADES)
    F = np.zeros((SIZE, SIZE))
    np.add.at(F, (i ^ z ^ j, z), products[i, j] * SIGNS[i, z] * SIGNS[i ^ z, j])
    return F


def is_flat(cloud: Multivector) -> bool:
    """Whether it holds only lines, planes and their like, whose first coefficients vanish."""
    size = np.abs(cloud.values).max()
    return bool(np.abs(coefficients(cloud).first.values).max() <= NEGLIGIBLE**2 * size)


def check_cloud(cloud: Multivector, name: str) -> None:
    """Raise CloudError unless it is a flat batch of finite multivectors."""
    if not isinstance(cloud, Multivector) or len(cloud.shape) != 1 or not len(cloud):
        raise CloudError(f"the {name} must be a Multivector of shape (N,), with N at least 1")
    if not cloud.values.any():
        raise CloudError(f"the {name} holds only zeros")
    if not np.isfinite(cloud.values).all():
        raise CloudError(f"the {name} holds a component that is not finite")


def size_of(cloud: Multivector) -> float:
    """A length of the cloud that no motor changes, and that a dilator scales. 0 if it has none."""
    anchor = _anchor(cloud)
    size = _size(Motor.from_translation(-anchor).apply(cloud), otherwise=0.0)
    return size if size > NEGLIGIBLE * np.linalg.norm(anchor) else 0.0


def _anchor(cloud: Multivector) -> Array:
    """A point that moves with the cloud: the centre of F(e_inf), which for points is their mean.

    Flats leave e_inf as it is. For them it is the point with the least squared distance to all.
    """
    if not is_flat(cloud):
        sphere = (cloud * INFINITY * cloud).mean().grade(1)
        if not (sphere | INFINITY).scalar:
            raise DegenerateError("the weights of the cloud's multivectors cancel")
        return centres(sphere)
    basis = Multivector.concatenate([ORIGIN, vectors(np.eye(3)), INFINITY])
    images = Multivector(basis.values @ multilinear_function(cloud).T)
    form = (basis[:, None] | images.grade(1)).scalar  # c(x) · F(c(x)) is quadratic in x
    return np.linalg.lstsq(form[1:4, 1:4] + form[0, 4] * np.eye(3), -form[0, 1:4], NEGLIGIBLE)[0]


def _size(centred: Multivector, otherwise: float = 1.0) -> float:
    """A length of the cloud. Each coefficient has one more power of length than the one before."""
    first, second, third, fourth = (float(np.sum(part.values**2)) for part in coefficients(centred))
    squared = second / (third + fourth or 1.0) if is_flat(centred) else (second / first) ** 0.5
    return math.sqrt(squared) or otherwise


def _reference(centred: Multivector, F: Array) -> Multivector:
    """A multivector that moves with the cloud. For points it is the paper's."""
    vector = INFINITY
    if is_flat(centred):  # e_inf lies on every flat, so take the skew of the anchor's mirror images
        images = (centred * points(np.zeros(3)) * centred).grade(1)
        vector = (images * (images | ORIGIN).scalar).mean()
    bivector = vector ^ Multivector(F @ vector.values).grade(1)
    return 1 + vector + bivector


def _has_sums(cloud: Multivector) -> bool:
    """Whether a member is a sum of several grades. Only then does F mix grades."""
    sizes = np.sort([np.abs(cloud.grade(k).values).max(axis=1) for k in range(6)], axis=0)
    return bool((sizes[-2] > NEGLIGIBLE**2 * sizes[-1]).any())


def _eigendecomposition(F: Array, mixing: bool) -> tuple[Complex, Complex, Array]:
    """Eigenvalues, eigenvectors as rows, and each eigenvalue's relative gap to the nearest."""
    matrix, grades = _complex(F[:, _LOW].T).T, GRADES[_LOW]
    found = []
    for block in [grades >= 0] if mixing else [grades == 1, grades == 2]:
        values, columns = np.linalg.eig(matrix[np.ix_(block, block)])
        order = np.argsort(values.real + 0.618 * values.imag)  # conjugates share their real part
        rows = np.zeros((len(values), len(_LOW)), complex)
        rows[:, block] = columns.T[order]
        gaps = np.sort(np.abs(values[order, None] - values), axis=1)[:, 1]
        found.append((values[order], rows, gaps / (np.abs(values).max() or 1.0)))
    values, rows, gaps = map(np.concatenate, zip(*found, strict=True))
    return values, rows, gaps


def _complex(values: Array) -> Complex:
    return values[..., _LOW] + 1j * _DUAL_SIGNS * values[..., SIZE - 1 - _LOW]


def _real(P: Complex) -> Multivector:
    values = np.zeros((len(P), SIZE))
    values[:, _LOW], values[:, SIZE - 1 - _LOW] = P.real, _DUAL_SIGNS * P.imag
    return Multivector(values)
