"""A folder of cloud files as a recording with one topic."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import Part
from cga_registration.io.bags.records import CLOUD_TYPES, Record, Topic
from cga_registration.io.clouds import READERS
from cga_registration.io.files import contents, naming
from cga_registration.io.text.decoding import plain_text
from cga_registration.io.text.rows import declared_rows
from cga_registration.io.trajectories import in_seconds

TOPIC = "files"

PERIOD = 0.1
"""Seconds between files that have no times. Most spinning LiDARs run at 10 Hz."""

_UNIX_TIME = re.compile(r"(?<![\d.])1\d{9}(?:\.\d+|(?:\d{3}){0,3})(?!\d)")


class FolderPart(Part):
    """The numbered files of the commonest kind: a map or a pose file beside them is no scan."""

    format = "folder"

    def __init__(self, path: Path, files: list[Path]) -> None:
        super().__init__(path)
        files = [file for file in files if file.suffix.lower() in READERS]
        if not files:
            raise FormatError("the folder holds neither a bag (.db3, .mcap, .bag) nor cloud files")
        files = [file for file in files if re.search(r"\d", file.stem)] or files
        suffix = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
        files = [file for file in files if file.suffix.lower() == suffix]
        times = _times_in_names(files) or _times_beside(path, len(files))
        self.stamped = times is not None
        self._files = sorted(
            zip(times or [n * PERIOD for n in range(len(files))], files, strict=True)
        )
        self.start, self.end = self._files[0][0], self._files[-1][0]
        self.topics = [Topic(TOPIC, CLOUD_TYPES[0], len(files))]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """No file is opened until its scan is asked for."""
        for time, file in self._files if TOPIC in topics else ():
            yield Record(TOPIC, CLOUD_TYPES[0], time, "file", file.absolute().as_posix())


def _times_in_names(files: list[Path]) -> list[float] | None:
    matches = [_UNIX_TIME.search(file.stem) for file in files]
    times = [float(match[0]) for match in matches if match]
    return in_seconds(np.array(times)).tolist() if len(set(times)) == len(files) else None


def _times_beside(folder: Path, count: int) -> list[float] | None:
    """KITTI's times.txt, which lies beside the folder named velodyne."""
    places = [folder, *([folder.absolute().parent] if folder.name == "velodyne" else [])]
    for path in (place / "times.txt" for place in places):
        if path.is_file():
            with naming(path):
                data = plain_text(contents(path))
                if len(data[:].split()) != count:
                    raise FormatError(f"it must hold one time for each of the {count:,} scans")
                times = declared_rows(data, 0, count, [0], 1)[0][:, 0]
                if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
                    raise FormatError("its times do not increase")
                return in_seconds(times).tolist()
    return None
