"""Refuses to merge clouds that are not in one frame."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io import frames
from cga_registration.io.keyframes import Keyframes

TRIED = 5
"""Clouds that are compared, each with each."""
ADVICE = "not in one frame; `cga-registration map` builds a map from them"


def check_not_piled(files: Sequence[Path], read: Callable[[Path], Array]) -> None:
    """Scans that are each in their sensor's frame all lie around the origin."""
    if len(files) < 2 or not frames.is_seen_from_origin(
        frames.sample_of(read(files[len(files) // 2 - 1]))
    ):
        return
    rows = np.unique(np.linspace(0, len(files) - 1, TRIED).round().astype(int))
    samples = [frames.sample_of(read(files[row])) for row in rows]
    piled = [frames.are_piled(*pair) for pair in itertools.combinations(samples, 2)]
    if np.mean(piled) >= 0.5:
        raise FormatError(
            f"{files[0]} and the {len(files) - 1:,} clouds with it are scans in their sensor's "
            f"frame, and {ADVICE}"
        )


def check_not_keyframes(
    files: Sequence[Path], keyframes: Keyframes | None, read: Callable[[Path], Array]
) -> None:
    """Whether some of the files fit together only once their saved poses move them."""
    if keyframes is None or keyframes.poses is None:
        return
    shared = {file.absolute() for file in files} & {file.absolute() for file in keyframes.files}
    if len(shared) > 1 and keyframes.frame(read) == "sensor":
        raise FormatError(
            f"its clouds are keyframes with their poses in {keyframes.pose_file}, and {ADVICE}"
        )
