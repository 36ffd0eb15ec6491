"""Maps of other tools that cannot be read, each with what to export instead."""

from __future__ import annotations

import re
from pathlib import Path

from cga_registration.io.files import Contents

_CLOUD = "export its point cloud as PCD, PLY, LAS or E57"
_GRID = (
    "it belongs to a 2D occupancy grid, and registration needs a 3D cloud; build one from a "
    "recording with `cga-registration map`"
)
_OCTOMAP = "it is an OctoMap; export the centres of its occupied voxels as PCD"
_SIGNATURES = {
    rb"# Octomap OcTree": _OCTOMAP,
    rb"CCB\d": f"it is a CloudCompare project; {_CLOUD}",
    rb"P[25]\s+(#|\d+\s+\d+\s)": _GRID,
    rb"(?s).{8}serialization::archive": f"it is a Boost archive, as of a pose graph; {_CLOUD}",
}
_PROGRAMS = {
    ".pbstream": "a Cartographer state",
    ".osa": "an ORB-SLAM3 atlas",
    ".mm .simplemap": "a MOLA or MRPT map",
    ".vxblx .tsdf .nvblx .vdb": "a volumetric map",
    ".rcp .rcs": "an Autodesk ReCap project",
    ".fls .fws .lsproj": "a FARO scan or project",
    ".lgs .lgsx .ptg": "a Leica scan or project",
    ".rxp .rdbx": "a RIEGL scan",
    ".zfs": "a Z+F scan",
    ".drc": "a Draco file",
}
_EXTENSIONS = {
    **{
        suffix: f"it is {kind}; {_CLOUD}"
        for names, kind in _PROGRAMS.items()
        for suffix in names.split()
    },
    **dict.fromkeys((".bt", ".ot"), _OCTOMAP),
    **dict.fromkeys((".pgm", ".posegraph"), _GRID),
    **dict.fromkeys(
        (".step", ".stp", ".iges", ".igs", ".dwg", ".dxf", ".rvt"),
        "it is a CAD model; export it as a mesh, in STL or OBJ, or a building as IFC",
    ),
    ".osm": "it is a Lanelet2 or OpenStreetMap road map; give the point cloud that goes with it",
    ".g2o": "it is a pose graph with no points; give its folder to `cga-registration map`",
}
_FOLDERS = {
    "*/points_compact.bin": "it is a GLIM dump; export its points from GLIM's offline viewer",
    "octree.bin": "it is a Potree octree; give the LAS file that it was made from, or export one",
}
_SCHEMA = 1 << 18
"""Bytes at the start of a database, in which its tables are declared."""


def foreign_file(data: Contents, suffix: str) -> str:
    """What a file is and what to do, or an empty string if it is of no known tool."""
    start = data[:4096]
    if start.startswith(b"SQLite format") and re.search(rb"(?i)table\s+Node\s*\(", data[:_SCHEMA]):
        return "it is an RTAB-Map database; export its cloud with `rtabmap-export`"
    if suffix in (".yaml", ".yml") and re.search(rb"(?m)^\W*image\s*:", start):
        return _GRID
    found = (text for mark, text in _SIGNATURES.items() if re.match(mark, start))
    return next(found, _EXTENSIONS.get(suffix, ""))


def foreign_folder(folder: Path) -> str:
    """The same for a folder."""
    return next((text for pattern, text in _FOLDERS.items() if any(folder.glob(pattern))), "")


def foreign_member(folder: Path) -> str:
    """The same for a folder with no cloud, by the extensions in it."""
    known = (file for file in sorted(folder.iterdir()) if file.suffix.lower() in _EXTENSIONS)
    file = next(known, None)
    return f"as for {file.name}, {_EXTENSIONS[file.suffix.lower()]}" if file else ""
