"""Describes the node as another node sees it, and the launch files as `ros2 launch` does."""

import os
import runpy
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

PATIENCE = 60.0
"""Seconds after which a wait fails. It bounds a hang, and measures nothing."""
NODE = "cga_registration"
BY_ROS = ("parameter", "rosout", "type_description", "use_sim_time", "qos_overrides")


def launch_arguments(folder):
    found = {}
    for path in sorted(folder.glob("*.launch.py")):
        declared = runpy.run_path(path)["generate_launch_description"]().get_launch_arguments()
        found[path.name] = {
            "arguments": sorted(item.name for item in declared),
            "required": [item.name for item in declared if item.default_value is None],
        }
    return found


def node(points, *arguments):
    """Start the node with these ROS arguments, and send it a scan that it will accept."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    space = f"/released_{os.getpid()}"
    command = [sys.executable, "-m", "cga_registration_ros.node", "--ros-args"]
    with ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(context=context, args=[])
        stack.callback(rclpy.shutdown, context=context)
        peer = rclpy.create_node("peer", namespace=space, context=context)
        stack.callback(peer.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(peer)
        stack.callback(executor.shutdown)
        process = subprocess.Popen([*command, "-r", f"__ns:={space}", *arguments])
        stack.callback(process.kill)
        stack.callback(process.wait, PATIENCE)
        stack.callback(process.send_signal, signal.SIGINT)

        def wait(condition):
            deadline = time.monotonic() + PATIENCE
            while not (value := condition()):
                assert process.poll() is None and time.monotonic() < deadline
                executor.spin_once(timeout_sec=0.05)
            return value

        return {**_outputs(peer, wait, points), **_parameters(peer, wait), **_graph(peer)}


def _outputs(peer, wait, points):
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import PointCloud2, PointField
    from tf2_msgs.msg import TFMessage

    from cga_registration.io.pointcloud2 import encode

    quality, health, poses, tf = [], [], [], []
    peer.create_subscription(DiagnosticArray, f"{NODE}/quality", quality.append, 10)
    peer.create_subscription(DiagnosticArray, "/diagnostics", health.append, 10)
    peer.create_subscription(PoseWithCovarianceStamped, f"{NODE}/pose", poses.append, 10)
    peer.create_subscription(TFMessage, "/tf", tf.append, 10)
    source = peer.create_publisher(PointCloud2, "source", 10)
    cloud = PointCloud2(**encode(points, PointField))
    cloud.header.frame_id = "lidar"

    def send():
        cloud.header.stamp.sec += 1
        source.publish(cloud)

    timer = peer.create_timer(0.5, send)
    wait(lambda: quality and health and poses and tf)
    peer.destroy_timer(timer)
    sent = tf[-1].transforms[0]
    return {
        "quality keys": sorted(item.key for item in quality[-1].status[0].values),
        "health keys": sorted(item.key for item in health[-1].status[0].values),
        "frames": f"{sent.header.frame_id} to {sent.child_frame_id}",
        "pose frame": poses[-1].header.frame_id,
    }


def _parameters(peer, wait):
    from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
    from rclpy.parameter import parameter_value_to_python

    def call(kind, name, **request):
        client = peer.create_client(kind, f"{NODE}/{name}")
        wait(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        wait(future.done)
        return future.result()

    names = [name for name in call(ListParameters, "list_parameters").result.names if _ours(name)]
    values = call(GetParameters, "get_parameters", names=names).values
    described = call(DescribeParameters, "describe_parameters", names=names).descriptors
    found = {}
    for name, value, item in zip(names, values, described, strict=True):
        facts = found[name] = {"read only": item.read_only}
        if name != "model_path":
            facts["value"] = parameter_value_to_python(value)
        for span in (*item.integer_range, *item.floating_point_range):
            facts["limits"] = [span.from_value, span.to_value]
        if item.additional_constraints.startswith("One of "):
            facts["choices"] = item.additional_constraints.removeprefix("One of ").split(", ")
    return {"parameters": found}


def _graph(peer):
    space, found = peer.get_namespace(), {}
    for kind in ("publisher", "subscriber", "service"):
        found[f"{kind}s"] = {}
        for name, types in getattr(peer, f"get_{kind}_names_and_types_by_node")(NODE, space):
            facts = {"type": types[0]}
            offers = peer.get_publishers_info_by_topic(name) if kind == "publisher" else []
            if any(offer.qos_profile.durability.name == "TRANSIENT_LOCAL" for offer in offers):
                facts["latched"] = True
            if _ours(name):
                short = name.replace(f"{space}/{NODE}", "~").removeprefix(f"{space}/")
                found[f"{kind}s"][short] = facts
    return found


def _ours(name):
    return not any(word in name for word in BY_ROS)
