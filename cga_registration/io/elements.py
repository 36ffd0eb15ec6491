"""The named parts of a designed model, such as the walls and doors of a building."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Element(NamedTuple):
    """One part. Its texts come from the file, and may hold anything."""

    guid: str
    type: str
    name: str
    storey: str = ""
    role: str = ""
    """wall, ceiling for a suspended one, loose for what may be open or clear, or empty."""


@dataclass(frozen=True, eq=False)
class Elements:
    """Those of a mesh of triangles."""

    items: tuple[Element, ...]
    owners: NDArray[np.int64]
    """(T,) the element of each triangle."""
    loose: NDArray[np.bool_]
    """(T,) whether a beam may pass: a door, or glass."""
    solids: bool = False
    """Whether they bound solids, and run anticlockwise as seen from outside."""

    def with_role(self, role: str) -> NDArray[np.bool_]:
        """(T,) marks the triangles of such elements."""
        return np.array([item.role == role for item in self.items], bool)[self.owners]
