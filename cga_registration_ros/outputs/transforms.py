"""Sends accepted poses to TF, without breaking the tree that the robot has."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.poses import inverse
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.messages import transform_message
from cga_registration_ros.outputs.attachment import (
    Attachment,
    attachment,
    conflicts,
    joined_by_others,
)
from cga_registration_ros.outputs.health import ERROR, OK, WARN, Finding
from cga_registration_ros.outputs.map_odom import BACKLOG, Fix, MapOdom
from cga_registration_ros.settings import Settings

DISCOVERY = 1.0
"""Seconds after the start in which `auto` only listens: DDS is still finding the other nodes."""
ODOMETRY_WAIT = 2.0
"""Seconds after the first pose in which `auto` waits for odometry, if others publish TF at all."""
REPAIR = 5.0
"""Seconds for which a displaced static transform is offered again."""
NAV2_WARNING = 30.0
"""Seconds without a first correction, after which health says that Nav2 waits only twice that."""


class Transforms:
    """Everything that the node puts on /tf."""

    def __init__(self, node: Node, robot: RobotInput, settings: Settings) -> None:
        self._node, self._robot, self._settings = node, robot, settings
        self._advertise()
        self._lock = threading.Lock()
        self._started, self._first_pose = time.monotonic(), 0.0
        self._unsent: deque[Fix] = deque(maxlen=BACKLOG)
        self._attached: dict[str, Fix] = {}
        """The last pose for each frame that has been given a parent."""
        self._last: tuple[Array, str, str] | None = None
        self._problem = ""
        self._repairs: deque[tuple[float, Any]] = deque()
        self.paired = False
        """Whether the latest scan's target is another sensor's cloud."""
        self.own_odometry = False
        """Whether this node sends the link below `odom_frame` too."""
        self.correction = MapOdom(node, robot, settings.options, self._send)

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        self._settings = settings
        self.correction.configure(settings.options)

    def add(self, fix: Fix) -> None:
        """Take an accepted pose, from any thread."""
        with self._lock:
            self._first_pose = self._first_pose or time.monotonic()
            self._unsent.append(fix)
            self._flush()

    def send_odometry(self, T: Array, parent: str, child: str, stamp: Time) -> None:
        """From any thread. Nothing goes out while a robot's own odometry may yet be discovered."""
        if time.monotonic() - self._started >= DISCOVERY:
            self._publish([transform_message(T, parent, child, stamp)])

    def forget(self) -> None:
        """Send nothing until the next pose."""
        with self._lock:
            self._unsent.clear()
            self.correction.keep(lambda *_: False)

    def poll(self, target: str) -> None:
        """Follow changes of the tree."""
        self._robot.tf.poll(target)
        with self._lock:
            if self._topics[0] != self._node.resolve_topic_name(self._robot.tf.topic):
                self._advertise()
            self._flush()
            self.correction.keep(self._still_corrects)
            self._repair()

    def between(self, first: str, second: str) -> Array | None:
        """The newest T_first_second, through this node's own last link if need be."""
        with self._robot.locked() as robot:
            lookup = robot.tree.lookup
            if (direct := lookup(first, second)) is not None or self._last is None:
                return direct
            T, parent, child = self._last
            for link, near, far in ((T, parent, child), (inverse(T), child, parent)):
                before, after = lookup(first, near), lookup(far, second)
                if before is not None and after is not None:
                    return before @ link @ after
        return None

    def describe(self, target: str, sources: list[str]) -> str:
        """The links that are sent for these sensors."""
        links = [self._attachment(target, source) for source in sources]
        names = {f"{link.parent} to {link.child}" for link in links if link.kind != "none"}
        return ", ".join(sorted(names)) or "none"

    def findings(self, target: str, sources: list[str]) -> Iterator[Finding]:
        """What is wrong with the tree, for the sensors that are sending."""
        if not self.correction.thread.is_alive():
            yield ERROR, "The correction thread has died; restart the node"
        for source in sources or [self._settings.odom_frame]:
            link = self._attachment(target, source)
            with self._robot.locked() as robot:
                faults = list(conflicts(robot.tree, link, source))
                joined = joined_by_others(robot.tree, target, source)
            if sources or self._settings.options.tf_mode == "map_odom":
                yield from ((ERROR, text) for text in faults)
            if link.caution and (sources or joined):
                yield WARN, link.caution
            elif joined and link.kind == "none":
                yield OK, f"TF is off, and {joined}"
        waited = time.monotonic() - self._started
        if (
            self._settings.options.tf_mode == "map_odom"
            and not self._last
            and waited > NAV2_WARNING
        ):
            yield (
                WARN,
                (
                    "No correction has been sent yet, and Nav2's costmap gives up after 60 s. Send "
                    "initialpose, or raise its initial_transform_timeout"
                ),
            )
        yield from ((WARN, text) for text in (self._problem, self.correction.problem) if text)

    def _advertise(self) -> None:
        """On the topic that the robot's tree is on. An old publisher may be in use, and stays."""
        node, topic = self._node, self._robot.tf.topic
        self._publisher = node.create_publisher(TFMessage, topic, 100)
        self._topics: list[str] = [node.resolve_topic_name(t) for t in (topic, f"{topic}_static")]

    def _attachment(self, target: str, source: str) -> Attachment:
        with self._robot.locked() as robot:
            return attachment(
                robot.tree, target, source, self._settings, self.paired, self.own_odometry
            )

    def _still_corrects(self, fix: Fix, odom: str) -> bool:
        link = self._attachment(fix.target, fix.source)
        return (link.kind, link.child) == ("correction", odom)

    def _flush(self) -> None:
        while self._unsent:
            link = self._attachment(self._unsent[0].target, self._unsent[0].source)
            if self._settings.options.tf_mode == "auto" and not self._knows_the_tree(link):
                return
            fix, self._problem = self._unsent.popleft(), ""
            if link.kind == "correction":
                self.correction.add(fix, link.child)
            elif link.kind == "inverted":
                self._send_inverted(fix, link.child)
            elif link.kind == "pose":
                self._send_pose(fix, link.child)
            if link.kind != "none":
                self._attached[link.child] = fix

    def _knows_the_tree(self, link: Attachment) -> bool:
        now = time.monotonic()
        if now - self._started < DISCOVERY:
            return False
        if link.kind != "pose" or now - self._first_pose >= ODOMETRY_WAIT:
            return True
        return sum(map(self._node.count_publishers, self._topics)) <= 1

    def _send_pose(self, fix: Fix, root: str) -> None:
        last = self._attached.get(root)
        if last and last.stamp == fix.stamp and last.source != fix.source:
            return  # another LiDAR has served this stamp
        with self._robot.locked() as robot:
            T_source_root = robot.tree.lookup(fix.source, root, stamp_seconds(fix.stamp))
        if T_source_root is None:
            self._problem = f"Sending no TF: {root} to {fix.source} does not cover the scan's stamp"
        else:
            self._send(fix.T @ T_source_root, fix.target, root, [fix.stamp])

    def _send_inverted(self, fix: Fix, root: str) -> None:
        with self._robot.locked() as robot:
            T_target_root = robot.tree.lookup(fix.target, root, stamp_seconds(fix.stamp))
        if T_target_root is None:
            self._problem = f"Sending no TF: {root} to {fix.target} does not cover the scan's stamp"
        else:
            self._send(inverse(fix.T) @ T_target_root, fix.source, root, [fix.stamp])

    def _send(self, T: Array, parent: str, child: str, stamps: list[Time]) -> None:
        self._publish([transform_message(T, parent, child, stamp) for stamp in stamps])
        self._last = T, parent, child

    def _publish(self, transforms: list[TransformStamped]) -> None:
        for transform in transforms:
            self._robot.tf.expect_echo(transform)
        self._publisher.publish(TFMessage(transforms=transforms))

    def _repair(self) -> None:
        """A mounting that came late may have crossed one of our poses on the way to a listener.

        tf2 then drops the static transform for good, so it is sent once more, unchanged.
        """
        while self._repairs and time.monotonic() > self._repairs[0][0]:
            self._node.destroy_publisher(self._repairs.popleft()[1])
        for child in list(self._attached) if self._settings.options.tf_mode == "auto" else ():
            with self._robot.locked() as robot:
                parent = next(iter(robot.tree.lineage(child)[1:]), "")
                branches = robot.tree.links(parent, child) if parent else None
                T = robot.tree.lookup(parent, child) if parent else None
            if branches is None or T is None:
                continue
            del self._attached[child]
            if branches[1][0].static:
                publisher = self._node.create_publisher(TFMessage, self._topics[1], STATIC_TF)
                publisher.publish(
                    TFMessage(transforms=[transform_message(T, parent, child, Time())])
                )
                self._repairs.append((time.monotonic() + REPAIR, publisher))
