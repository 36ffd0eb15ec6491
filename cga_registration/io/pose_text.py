"""One pose, typed on the command line or kept in a small file."""

from __future__ import annotations

import json
import os
import re

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import contents, naming
from cga_registration.io.limits import MAX_HEADER
from cga_registration.io.pose_tables import ROUNDING
from cga_registration.io.text.decoding import plain_text, shown
from cga_registration.io.trajectories import pose_matrix

_FORMS = (
    "give x y z yaw, x y z roll pitch yaw (degrees), x y z qx qy qz qw, or a 3x4 or 4x4 matrix "
    "by rows, with decimal points"
)


def read_pose(text: str) -> Array:
    """A 4x4 from numbers, or from the file that `text` names: numbers, or `align --json` output."""
    if not os.path.isfile(text):
        return _pose(text)
    with naming(text):
        return _pose(plain_text(contents(text)[:MAX_HEADER])[:].decode(errors="replace"))


def _pose(text: str) -> Array:
    text = re.sub(r"(?m)^\s*#.*", "", text).strip()
    try:
        if text.startswith("{"):
            numbers = np.array(json.loads(text)["T_target_source"], np.float64).ravel()
        elif re.search(r"\d,\d", text) and re.search(r"\d[ \t;]+[-+\d]", text):
            raise ValueError("commas and other separators are mixed")
        else:
            numbers = np.array([float(word) for word in re.findall(r"[^\s,;\[\]()]+", text)])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise FormatError(f"{shown(text)} is neither a file nor a pose; {_FORMS}") from error
    if not np.isfinite(numbers).all():
        raise FormatError(f"the pose {shown(text)} is not finite")
    if len(numbers) in (4, 6):
        angles = numbers[3:] if len(numbers) == 6 else (0, 0, numbers[3])
        return pose_matrix(numbers[:3], Rotation.from_euler("xyz", angles, degrees=True).as_quat())
    if len(numbers) == 7:
        if abs(np.hypot.reduce(numbers[3:]) - 1) > ROUNDING:
            raise FormatError(f"the pose {shown(text)} does not end in a unit quaternion")
        return pose_matrix(numbers[:3], numbers[3:])
    if len(numbers) in (12, 16):
        return np.append(numbers, (0, 0, 0, 1))[:16].reshape(4, 4)
    raise FormatError(f"the pose {shown(text)} has {len(numbers)} numbers; {_FORMS}")
