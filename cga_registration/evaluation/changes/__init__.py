"""Where scans with known poses disagree with a map of points. Lengths are in metres.

`surfaces` sets one scan against the map. `survey` adds many up into what is new, what has gone and
what was never mapped, and `pictures` draws both.
"""

from cga_registration.evaluation.changes.surfaces import MapSurfaces, View
from cga_registration.evaluation.changes.survey import Area, Changes, find_changes

__all__ = ["Area", "Changes", "MapSurfaces", "View", "find_changes"]
