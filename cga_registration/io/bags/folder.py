"""A folder of cloud files as a recording with one topic."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from cga_registration.errors import FormatError
from cga_registration.io.bags import kitti
from cga_registration.io.bags.bag import Part
from cga_registration.io.bags.file_times import times_in_list, times_in_names
from cga_registration.io.bags.records import CLOUD_TYPES, Record, Topic
from cga_registration.io.clouds import EXTENSIONS
from cga_registration.io.pose_tables import UNIX_TIME
from cga_registration.io.tiles import TEXT, cloud_files, natural_order

TOPIC = "files"

PERIOD = 0.1
"""Seconds between files that have no times. Most spinning LiDARs run at 10 Hz."""


class FolderPart(Part):
    """The numbered files of the commonest kind: a map or a pose file beside them is no scan."""

    format = "folder"

    def __init__(self, path: Path, files: list[Path]) -> None:
        super().__init__(path)
        files = _scans(files)
        few = len(files) < 2 or files[0].suffix.lower() in TEXT
        if few and (inner := kitti.scan_folder(path)):
            path, files = inner, _scans(sorted(inner.iterdir(), key=natural_order))
        if not files:
            raise FormatError("the folder holds neither a bag (.db3, .mcap, .bag) nor cloud files")
        times, caveat = times_in_names(files)
        listed = kitti.times_file(path)
        if listed and (times is None or caveat or times[0] < UNIX_TIME):
            times, caveat = times_in_list(listed, len(files)), ""
        self.notes = [caveat] if caveat else []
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


def _scans(files: list[Path]) -> list[Path]:
    files = cloud_files(files, EXTENSIONS)
    files = [file for file in files if re.search(r"\d", file.stem)] or files
    kinds = Counter(file.suffix.lower() for file in files)
    # Labels and poses are often text files, one beside each scan.
    suffix = max(kinds, key=lambda kind: (kinds[kind], kind not in TEXT), default="")
    return [file for file in files if file.suffix.lower() == suffix]
