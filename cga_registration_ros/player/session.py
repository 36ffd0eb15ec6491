"""The life of a short ROS program: its flags, its node, Ctrl-C and its exit status."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from cga_registration.cli.main import BAD_INPUT
from cga_registration.errors import RegistrationError
from cga_registration.io.files import printable

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_program(
    parser: argparse.ArgumentParser,
    body: Callable[[argparse.Namespace], int],
    argv: Sequence[str] | None,
) -> int:
    """Return the body's exit status. Bad input gives one line, and Ctrl-C is a normal end."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = parser.parse_args(remove_ros_args([parser.prog, *words])[1:])
    args.ros_args = [parser.prog, *words]
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    try:
        return body(args)
    except KeyboardInterrupt:
        return 0
    except (RegistrationError, OSError) as error:
        print(f"{parser.prog}: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    finally:
        _ignore_signals()


@contextmanager
def running_node(name: str, ros_args: list[str] | None = None) -> Iterator[Node]:
    """A node in a context that leaves signals to Python."""
    rclpy.init(args=ros_args or [], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(name)
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()


def _stop(*_: Any) -> None:
    _ignore_signals()  # under `ros2 launch`, Ctrl-C arrives twice
    raise KeyboardInterrupt


def _ignore_signals() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
