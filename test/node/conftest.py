"""The real node, as its own process, and a peer that talks to it over DDS."""

import itertools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import rclpy
import yaml
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, room
from cga_registration.io import save_cloud
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import inverse
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.messages import cloud_message, matrix, pose_message, transform_message
from cga_registration_ros.node import create_node
from cga_registration_ros.wiring import Registration

PATIENCE = 60.0
"""Seconds after which a wait fails. It bounds a hang, and measures nothing."""
NUMBERS = itertools.count()


def stamp_at(seconds):
    return Time(sec=int(seconds), nanosec=round(seconds % 1 * 1e9))


class Peer:
    """Starts a node in a namespace of its own, feeds it, and records what it publishes."""

    def __init__(self, context, folder, process=True, **parameters):
        self.context = context
        self.space = f"/test_{os.getpid()}_{next(NUMBERS)}"
        self.node = rclpy.create_node("peer", namespace=self.space, context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.arguments = [
            "--ros-args",
            "-r",
            f"__ns:={self.space}",
            "-r",
            "/tf:=tf",
            "-r",
            "/tf_static:=tf_static",
        ]
        self.arguments += ["-r", "/diagnostics:=diagnostics", "-r", "/clock:=clock"]
        if parameters:
            settings = folder / "parameters.yaml"
            settings.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            self.arguments += ["--params-file", str(settings)]
        self.log, self.process = folder / "node.log", None
        self.tf = self.listen(TFMessage, "tf")
        self.poses = self.listen(PoseWithCovarianceStamped, "cga_registration/pose")
        self.quality = self.listen(DiagnosticArray, "cga_registration/quality")
        self.health = self.listen(DiagnosticArray, "diagnostics")
        self.seconds = itertools.count(1000)
        self._publishers, self._clients = {}, {}
        if process:
            self.start()

    def start(self):
        command = [sys.executable, "-m", "cga_registration_ros.node", *self.arguments]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def listen(self, kind, topic, qos=100):
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def wait(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            running = self.process is None or self.process.poll() is None
            assert running and time.monotonic() < deadline, (self.output(), self.health[-1:])
            meanwhile()
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def output(self):
        return self.log.read_text() if self.log.exists() else ""

    def publisher(self, topic, qos=10, kind=PointCloud2):
        """Made on first use. Returns once the node hears it and this peer hears the node."""
        if topic not in self._publishers:
            publisher = self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
            self.wait(lambda: publisher.get_subscription_count() and self.health)
        return self._publishers[topic]

    def drop_publisher(self, topic):
        self.node.destroy_publisher(self._publishers.pop(topic))

    def cloud(self, points, frame="lidar", seconds=None):
        seconds = next(self.seconds) if seconds is None else seconds
        return cloud_message(points, frame, stamp_at(seconds))

    def send(self, scan, topic="source", **header):
        """Publish points or a message as the source. Returns the values of its quality report."""
        message = scan if isinstance(scan, PointCloud2) else self.cloud(scan, **header)
        publisher = self.publisher(topic)
        self.quality.clear()
        publisher.publish(message)
        return self.report_on(message.header.stamp)

    def report_on(self, stamp):
        report = self.wait(lambda: [q for q in self.quality if q.header.stamp == stamp])[-1]
        return {"stamp": stamp, **{item.key: item.value for item in report.status[0].values}}

    def transform(self, report):
        """The parent, the child and the 4x4 that were sent for an accepted scan."""
        assert report["status"] == "accepted", report["reason"]
        sent = self.wait(lambda: self.transforms_at(report["stamp"]))[-1]
        T = matrix(sent.transform.translation, sent.transform.rotation)
        return sent.header.frame_id, sent.child_frame_id, T

    def transforms_at(self, stamp):
        return [t for message in self.tf for t in message.transforms if t.header.stamp == stamp]

    def expect(self, report, truth, frames=("map", "lidar"), degrees=0.3, metres=0.03):
        parent, child, T = self.transform(report)
        assert (parent, child) == frames
        assert np.less(pose_error(T, truth), (degrees, metres)).all()

    def now(self):
        return self.node.get_clock().now().nanoseconds / 1e9

    def mount(self, parent, child, T):
        """Publish a static transform."""
        link = transform_message(T, parent, child, Time())
        self.publisher("tf_static", STATIC_TF, TFMessage).publish(TFMessage(transforms=[link]))

    def move(self, parent, child, T, seconds=None):
        """Publish a transform at a stamp, or else at the present."""
        publisher = self.publisher("tf", 100, TFMessage)
        self.wait(lambda: publisher.get_subscription_count() == 2)
        link = transform_message(T, parent, child, stamp_at(seconds or self.now()))
        publisher.publish(TFMessage(transforms=[link]))

    def links(self, parent, child=None):
        """The transforms that were heard on /tf from this parent, and to this child."""
        heard = [t for m in self.tf for t in m.transforms if t.header.frame_id == parent]
        return [t for t in heard if child in (None, t.child_frame_id)]

    def hint(self, T, frame="map", variances=(0,) * 6):
        message = pose_message(T, np.diag(variances).astype(float), frame, Time())
        self.publisher("initialpose", kind=PoseWithCovarianceStamped).publish(message)

    def assert_near(self, message, truth, degrees=0.3, metres=0.05):
        """Of a transform or a pose."""
        if isinstance(message, PoseWithCovarianceStamped):
            T = matrix(message.pose.pose.position, message.pose.pose.orientation)
        else:
            T = matrix(message.transform.translation, message.transform.rotation)
        assert np.less(pose_error(T, truth), (degrees, metres)).all(), pose_error(T, truth)

    def diagnosis(self, text, meanwhile=lambda: None):
        """The next health status that holds `text`. With no text, one that is not yet sent."""
        count = -1
        while not text and count < (count := len(self.health)):  # a busy peer has a backlog
            for _ in range(20):
                self.executor.spin_once(timeout_sec=0)
        self.health.clear()
        found = self.wait(
            lambda: [h for h in self.health if text in h.status[0].message], meanwhile
        )
        return found[0].status[0]

    def call(self, kind, name, **request):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, f"cga_registration/{name}")
        client = self._clients[name]
        self.wait(lambda: client.service_is_ready() and self.health)
        future = client.call_async(kind.Request(**request))
        self.wait(future.done)
        return future.result()

    def set(self, **values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[-1]

    def get(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0]

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        self.stop()

    def stop(self):
        """End the node as Ctrl-C does."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGINT)
            try:
                assert self.process.wait(PATIENCE) == 0, self.output()
            finally:
                self.process.kill()


@pytest.fixture(scope="session")
def context():
    context = rclpy.Context()
    rclpy.init(context=context, args=[])
    yield context
    rclpy.shutdown(context=context)


@pytest.fixture
def start(context, tmp_path_factory):
    """Makes a Peer, with the node's parameters as keywords."""
    peers = []

    def make(**parameters):
        peers.append(Peer(context, tmp_path_factory.mktemp("node"), **parameters))
        return peers[-1]

    yield make
    for peer in peers:
        peer.close()


class Site:
    """A room, its map on disk, and scans along a route through it."""

    def __init__(self, folder):
        self.scene = room(1)
        self.map = self.scene.map(0.08)
        self.path = str(folder / "map.npy")
        save_cloud(self.path, self.map)
        self.poses = self.scene.route(8, seed=0).poses
        self.scans = [self.scene.scan(T, Lidar(32, 512), k) for k, T in enumerate(self.poses)]
        self.mounting = pose_matrix([0.4, -0.1, 0.9], Rotation.from_euler("z", 3).as_quat())
        """T_base_lidar: nearly backwards."""
        self.bases = self.poses @ inverse(self.mounting)
        self.elsewhere = room(2).scan(room(2).route(1).poses[0], Lidar(32, 512))


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture
def peer(start, site):
    """A peer whose node has the room's map."""
    return start(model_path=site.path)


@pytest.fixture
def inside(start, site):
    """A peer whose node runs in this process and on its executor, so the library can be upset."""
    peer = start(process=False, model_path=site.path, stale_after=0.5)
    node = create_node(context=peer.context, cli_args=peer.arguments)
    registration = Registration(node)
    peer.executor.add_node(node)
    yield peer
    assert registration.stop(60)
    node.destroy_node()
