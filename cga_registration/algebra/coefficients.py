"""The four G3 coefficients of P = e_o P1 + e_inf P2 + (e_o ∧ e_inf) P3 + P4."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cga_registration.algebra.conformal import INFINITY, ORIGIN
from cga_registration.algebra.multivector import SIZE, Multivector
from cga_registration.arrays import Array

G3 = range(8)


class Coefficients(NamedTuple):
    """The paper's C1 to C4. A rotation turns each. A translation leaves only `first` as it is."""

    first: Multivector
    second: Multivector
    third: Multivector
    fourth: Multivector


def coefficients(P: Multivector) -> Coefficients:
    """Split multivectors into their coefficients."""
    parts = np.split(P.values @ _splitter(), 4, axis=-1)
    return Coefficients(*(Multivector.from_components(G3, part) for part in parts))


@cache
def _splitter() -> Array:
    blades = Multivector(np.eye(len(G3), SIZE))
    basis = [ORIGIN * blades, INFINITY * blades, (ORIGIN ^ INFINITY) * blades, blades]
    return np.asarray(np.linalg.inv(Multivector.concatenate(basis).values), np.float64)
