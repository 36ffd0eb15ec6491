"""Arrays of multivectors of G(4,1).

The basis is e1, e2, e3, e+ and e-, of which e- squares to -1. Component i belongs to the product,
in that order, of the basis vectors whose bits are set in i. So the first eight components are G3.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.errors import CloudError

SIZE = 32
BLADES = np.arange(SIZE)
GRADES = np.array([blade.bit_count() for blade in range(SIZE)])
_SWAPS = sum(GRADES[(BLADES[:, None] >> shift) & BLADES] for shift in range(1, 5))
SIGNS = (-1.0) ** (_SWAPS + ((BLADES[:, None] & BLADES) >> 4))
"""Blade i times blade j is SIGNS[i, j] times blade i ^ j."""
_COMMON = BLADES[:, None] & BLADES
_OUTER = SIGNS * (_COMMON == 0)
_NESTED = (BLADES[:, None] == _COMMON) | (BLADES == _COMMON)
_INNER = SIGNS * _NESTED * (_COMMON > 0)
_REVERSAL = (-1.0) ** (GRADES // 2)


class Multivector:
    """Immutable, with any batch shape. Operators broadcast as NumPy's do.

    `a * b` is the geometric product, `a ^ b` the outer, `a | b` the inner, and `~a` the reverse.
    Numbers, and arrays of the batch's shape, act as scalars.
    """

    __array_ufunc__ = None  # so that `array * multivector` comes here

    def __init__(self, values: ArrayLike) -> None:
        self.values: Array = np.array(values, np.float64)
        """(..., 32) components."""
        if self.values.shape[-1:] != (SIZE,):
            raise CloudError(f"multivectors need shape (..., 32), not {self.values.shape}")
        self.values.flags.writeable = False

    @classmethod
    def from_components(cls, blades: Sequence[int], values: ArrayLike) -> Multivector:
        """From (..., len(blades)) components. The others are zero."""
        given = np.asarray(values, np.float64)
        if given.shape[-1:] != (len(blades),):
            raise CloudError(f"expected shape (..., {len(blades)}), not {given.shape}")
        full = np.zeros((*given.shape[:-1], SIZE))
        full[..., list(blades)] = given
        return cls(full)

    @classmethod
    def concatenate(cls, batches: Sequence[Multivector]) -> Multivector:
        """One flat batch of them all, of whatever grades."""
        return cls(np.concatenate([batch.values.reshape(-1, SIZE) for batch in batches]))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the batch."""
        return self.values.shape[:-1]

    @property
    def scalar(self) -> Array:
        """⟨A⟩, as numbers."""
        return self.values[..., 0]

    def grade(self, *grades: int) -> Multivector:
        """The parts of these grades."""
        return Multivector(self.values * np.isin(GRADES, grades))

    def dual(self) -> Multivector:
        """A I⁻¹, where the pseudoscalar I commutes with everything and squares to -1."""
        return self * Multivector.from_components([SIZE - 1], [-1.0])

    def mean(self) -> Multivector:
        """Over the whole batch."""
        return Multivector(self.values.reshape(-1, SIZE).mean(axis=0))

    def __len__(self) -> int:
        return len(self.scalar)

    def __getitem__(self, index: Any) -> Multivector:
        rows = index if isinstance(index, tuple) else (index,)
        return Multivector(self.values[(*rows, slice(None))])

    def __add__(self, other: Multivector | ArrayLike) -> Multivector:
        return Multivector(self.values + _lifted(other).values)

    __radd__ = __add__

    def __sub__(self, other: Multivector | ArrayLike) -> Multivector:
        return Multivector(self.values - _lifted(other).values)

    def __rsub__(self, other: ArrayLike) -> Multivector:
        return -self + other

    def __neg__(self) -> Multivector:
        return Multivector(-self.values)

    def __invert__(self) -> Multivector:
        return Multivector(self.values * _REVERSAL)

    def __mul__(self, other: Multivector | ArrayLike) -> Multivector:
        return _product(self, _lifted(other), SIGNS)

    def __rmul__(self, other: ArrayLike) -> Multivector:
        return _product(_lifted(other), self, SIGNS)

    def __truediv__(self, other: ArrayLike) -> Multivector:
        return Multivector(self.values / np.asarray(other, np.float64)[..., None])

    def __xor__(self, other: Multivector) -> Multivector:
        return _product(self, _lifted(other), _OUTER)

    def __or__(self, other: Multivector) -> Multivector:
        return _product(self, _lifted(other), _INNER)

    def __repr__(self) -> str:
        return (
            f"Multivector(shape={self.shape}, grades={sorted(set(GRADES[_used(self)].tolist()))})"
        )


def _lifted(value: Multivector | ArrayLike) -> Multivector:
    if isinstance(value, Multivector):
        return value
    return Multivector.from_components([0], np.asarray(value, np.float64)[..., None])


def _used(batch: Multivector) -> np.ndarray:
    return np.flatnonzero(batch.values.reshape(-1, SIZE).any(axis=0))


def _product(left: Multivector, right: Multivector, signs: Array) -> Multivector:
    out = np.zeros((*np.broadcast_shapes(left.shape, right.shape), SIZE))
    columns = _used(right)
    factors = right.values[..., columns]
    for row in _used(left):
        out[..., row ^ columns] += left.values[..., row, None] * signs[row, columns] * factors
    return Multivector(out)
