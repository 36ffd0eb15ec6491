"""What a middleware needs before nodes can find each other."""

from __future__ import annotations

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier


def discovery_advice(node: Node) -> str:
    """The likely reason why this node sees no other, or an empty string."""
    return router_advice(get_rmw_implementation_identifier(), len(node.get_node_names()) > 1)


def router_advice(middleware: str, sees_others: bool) -> str:
    """Unlike DDS, rmw_zenoh finds nobody by itself."""
    if sees_others or "zenoh" not in middleware:
        return ""
    return "No other node is in sight. rmw_zenoh needs a router: ros2 run rmw_zenoh_cpp rmw_zenohd"
