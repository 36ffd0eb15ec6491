"""Gives each scan the start pose, the hints and the fixes that the node would have had by then."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.evaluation.replay.aids import RobotReplay
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording
from cga_registration.io.bags import Record
from cga_registration.streams import hints
from cga_registration.streams.frame_tree import frame_name
from cga_registration.streams.robot import MAX_GAP
from cga_registration.streams.tracks import HINT_LIFE, Observation

KIND = "PoseWithCovarianceStamped"
COMPLAINTS = 5
"""Most kinds of ignored message that are named."""


class HintReplay:
    """A message counts from the first scan that was recorded after it."""

    def __init__(
        self, plan: Plan, recording: Recording, robot: RobotReplay, target_frame: str
    ) -> None:
        """Raises FormatError for a named topic that the bag lacks."""
        self._plan, self._recording, self._robot = plan, recording, robot
        self._target_frame = target_frame
        self.hint_topic = self._topic(plan.initialpose_topic, "initialpose")
        self.fix_topic = self._topic(plan.pose_fix_topic, "pose_fix")
        self.counts = {"hints": 0, "fixes": 0}
        """Messages that were taken."""
        self.warnings: list[str] = []
        if self.fix_topic and frame_name(self.fix_topic) == frame_name(str(plan.reference)):
            self.warnings.append(
                "The reference is the fixes that the tracker was given, which flatters the errors. "
                "Add --no-use-hints for an independent figure."
            )
        self._hint, self._fresh, self._started = plan.start_pose.hint, True, 0.0
        self._fixes: deque[Observation] = deque(maxlen=hints.FIXES)

    def hinting(self, pairs: Iterable[Pair]) -> Iterator[Pair]:
        """The pairs, which have their aids, with their `hint` and `fixes`."""
        messages = self._recording.messages([*filter(None, (self.hint_topic, self.fix_topic))])
        waiting = next(messages, None)
        for number, pair in enumerate(pairs):
            now = pair.source.recorded
            while waiting and waiting[0].time <= now:
                # A run that starts late is a node that starts late, and has missed the past.
                if number or not self._plan.start or waiting[0].time >= now - MAX_GAP:
                    self._take(*waiting, pair)
                waiting = next(messages, None)
            yield pair if pair.problem else self._hinted(pair)

    def _topic(self, named: str, usual: str) -> str:
        if not self._plan.use_hints:
            return ""
        if named:
            return self._recording.choose(named, f"geometry_msgs/msg/{KIND}")
        return self._recording.nearest(usual, (KIND,))

    def _take(self, record: Record, message: Any, pair: Pair) -> None:
        def between(first: str, second: str) -> Array | None:
            """The tree is ahead of the scans, so its newest links are too new."""
            then = self._robot.robot.tree.lookup(first, second, pair.source.stamp, MAX_GAP)
            return self._robot.robot.tree.lookup(first, second) if then is None else then

        with self._ignoring(record.topic):
            if record.topic == self.hint_topic:
                self._hint = hints.read_hint(message, self._target_frame, between)
                self._fresh = True
                self.counts["hints"] += 1
            elif pair.motions or not self._plan.tracking:
                raise CloudError(hints.NEEDS_TRACKING)
            else:
                self._fixes.append(hints.read_fix(message, self._target_frame, between))
                self.counts["fixes"] += 1

    def _hinted(self, pair: Pair) -> Pair:
        fresh, self._fresh = self._fresh, False
        if fresh:
            self._started = pair.source.stamp
        hint = None
        if self._hint and abs(pair.source.stamp - self._started) <= HINT_LIFE:
            hint = self._of_body(hints.hint_of_body, self._hint, pair, "the hint")
        fixes = [self._of_body(hints.fix_of_body, it, pair, self.fix_topic) for it in self._fixes]
        self._fixes.clear()
        return replace(pair, restart=fresh, hint=hint, fixes=tuple(filter(None, fixes)))

    def _of_body(self, restate: Callable[..., Any], given: object, pair: Pair, name: str) -> Any:
        base, only_base = frame_name(self._plan.robot.base_frame), self._plan.node.get("tf_mode")
        with self._ignoring(name):
            return restate(given, pair.aids, base, only_base == "map_odom")

    @contextmanager
    def _ignoring(self, name: str) -> Iterator[None]:
        try:
            yield
        except CloudError as error:
            text = f"Ignoring {name}: {error}."
            if text not in self.warnings and len(self.warnings) < COMPLAINTS:
                self.warnings.append(text)
