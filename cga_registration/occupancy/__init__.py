"""A 2D map for a planner, cut from a 3D one whose z axis points up. Lengths are in metres.

`floor` follows one storey's floor through the map, and `grid` marks what stands on it.
"""

from cga_registration.occupancy.floor import Floor, Ledges
from cga_registration.occupancy.grid import Grid, cut

__all__ = ["Floor", "Grid", "Ledges", "cut"]
