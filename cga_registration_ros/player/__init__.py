"""Play a ROS 1 or ROS 2 bag, or a folder of clouds, with its time on /clock."""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections.abc import Sequence

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.bags import Bag, Topic, open_bag
from cga_registration_ros.player.conversion import played_class
from cga_registration_ros.player.playback import Playback
from cga_registration_ros.player.session import run_program, running_node

LAP_GAP = 0.1
"""Seconds between the end of a looping bag and its start: one period of a usual LiDAR."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run `bag_player`, and return its exit status."""
    parser = argparse.ArgumentParser("bag_player", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("bag", help="A bag's folder or file, or a folder of cloud files.")
    add("--topics", nargs="+", metavar="TOPIC", help="Default: all whose type is installed.")
    add("--rate", type=float, default=1.0, help="Speed, as a multiple of the recorded one.")
    add("--loop", action="store_true", help="Start again at the end.")
    add("--frame", default="lidar", help="Frame of the clouds of a folder. Default: lidar.")
    add(
        "--wait-for-subscribers",
        nargs="+",
        default=[],
        metavar="TOPIC",
        help="Start once each of these topics has a subscriber.",
    )
    add(
        "--wait-for-model",
        metavar="TOPIC",
        help="Start once the node has indexed its model and shown it on this topic.",
    )
    return run_program(parser, _play, argv)


def _play(args: argparse.Namespace) -> int:
    if not 0 < args.rate < math.inf:
        raise ConfigError(f"--rate must be above 0, not {args.rate:g}")
    bag = open_bag(args.bag)
    awaited = [_named(bag, name) for name in args.wait_for_subscribers]
    chosen = [_named(bag, name) for name in args.topics] if args.topics else _playable(bag)
    with running_node("bag_player", args.ros_args) as node:
        playback = Playback(node, bag, list(dict.fromkeys([*chosen, *awaited])), args.frame)
        if args.wait_for_model:
            playback.wait_for_cloud(args.wait_for_model)
        playback.wait_for_subscribers([topic.name for topic in awaited])
        try:
            while (count := playback.play(args.rate)) and args.loop:
                time.sleep(LAP_GAP / args.rate)
        finally:
            playback.flush()
        if not count:
            raise FormatError(f"{bag.path} has no readable message on those topics")
        node.get_logger().info(f"played {count:,} messages")
    return 0


def _named(bag: Bag, name: str) -> Topic:
    topic = bag.named(name)
    if topic is None:
        raise FormatError(f"{bag.path} has no topic {name!r}; it has {', '.join(bag.topics)}")
    if obstacle := _obstacle(topic):
        raise FormatError(f"cannot play {topic.name}: {obstacle}")
    return topic


def _playable(bag: Bag) -> list[Topic]:
    topics = []
    for topic in bag.topics.values():
        if obstacle := _obstacle(topic):
            print(f"bag_player: leaving out {topic.name!r}: {obstacle}", file=sys.stderr)
        else:
            topics.append(topic)
    return topics


def _obstacle(topic: Topic) -> str:
    """Why a topic cannot be played, or an empty string."""
    try:
        validate_topic_name(topic.name)
    except InvalidTopicNameException:
        return "ROS 2 does not allow its name"
    if topic.name.lstrip("/") == "clock":
        return "the player publishes the time itself"
    return "" if played_class(topic.type) else f"{topic.type!r} is not installed"
