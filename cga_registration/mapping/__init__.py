"""Builds a map from recordings.

`motion` locates each scan, and `front_end` merges them into `submaps`. `loops` and `joining`
connect those in a `graph`. `levelling` chooses the frame, `fusion` makes the cloud, and `checks`
judges it.
"""

from cga_registration.mapping.pipeline import Map, MapOptions, build_map
from cga_registration.mapping.recordings import open_sources
from cga_registration.mapping.sources import Reading, Source

__all__ = ["Map", "MapOptions", "Reading", "Source", "build_map", "open_sources"]
