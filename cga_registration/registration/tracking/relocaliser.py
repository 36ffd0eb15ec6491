"""Spreads searches over updates, so that none of them stalls. Work is counted, not timed."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

from cga_registration.registration.tracking.belief import Belief
from cga_registration.registration.tracking.frame import Frame, Moment
from cga_registration.registration.tracking.hints import Hint
from cga_registration.registration.tracking.inquiry import Inquiry
from cga_registration.registration.verdict.hypotheses import Outcome

# Work is in ordinary updates: what following a scan of that size takes.
RATE = 4.0
"""Of each update while the robot is lost."""
RATE_PER_SECOND, BRISK = 100.0, 0.25
"""More of it for each second between scans beyond this, since they leave time to spare."""
FIRST_SEARCH = 150.0
"""Of the first update after a start, for which nothing waits yet."""
HEAD_START = 18.0
"""More for the update that loses the track. With the vertical, a third of it goes as far."""
RESERVE = 60.0
"""Saved up while all is well, for a search that is about to succeed. With the vertical it doubles
the rate. Without, the search is too long for that to help, so it is spent at once."""
AUDIT_RATE = 0.15
"""Of each update while all is well: a slow search for a better place than the followed one."""
LONGEST_BACKLOG = 40
"""Frames. A belief from an older one coasts over the rest."""


class Relocaliser:
    """Keeps the belief, and one inquiry at a time into whether there is a better one."""

    def __init__(self) -> None:
        self.belief: Belief | None = None
        self._job: Iterator[float] | None = None
        self._urgent = False
        self._backlog: deque[Frame | Moment] = deque()
        self._inquiry: Inquiry | None = None
        self._credit, self._reserve, self._advance = 0.0, 0.0, FIRST_SEARCH
        self._overdraft = 0.0
        """What this update may still take from the reserve."""

    def restart(self) -> None:
        """Drop the search under way, and let the next one end within its update."""
        self._job, self._advance = None, math.inf

    def skip(self, moment: Moment) -> None:
        """Move on past a scan that shows nothing."""
        if self.belief:
            self.belief.coast(moment)
        if self._job and self._urgent:
            self._remember(moment)

    def work(self, frame: Frame, seconds: float, hint: Hint | None) -> Outcome | None:
        """Do one update's share. The belief has already been advanced to `frame`.

        Returns what a search says of this very frame, if one has begun and ended on it.
        """
        urgent = self._wants_search()
        if urgent != self._urgent:
            self._job, self._urgent = None, urgent
            self._credit = (HEAD_START if frame.up is None else HEAD_START / 3) if urgent else -1.0
        else:
            self._credit = min(self._credit, 0.0)
        if urgent:
            self._credit += RATE + RATE_PER_SECOND * max(seconds - BRISK, 0) + self._advance
        else:
            self._credit += AUDIT_RATE
            self._reserve = min(self._reserve + RATE / 2, RESERVE)
        self._advance = 0.0
        self._overdraft = min(self._reserve, RESERVE if frame.up is None else RATE)
        if self._job and urgent:
            self._remember(frame)
        self._spend(frame)
        if self._job is None and self._credit > 0 and urgent == self._wants_search():
            self._backlog.clear()
            self._inquiry = inquiry = Inquiry(frame, self.belief, hint)
            self._job = self._relocalise(inquiry) if urgent else self._audit(inquiry)
            self._spend(frame)
        if urgent and not self._wants_search():
            self._urgent, self._credit = False, -1.0
        return self._inquiry.outcome if self._inquiry and self._inquiry.frame is frame else None

    def _wants_search(self) -> bool:
        return self.belief is None or self.belief.wants_search

    def _remember(self, frame: Frame | Moment) -> None:
        self._backlog.append(frame)
        if len(self._backlog) > LONGEST_BACKLOG:
            old = self._backlog[-LONGEST_BACKLOG - 1]
            self._backlog[-LONGEST_BACKLOG - 1] = old.moment if isinstance(old, Frame) else old

    def _spend(self, frame: Frame) -> None:
        while self._job and self._inquiry:
            if self._credit <= 0:
                if not (self._urgent and self._overdraft > 0 and self._inquiry.is_promising):
                    return
                self._credit += self._overdraft
                self._reserve, self._overdraft = self._reserve - self._overdraft, 0.0
                continue
            spent = next(self._job, None)
            if spent is None:
                self._job = None
            else:
                self._credit -= spent / frame.pair.ordinary_work

    def _search(self, inquiry: Inquiry) -> Iterator[float]:
        pair = inquiry.frame.pair
        done = pair.work
        for _ in inquiry.steps():
            yield pair.work - done
            done = pair.work
        self._credit -= (pair.work - done) / pair.ordinary_work

    def _audit(self, inquiry: Inquiry) -> Iterator[float]:
        yield from self._search(inquiry)
        if self.belief and self.belief.checked:
            inquiry.shadow(self.belief)

    def _gives_way(self, old: Belief, found: Belief, inquiry: Inquiry) -> bool:
        """Whether a belief that was complete should be replaced by what a search has found."""
        if inquiry.off_the_map and not inquiry.agrees(found):
            return False  # some other place always fits better than a hole in the map
        if inquiry.refutes():
            return True
        return found.complete and (found.checked or old.misses > 0 or not old.checked)

    def _relocalise(self, inquiry: Inquiry) -> Iterator[float]:
        yield from self._search(inquiry)
        found, old = inquiry.belief(), self.belief
        if old and old.complete and not self._gives_way(old, found, inquiry):
            return
        if found.complete and found.checked:
            self._reserve = RESERVE
        while self._backlog:
            frame = self._backlog.popleft()
            if isinstance(frame, Moment):
                found.coast(frame)
                continue
            # With odometry, or with nothing to lose, only the newest scan needs a look.
            if self._backlog and (frame.moment.step or not found.complete):
                found.coast(frame.moment)
                continue
            done = frame.pair.work
            found.advance(frame)
            if self._backlog:
                yield frame.pair.work - done
        self.belief = found
