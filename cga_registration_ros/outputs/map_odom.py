"""The map to odom correction of REP 105."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from builtin_interfaces.msg import Time as Stamp
from rclpy.node import Node
from rclpy.time import Time

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.poses import flattened, inverse
from cga_registration.streams.timeline import SAME_STAMP
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.settings import Options

BACKLOG = 50
"""Poses kept while the odometry of their stamps is still to come."""
OVERDUE = 1.5
"""Periods after which the correction is sent without the timer, whose thread may be busy."""


@dataclass(frozen=True, eq=False)
class Fix:
    """An accepted pose."""

    T: Array
    target: str
    source: str
    stamp: Stamp
    T_source_base: Array | None = None
    T_odom_source: Array | None = None
    """If the odometry is this node's own. Otherwise it is looked up in TF."""
    level: bool = True
    """Whether the target's z axis points up, so that a planar correction makes sense."""


@dataclass(frozen=True, eq=False)
class _Entry:
    fix: Fix
    odom: str
    made: int
    """Nanoseconds on the node's clock."""
    base: Array = field(default_factory=lambda: np.zeros(3))
    """Of a correction: where the robot was in the odometry's frame."""


class MapOdom:
    """Repeats the correction from the newest pose whose odometry is known, on its own thread."""

    def __init__(
        self,
        node: Node,
        robot: RobotInput,
        options: Options,
        send: Callable[[Array, str, str, list[Stamp]], None],
    ) -> None:
        self._clock, self._robot, self._options, self._send = node.get_clock(), robot, options, send
        self._lock, self._due = threading.Lock(), threading.Event()
        self._pending: deque[_Entry] = deque(maxlen=BACKLOG)
        self._correction: _Entry | None = None
        """Its `fix.T` is T_map_odom."""
        self._now = self._dated = self._sent = 0
        self._stopping = False
        self._timer = node.create_timer(1 / options.tf_rate, self._due.set)
        self.problem = ""
        """Why no correction is being sent, or only an old one."""
        self.thread = threading.Thread(target=self._run, name="correction", daemon=True)
        self.thread.start()

    def configure(self, options: Options) -> None:
        """Take changed parameters."""
        self._options = options
        self._timer.timer_period_ns = round(1e9 / options.tf_rate)

    def add(self, fix: Fix, odom: str) -> None:
        """Take a pose of the sensor, from any thread."""
        with self._lock:
            self._advance()
            self._pending.append(_Entry(fix, odom, self._now))
        self._tick()

    def keep(self, wanted: Callable[[Fix, str], bool]) -> None:
        """Forget each pose, and the correction, unless it is `wanted` for its odometry frame."""
        with self._lock:
            kept = [entry for entry in self._pending if wanted(entry.fix, entry.odom)]
            if len(kept) < len(self._pending):
                self._pending, self.problem = deque(kept, BACKLOG), ""
            if self._correction and not wanted(self._correction.fix, self._correction.odom):
                self._correction, self.problem = None, ""

    def stop(self, seconds: float) -> bool:
        """End the thread. Returns whether it is gone."""
        self._stopping = True
        self._due.set()
        self.thread.join(seconds)
        return not self.thread.is_alive()

    def _run(self) -> None:
        while not self._stopping:
            self._tick()
            self._due.wait(OVERDUE / self._options.tf_rate)
            self._due.clear()

    def _tick(self) -> None:
        with self._lock:
            self._advance()
            self._resolve()
            self._age()
            self._outdate()
            if entry := self._correction:
                fix, ahead = entry.fix, self._now + round(self._options.tf_lead * 1e9)
                # After tf_lead was lowered, listeners hold later stamps. Ease down to the new one.
                ahead = (
                    max(ahead, self._dated + (self._now - self._sent) // 2)
                    if self._dated
                    else ahead
                )
                # TF cannot look up a time before its first entry, so that one is dated back.
                # Both go in one message, so that a listener never holds it without the other.
                first = min(Time.from_msg(fix.stamp).nanoseconds, self._now)
                # TF ignores a repeated stamp, and complains.
                if moments := sorted(moment for moment in {first, ahead} if moment > self._dated):
                    stamps = [Time(nanoseconds=moment).to_msg() for moment in moments]
                    T = (
                        flattened(fix.T, entry.base)
                        if self._options.tf_planar and fix.level
                        else fix.T
                    )
                    self._send(T, fix.target, entry.odom, stamps)
                    self._dated, self._sent = moments[-1], self._now

    def _advance(self) -> None:
        before, self._now = self._now, self._clock.now().nanoseconds
        if self._now < before:  # a bag has looped
            self._pending.clear()
            self._correction, self._dated, self.problem = None, 0, ""

    def _resolve(self) -> None:
        while self._pending and self._seconds_since(self._pending[0]) > self._options.tf_timeout:
            self._pending.popleft()
        for place, entry in reversed(list(enumerate(self._pending))):
            fix = entry.fix
            if (T_odom_source := fix.T_odom_source) is None:
                with self._robot.locked() as robot:
                    T_odom_source = robot.tree.lookup(
                        entry.odom, fix.source, stamp_seconds(fix.stamp)
                    )
            if T_odom_source is not None:
                correction = replace(fix, T=fix.T @ inverse(T_odom_source))
                T_odom_base = (
                    T_odom_source
                    if fix.T_source_base is None
                    else T_odom_source @ fix.T_source_base
                )
                self._correction = replace(entry, fix=correction, base=T_odom_base[:3, 3])
                self.problem = ""
                for _ in range(place + 1):
                    self._pending.popleft()
                return

    def _age(self) -> None:
        entry, options = self._correction, self._options
        if entry and (age := self._seconds_since(entry)) > options.tf_timeout:
            name = f"{entry.fix.target} to {entry.odom} correction"
            if options.tf_hold:
                self.problem = f"Holding the {name} from {age:.0f} s ago: it drifts with odometry"
            else:
                self._correction, self.problem = None, f"The {name} has expired: no recent pose"
            if self._pending:
                self.problem += f". {self._waiting(self._pending[-1])}"
        elif not entry and self._pending:
            self.problem = self._waiting(self._pending[-1])

    def _outdate(self) -> None:
        """A correction holds only for the odometry that it was made from."""
        if (entry := self._correction) is None:
            return
        fix = entry.fix
        with self._robot.locked() as robot:
            if (
                robot.tree.last_reset(entry.odom, fix.source)
                > stamp_seconds(fix.stamp) + SAME_STAMP
            ):
                self._correction = None
                self.problem = (
                    f"No {fix.target} to {entry.odom} correction: the odometry has jumped"
                )

    def _waiting(self, entry: _Entry) -> str:
        with self._robot.locked() as robot:
            joined = robot.tree.links(entry.odom, entry.fix.source) is not None
        cause = "it does not cover the scan's stamp" if joined else "nothing joins them"
        return f"Waiting for the transform from {entry.odom} to {entry.fix.source}: {cause}"

    def _seconds_since(self, entry: _Entry) -> float:
        return (self._now - entry.made) / 1e9
