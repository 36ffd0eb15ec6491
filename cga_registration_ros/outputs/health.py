"""What /diagnostics says: counts, and findings from the worst to the mildest."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from cga_registration_ros.inputs.scans import Scans
from cga_registration_ros.worker import Worker

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
COUNTS = (
    "accepted",
    "ambiguous",
    "rejected",
    "dropped_scans",
    "unpaired_scans",
    "internal_errors",
)
STUCK_SECONDS = 10.0
FAULT_SECONDS = 5.0
"""An internal error is reported for this long, so that the next good scan does not hide it."""
OVERLOAD = 0.25
"""The share of the scans since the last report that may be dropped without a warning."""

Finding = tuple[bytes, str]


class Health:
    """Counts scans from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._totals: Counter[str] = Counter(dict.fromkeys(COUNTS, 0))
        self._reported = self._totals.copy()
        self._latest: Finding | None = None
        self._fault = (0.0, "")

    @property
    def totals(self) -> dict[str, int]:
        """Counts since the start."""
        with self._lock:
            return dict(self._totals)

    def count(self, name: str) -> None:
        """One more of COUNTS."""
        with self._lock:
            self._totals[name] += 1

    def judged(self, status: str, reason: str) -> None:
        """The verdict on the latest scan."""
        self.count(status)
        good = status == "accepted"
        self._latest = (OK, "Publishing poses") if good else (WARN, f"No pose: {reason}")

    def faulted(self, text: str) -> None:
        """An unexpected exception."""
        self.count("internal_errors")
        self._fault = time.monotonic() + FAULT_SECONDS, text

    def of_workers(
        self, registration: Worker[Any], others: Iterable[Worker[Any]]
    ) -> Iterator[Finding]:
        """Dead, stuck and faulting threads."""
        for worker in (registration, *others):
            if not worker.alive:
                yield ERROR, f"The {worker.name} thread has died; restart the node"
        if registration.alive and registration.busy_for > STUCK_SECONDS:
            yield ERROR, f"One scan has taken {registration.busy_for:.0f} s so far"
        if time.monotonic() < self._fault[0]:
            yield ERROR, self._fault[1]

    def of_scans(self, scans: Scans, stale_after: float, has_target: bool) -> Iterator[Finding]:
        """The flow of scans since the last call."""
        source, totals = scans.source, Counter({**self.totals, "received_scans": scans.count})
        recent, self._reported = totals - self._reported, totals
        if scans.last is None:
            yield WARN, f"Waiting for a source on {source.topic}: {source.silence}"
            return
        if (age := time.monotonic() - scans.last) > stale_after:
            yield WARN, f"Stale input: no scan on {source.topic} for {age:.0f} s"
        if has_target and recent["unpaired_scans"]:
            yield WARN, f"{recent['unpaired_scans']} scans had no target within pair_tolerance"
        dropped, received = recent["dropped_scans"], recent["received_scans"]
        if has_target and dropped > OVERLOAD * received:
            yield WARN, f"Overloaded: dropped {dropped} of {received} scans"
        yield self._latest or (WARN, "No scan has been registered yet")


def summary(findings: list[Finding]) -> Finding:
    """The worst level, and every finding that is not good news, unless all are."""
    worst = sorted(dict.fromkeys(findings), key=lambda finding: finding[0], reverse=True)
    told: list[str] = []
    for level, text in worst:
        # The reason for a missing pose ends with what is wrong with the inputs.
        if (level != OK or worst[0][0] == OK) and not any(text[1:] in each for each in told):
            told.append(text)
    return worst[0][0], ". ".join(text.rstrip(".") for text in told)
