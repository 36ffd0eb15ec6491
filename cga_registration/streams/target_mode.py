"""Whether a target topic carries a map, which is held, or a sensor, which is paired by stamp."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

from cga_registration.streams.pairing import BACKLOG, TOLERANCE, Pairer

Item = TypeVar("Item")

MODES = ("auto", "held", "paired")
DESCRIPTION = (
    "held uses the latest target, as a map. paired uses the target with the nearest stamp, as from "
    "a second sensor. auto chooses by the topic's rate."
)
HELD_BUT_FREQUENT = (
    "target_mode is held, but the target changes as often as a sensor's cloud does. Scans may meet "
    "an outdated target; set target_mode to auto or paired"
)
FREQUENT = 0.6
"""Seconds. Targets that change this often come from a sensor: 2 Hz, with room for jitter."""
SCANS_PER_TARGET = 4
"""A slower topic is a sensor too, if its stamps are those of at least one scan in this many."""
PATIENCE = 1.0
"""Seconds for which a scan waits for a newer target, before the topic counts as a map."""
SCANS_KEPT = 64
"""Scans that wait at most, and whose stamps are remembered."""


@dataclass(frozen=True)
class _Target:
    stamp: float
    arrival: float
    frame: str
    content: Hashable


class TargetMatcher(Generic[Item]):
    """Gives each source its target, by `mode`. Not thread-safe.

    Each call returns the sources that it settles, as `Pairer` does. None in place of a target means
    the held one while `mode` is held, and otherwise that there is no partner. `now` is the time of
    arrival in seconds, on any steady clock.

    With auto, sources wait until the topic's kind is known. Three targets in quick succession make
    it a sensor. It stays one when it falls silent, since its last cloud is no map.
    """

    def __init__(self, setting: str = "auto", tolerance: float = TOLERANCE) -> None:
        self.setting = setting
        self.pairer: Pairer[Item] = Pairer(tolerance)
        self.observed = ""
        """What the topic looks like, whatever the setting: held, paired, or empty if unknown."""
        self._targets: deque[_Target] = deque(maxlen=3)
        """The last ones that differed from the one before."""
        self._stamps: deque[float] = deque(maxlen=SCANS_KEPT)
        self._waiting: deque[tuple[float, float, Item]] = deque()
        self._held: _Target | None = None
        """The newest target at the time when the topic was found to be a map."""
        self._watched_since = 0.0

    @property
    def mode(self) -> str:
        """held, paired, or empty while auto does not know yet."""
        return self.observed if self.setting == "auto" else self.setting

    def add_source(self, stamp: float, now: float, item: Item) -> list[tuple[Item, Item | None]]:
        """Take a source with its stamp in seconds."""
        self._stamps.append(stamp)
        self._waiting.append((stamp, now, item))
        self._observe(now)
        return self.settle(now)

    def add_target(
        self, stamp: float, now: float, item: Item, frame: str, content: Hashable
    ) -> list[tuple[Item, Item | None]]:
        """Take a target. `content` is a digest of its points: a map is often sent again."""
        target, last = _Target(stamp, now, frame, content), next(reversed(self._targets), None)
        if last is None or (frame != last.frame and _seconds(last, target) > FREQUENT):
            self._targets.clear()
            self._targets.append(target)
            self.observed, self._watched_since = "", now
        elif (frame, content) != (last.frame, last.content):
            self._targets.append(target)
            self._observe(now)
        elif not self.observed:
            self.observed, self._held = "held", last
        settled = [] if self.mode == "held" else self.pairer.add_target(stamp, item)
        return settled + self.settle(now)

    def settle(self, now: float) -> list[tuple[Item, Item | None]]:
        """The sources that need wait no longer. Call it now and then, should no message come."""
        count = len(self._waiting) if self.mode else self._overdue(now)
        if self.mode == "held":
            sources = [item for item, _ in self.pairer.flush()]
            sources += [item for *_, item in self._waiting]
            self._waiting.clear()
            return [(item, None) for item in sources]
        released = [self._waiting.popleft() for _ in range(count)]
        return [pair for stamp, _, item in released for pair in self.pairer.add_source(stamp, item)]

    def drop_sources(self) -> None:
        """Forget the sources that wait."""
        self._waiting.clear()
        self.pairer.drop_sources()

    def _observe(self, now: float) -> None:
        if self.observed == "paired":
            return
        frequent = [self._frequent(*two) for two in pairwise(self._targets)]
        if frequent == [True, True]:
            self.observed = "paired"
        elif frequent[-1:] == [True] and self._held is not self._targets[-1]:
            self.observed = ""
            self._watched_since = self._targets[-1].arrival

    def _frequent(self, earlier: _Target, later: _Target) -> bool:
        if _seconds(earlier, later) <= FREQUENT:
            return True
        tolerance = self.pairer.tolerance
        scans = sum(earlier.stamp + tolerance < s <= later.stamp + tolerance for s in self._stamps)
        partnered = (
            any(abs(s - t.stamp) <= tolerance for s in self._stamps) for t in (earlier, later)
        )
        return 0 < scans <= SCANS_PER_TARGET and all(partnered)

    def _overdue(self, now: float) -> int:
        """How many of the waiting sources go to the pairer though the topic's kind is unknown.

        A target with the source's own stamp is right in either mode. A source that has waited in
        vain for one shows that the topic is a map.
        """
        waiting, tolerance = self._waiting, self.pairer.tolerance
        if not (self._targets and waiting):
            while len(waiting) > BACKLOG:
                waiting.popleft()
            return 0
        if now - max(waiting[0][1], self._watched_since) < PATIENCE and len(waiting) < SCANS_KEPT:
            return 0
        due = [stamp for stamp, arrival, _ in waiting if now - arrival >= PATIENCE / 2]
        gaps = [
            min(abs(stamp - target.stamp) for target in self._targets)
            for stamp in due
            if stamp >= self._targets[0].stamp - tolerance
        ]
        if gaps and max(gaps) <= tolerance:
            return len(due)
        self.observed, self._held = "held", self._targets[-1]
        return 0


def _seconds(earlier: _Target, later: _Target) -> float:
    """By the stamps where they advance, since messages may arrive in a burst."""
    return (
        later.stamp - earlier.stamp
        if later.stamp > earlier.stamp
        else later.arrival - earlier.arrival
    )
