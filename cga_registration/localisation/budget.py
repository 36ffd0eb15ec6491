"""How much each update may search. Work is counted, not timed, so results always repeat.

The unit is an ordinary update: what it takes to follow a scan of that size.
"""

from __future__ import annotations

from cga_registration.localisation.search import Search
from cga_registration.localisation.view import View

LOST = 4.0
"""For each update while no pose is accepted."""
PER_SECOND, BRISK = 200.0, 0.2
"""More for each second between scans beyond this, since they leave time to spare."""
FIRST = 400.0
"""For the first update after a start, for which nothing waits yet."""
BACKGROUND = 0.08
"""For each update while all is well: a slow search for places that look like the tracked one."""


class Budget:
    """An account that each update pays into, and that searches draw on."""

    def __init__(self, first: float = FIRST) -> None:
        self._credit, self._advance = 0.0, first

    def grant(self, urgent: bool, seconds: float) -> None:
        """Pay in for one update. What an earlier one left over is gone, but a debt stays."""
        self._credit = min(self._credit, 0.0)
        if urgent:
            self._credit = max(self._credit, -LOST) + LOST + self._advance
            self._credit += PER_SECOND * max(seconds - BRISK, 0.0)
        else:
            self._credit += BACKGROUND
        self._advance = 0.0

    @property
    def allows_more(self) -> bool:
        """Whether this update may start a search."""
        return self._credit > 0

    def spend(self, search: Search, view: View) -> bool:
        """Advance a search as far as this update may. Returns whether it has ended."""
        while self._credit > 0:
            if (work := search.advance()) is None:
                return True
            self._credit -= work / view.pair.ordinary_work
        return False
