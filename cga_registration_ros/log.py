"""Logging that does not repeat itself."""

from __future__ import annotations

import math
import time
import traceback

from rclpy.node import Node

QUIET_SECONDS = 10.0


class Log:
    """Writes one line per `kind` every ten seconds, and counts those it held back.

    rclpy throttles by call site, which would let one fault hide another.
    """

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._kinds: dict[str, tuple[float, int]] = {}

    def info(self, kind: str, text: str) -> None:
        """Progress."""
        if line := self._line(kind, text):
            self._logger.info(line)

    def warning(self, kind: str, text: str) -> None:
        """Something that the node works around."""
        if line := self._line(kind, text):
            self._logger.warning(line)

    def error(self, kind: str, text: str) -> None:
        """Something that a person must fix."""
        if line := self._line(kind, text):
            self._logger.error(line)

    def unexpected(self, error: Exception) -> str:
        """Log a fault of ours with its traceback. Returns one line on it."""
        self.error(type(error).__name__, "".join(traceback.format_exception(error)))
        return f"Internal error: {type(error).__name__}: {error}"

    def _line(self, kind: str, text: str) -> str:
        now = time.monotonic()
        last, held = self._kinds.get(kind, (-math.inf, 0))
        if now - last < QUIET_SECONDS:
            self._kinds[kind] = last, held + 1
            return ""
        self._kinds[kind] = now, 0
        return f"{text} (and {held} like it)" if held else text
