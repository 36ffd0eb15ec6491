"""Faults that last one message, kept long enough for someone to read of them."""

from __future__ import annotations

LINGER = 2.0
"""Seconds. Health is published once in each."""
KINDS = 32
"""Most notes that are kept. They name frames, of which a robot may have any number."""


class Notes:
    """Sentences, each with the last stamp at which it held."""

    def __init__(self) -> None:
        self._stamps: dict[str, float] = {}

    def add(self, text: str, stamp: float) -> None:
        """Note that `text` holds at `stamp` seconds."""
        self._stamps.pop(text, None)
        self._stamps[text] = stamp
        if len(self._stamps) > KINDS:
            del self._stamps[next(iter(self._stamps))]

    def near(self, stamp: float) -> list[str]:
        """Those that held within LINGER seconds of `stamp`. A replay reads ahead of its scans."""
        return [text for text, held in self._stamps.items() if abs(held - stamp) <= LINGER]


class OneSender:
    """Keeps to one of several senders on a topic, for as long as that one sends."""

    def __init__(self) -> None:
        self.name = ""
        self._stamp: float | None = None

    def admits(self, name: str, stamp: float) -> bool:
        """Whether a message from the sender of this name is to be used."""
        if name != self.name and self._stamp is not None and abs(stamp - self._stamp) < LINGER:
            return False
        self.name, self._stamp = name, stamp
        return True
