"""Conformal geometric algebra G(4,1), and the paper's three algorithms on any multivectors.

`Multivector` and `Motor` are the values, and `conformal` makes points, spheres and the like.
`register_multivectors`, `eigenmultivectors` and `estimate_motor` are Algorithms 1, 2 and 3.
`register_similar` and `estimate_similarity` also find a `Dilator`.
`points` is the short path for points.
"""

from cga_registration.algebra import conformal
from cga_registration.algebra.coefficients import coefficients
from cga_registration.algebra.dilator import Dilator, Similarity
from cga_registration.algebra.eigen import Spectrum, eigenmultivectors
from cga_registration.algebra.estimation import (
    estimate_motor,
    estimate_similarity,
    register_multivectors,
    register_similar,
)
from cga_registration.algebra.motor import Motor
from cga_registration.algebra.multivector import Multivector

__all__ = [
    "Dilator",
    "Motor",
    "Multivector",
    "Similarity",
    "Spectrum",
    "coefficients",
    "conformal",
    "eigenmultivectors",
    "estimate_motor",
    "estimate_similarity",
    "register_multivectors",
    "register_similar",
]
