"""Finds scans whose stamps would give transforms that nobody can look up."""

from __future__ import annotations

CLOCK_GAP = 5.0
"""Seconds from the node's clock. No driver is this slow, and TF remembers only twice as long."""
REPEATS = 5
"""Scans for which a repeated stamp is reported, so that one in every few is not missed."""
STRAY = 1.0
"""Seconds. A stamp so far from both the clock and the last stamp is neither late nor a rewind."""
SENSORS = 16
"""Frames whose last stamp is remembered."""


class StampCheck:
    """Looks at each scan's stamp as it arrives."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, int, str]] = {}

    def add(self, frame: str, stamp: float, now: float) -> None:
        """Both in seconds. A `now` of zero is a simulated clock that has not started."""
        before, since_repeat, _ = self._last.pop(frame, (None, REPEATS, ""))
        since_repeat = 0 if stamp == before else since_repeat + 1
        fault = ""
        if stamp == 0:
            fault = "are stamped with zero"
        elif since_repeat < REPEATS:
            fault = "repeat their stamps"
        elif now and abs(stamp - now) > CLOCK_GAP:
            side = "ahead of" if stamp > now else "behind"
            fault = (
                f"are stamped {abs(stamp - now):,.0f} s {side} the node's clock, as on a sensor's "
                "own clock or from a bag without use_sim_time"
            )
        self._last[frame] = stamp, since_repeat, fault
        if len(self._last) > SENSORS:
            del self._last[next(iter(self._last))]

    def problem(self, frame: str) -> str:
        """What is wrong with the latest stamps in this frame, if anything."""
        if not (fault := self._last.get(frame, (0, 0, ""))[2]):
            return ""
        return f"The scans of {frame!r} {fault}; fix the driver, or set stamp_on_receipt"


def is_stray(stamp: float, now: float, last: tuple[float, float]) -> bool:
    """Whether a stamp leaves the clock that the `last` stamp, with its own `now`, was on.

    When a bag loops, the clock goes back too. After a true step, the next scan is taken again.
    """
    if not now or abs(last[0] - last[1]) > STRAY:
        return False
    return stamp > now + STRAY or stamp < min(last[0], now) - STRAY
