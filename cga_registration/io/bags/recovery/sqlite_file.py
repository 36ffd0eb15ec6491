"""sqlite3 files that were never closed, are cut off or have damaged pages. None is changed."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import CUT_OFF, Part
from cga_registration.io.bags.records import Record, Topic, type_name
from cga_registration.io.files import Contents, contents

_LINK = 4  # bytes before the data in a page of a long message
_ROWS = "SELECT id, topic_id, CAST(timestamp AS INTEGER) FROM messages"
_FAULTS = (sqlite3.Error, UnicodeDecodeError)  # the second from a message that quotes damage


def has_log(path: Path) -> bool:
    """Whether the last messages are in a log beside the file, as a recorder's crash leaves them."""
    log = Path(f"{path}-wal")
    return log.is_file() and log.stat().st_size > 0


def is_cut_off(path: Path) -> bool:
    """Whether the file has fewer pages than its header says."""
    data = contents(path)
    return len(data) < _page_size(data) * int.from_bytes(data[28:32], "big")


class DamagedSqlite(Part):
    """One .db3 file."""

    magic = b"SQLite format 3\0"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._cut_page = b""
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
                self._topics = {n: (str(a), type_name(str(b)), str(c)) for n, a, b, c in rows}
                counts = self._survey(database)
        except _FAULTS as error:
            raise FormatError(f"it is damaged or no ROS 2 bag ({error})") from error
        self.topics = [Topic(name, kind, counts[n]) for n, (name, kind, _) in self._topics.items()]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """A damaged file is read in the order of writing, since its index may be lost."""
        wanted = {n: topic for n, topic in self._topics.items() if topic[0] in topics}
        query = "SELECT CAST(data AS BLOB) FROM messages WHERE id = ?"
        with closing(self._connect()) as database:
            for row, number, time in self._rows(database):
                if number not in wanted:
                    continue
                try:
                    (data,) = database.execute(query, (row,)).fetchone() or (None,)
                except _FAULTS:
                    data = None
                if data is None or self._is_cut(data):
                    self.damage = self.damage or "some messages are damaged"
                else:
                    name, kind, encoding = wanted[number]
                    yield Record(name, kind, time / 1e9, encoding, data)

    def _is_cut(self, data: bytes) -> bool:
        """SQLite fills up a last page that is cut short with zeros, and reports nothing."""
        if not self._cut_page or not data.endswith(b"\0"):
            return False
        kept = self._cut_page[_LINK:].rstrip(b"\0")
        return data.rstrip(b"\0").endswith(kept) and len(data) > len(self._cut_page)

    def _connect(self) -> sqlite3.Connection:
        logged = has_log(self.path)  # which `immutable` would skip
        uri = f"{self.path.resolve().as_uri()}?{'mode=ro' if logged else 'immutable=1'}"
        database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA writable_schema = ON")  # opens a file that lacks its last pages
        if not logged and is_cut_off(self.path):
            data = contents(self.path)
            self.damage = CUT_OFF
            self._cut_page = data[len(data) - len(data) % _page_size(data) :]
        return database

    def _survey(self, database: sqlite3.Connection) -> Counter[int]:
        """Count each topic's messages, and find the first and last log time."""
        counts: Counter[int] = Counter()
        damaged, first, last = bool(self.damage), 0, 0
        for _, number, time in self._rows(database):
            first, last = (min(first, time), max(last, time)) if counts else (time, time)
            counts[number] += 1
        self.start, self.end = first / 1e9, last / 1e9
        return self._survey(database) if self.damage and not damaged else counts

    def _rows(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, int]]:
        """The id, topic and log time of each message, without its data."""
        try:
            rows = (
                _one_by_one(database)
                if self.damage
                else database.execute(f"{_ROWS} ORDER BY timestamp, id")
            )
            yield from (row for row in rows if row[2] is not None)
        except _FAULTS as error:
            self.damage = self.damage or f"its table of messages is damaged ({error})"


def _page_size(data: Contents) -> int:
    size = int.from_bytes(data[16:18], "big")
    return size if size > 1 else 1 << 16


def _one_by_one(database: sqlite3.Connection) -> Iterator[tuple[int, int, int]]:
    """A cursor reads ahead, and would lose the last sound row to the damage after it."""
    last = -1
    while row := database.execute(f"{_ROWS} WHERE id > ? ORDER BY id LIMIT 1", (last,)).fetchone():
        if not isinstance(row[0], int) or row[0] <= last:
            return
        last = row[0]
        yield row
