"""Conformal geometric algebra G(4,1), and the paper's three algorithms on any multivectors."""

from cga_registration.algebra import conformal
from cga_registration.algebra.coefficients import coefficients
from cga_registration.algebra.eigen import Spectrum, eigenmultivectors
from cga_registration.algebra.estimation import estimate_motor, register_multivectors
from cga_registration.algebra.motor import Motor
from cga_registration.algebra.multivector import Multivector

__all__ = [
    "Motor",
    "Multivector",
    "Spectrum",
    "coefficients",
    "conformal",
    "eigenmultivectors",
    "estimate_motor",
    "register_multivectors",
]
