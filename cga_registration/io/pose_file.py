"""The file in which a robot keeps its last pose across a restart."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import PathLike, contents, naming, replacing
from cga_registration.io.limits import MAX_HEADER
from cga_registration.io.text.decoding import plain_text
from cga_registration.io.trajectories import pose_matrix

FORMAT = "cga_registration pose"
FORMAT_VERSION = 1
"""It rises when a key changes its meaning or goes."""


@dataclass(frozen=True, eq=False)
class SavedPose:
    """The pose of one frame in one map."""

    frame: str
    child_frame: str
    pose: Array
    covariance: Array
    map_points: int
    map_centre: Array
    """With `map_points`, it tells this map from another of the same frame."""


def write_pose_file(path: PathLike, saved: SavedPose | None) -> None:
    """Replace the file in one step. None records that the pose is not known."""
    document: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, "pose": None}
    if saved:
        document["pose"] = {
            "frame": saved.frame,
            "child_frame": saved.child_frame,
            "position": saved.pose[:3, 3].tolist(),
            "orientation_xyzw": Rotation.from_matrix(saved.pose[:3, :3].copy()).as_quat().tolist(),
            "covariance": saved.covariance.tolist(),
            "map_points": saved.map_points,
            "map_centre": saved.map_centre.tolist(),
        }
    with replacing(path) as stream:
        stream.write(json.dumps(document, allow_nan=False).encode() + b"\n")


def read_pose_file(path: PathLike) -> SavedPose | None:
    """None if the file is missing or empty, or holds no pose. FormatError for any other file."""
    place = Path(path).expanduser()
    with naming(path):
        if not os.path.lexists(place) or (place.is_file() and not place.stat().st_size):
            return None
        data = contents(place)
        try:
            document = json.loads(plain_text(data)[:]) if len(data) <= MAX_HEADER else None
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise FormatError("it is no saved pose")
        if (version := document.get("format_version")) != FORMAT_VERSION:
            raise FormatError(f"its format_version is {version!r:.20}, and not {FORMAT_VERSION}")
        try:
            return None if document["pose"] is None else _saved_pose(document["pose"])
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise FormatError(f"its pose is damaged ({error!r:.80})") from error


def _saved_pose(fields: dict[str, Any]) -> SavedPose:
    def numbers(name: str, *shape: int) -> Array:
        values = np.array(fields[name], float)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(name)
        return values

    xyzw, covariance = numbers("orientation_xyzw", 4), numbers("covariance", 6, 6)
    if not 0.9 < np.linalg.norm(xyzw) < 1.1:
        raise ValueError("orientation_xyzw")
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise ValueError("covariance")
    return SavedPose(
        str(fields["frame"]),
        str(fields["child_frame"]),
        pose_matrix(numbers("position", 3), xyzw),
        covariance,
        int(fields["map_points"]),
        numbers("map_centre", 3),
    )
