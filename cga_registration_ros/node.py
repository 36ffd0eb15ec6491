"""The registration_node executable."""

from __future__ import annotations

import os
import signal
import sys
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode
from rclpy.signals import SignalHandlerOptions

from cga_registration.errors import ConfigError
from cga_registration_ros.wiring import Registration

STOP_SECONDS = 1.0
"""How long each thread may take to finish its job at exit."""
SWITCH_SECONDS = 0.0005
"""The executor gives up the GIL several times for each message, and waits this long to get it back
from a worker. Python's own 5 ms would not let it keep up with an IMU."""
SIGNALS = (signal.SIGINT, signal.SIGTERM)


def create_node(**options: Any) -> LifecycleNode:
    """A bare node for `Registration`, which needs to see every parameter that was given."""
    return LifecycleNode(
        "cga_registration", automatically_declare_parameters_from_overrides=True, **options
    )


def main(args: list[str] | None = None) -> int:
    """Run until interrupted. Returns 0, or 2 if a parameter is bad."""
    # Under ros2 launch Ctrl-C arrives twice. A handler that only takes note survives the second.
    received: list[int] = []
    for number in SIGNALS:
        signal.signal(number, lambda number, _: received.append(number))
    sys.setswitchinterval(SWITCH_SECONDS)
    rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    node = create_node()
    try:
        registration = Registration(node)
    except ConfigError as error:
        node.get_logger().fatal(f"Parameters: {error}")
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not received:
        try:
            executor.spin_once(timeout_sec=0.1)
        except Exception as error:  # a robot is better off with a node that reports its fault
            registration.faulted(error)
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if not registration.stop(STOP_SECONDS):
        rclpy.shutdown()
        os._exit(0)  # Python cannot shut down safely under a thread that is inside a kernel
    executor.shutdown()  # or its destructor may find its guard conditions gone
    node.destroy_node()
    rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
