"""A simulated robot's messages, and the ways in which real robots get them wrong."""

from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace as Fields

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import inverse, moved
from cga_registration.streams.timeline import as_xyz_xyzw

EPOCH, SCANS = 1000.0, 45
LIDAR = simulation.Lidar(32, 256)


def pose(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("xyz", [roll, pitch, yaw], degrees=True).as_matrix()
    T[:3, 3] = x, y, z
    return T


MOUNTING, REAR, T_ODOM_MAP = pose(0.3, 0, 0.4), pose(-0.4, 0, 0.4, yaw=180), pose(7, -3, yaw=50)


@dataclass(frozen=True, eq=False)
class Message:
    """Of the topic tf, tf_static, odom, imu, source or rear. Times count from EPOCH."""

    topic: str
    arrival: float
    stamp: float
    frame: str
    child: str = ""
    row: object = None
    """Position and quaternion."""
    twist: object = None
    rate: object = None
    force: object = None
    orientation: object = (0.0, 0.0, 0.0, 0.0)
    points: object = None
    times: object = None

    def fields(self):
        """With the attributes of a ROS message. Clouds have only a header."""
        nanoseconds = round((EPOCH + self.stamp) * 1e9)
        stamp = Fields(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)
        header = Fields(frame_id=self.frame, stamp=stamp)
        if self.topic == "imu":
            parts = {
                "angular_velocity": self.rate,
                "linear_acceleration": self.force,
                "orientation": self.orientation,
            }
            covariances = {f"{name}_covariance": np.zeros(9) for name in parts}
            return Fields(header=header, **{k: _xyzw(v) for k, v in parts.items()}, **covariances)
        if self.row is None:
            return Fields(header=header)
        shift, turn = _xyzw(self.row[:3]), _xyzw(self.row[3:])
        link = Fields(header=header, child_frame_id=self.child)
        if self.topic == "odom":
            link.pose = Fields(pose=Fields(position=shift, orientation=turn))
            twist = Fields(linear=_xyzw(self.twist[:3]), angular=_xyzw(self.twist[3:]))
            link.twist = Fields(twist=twist)
            return link
        link.transform = Fields(translation=shift, rotation=turn)
        return Fields(transforms=[link])


def _xyzw(values):
    return Fields(**dict(zip("xyzw", map(float, values), strict=False)))


@cache
def trip():
    """A wheeled robot that weaves through a room."""
    return simulation.Trip.through(simulation.room(1), SCANS, simulation.WEAVING, LIDAR, seed=3)


def base_at(stamp):
    """The true T_map_base."""
    return trip().trajectory(np.clip(stamp, 0, SCANS / 10)) @ inverse(MOUNTING)


@cache
def sound():
    """TF and odometry at 50 Hz, an IMU at 200 Hz, and scans that come after their last point."""
    T_base_imu = MOUNTING @ trip().imu.mounting
    messages = [
        Message("tf_static", -1.0, 0.0, "base_link", child, as_xyz_xyzw(T))
        for child, T in (("lidar", MOUNTING), ("imu", T_base_imu))
    ]
    for t in np.arange(5 * SCANS + 1) / 50:
        step = inverse(base_at(t - 0.01)) @ base_at(t + 0.01)
        twist = 50 * np.r_[step[:3, 3], Rotation.from_matrix(step[:3, :3]).as_rotvec()]
        link = Message("tf", t, t, "odom", "base_link", as_xyz_xyzw(T_ODOM_MAP @ base_at(t)))
        messages += [link, replace(link, topic="odom", twist=twist)]
    for t, *values in trip().samples:
        messages.append(
            Message("imu", t, t, "imu", rate=np.array(values[:3]), force=np.array(values[3:]))
        )
    for scan in trip():
        t = scan.stamp
        messages.append(
            Message("source", t + 0.105, t, "lidar", points=scan.points, times=scan.times)
        )
    return in_order(messages)


def in_order(messages):
    return sorted(messages, key=lambda message: message.arrival)


def _each(topics, change, lasting=np.inf):
    """A fault that changes the messages of some topics, from its start on and for some time."""

    def fault(messages, start):
        def changed(m):
            hit = m.topic in topics.split() and start <= m.arrival < start + lasting
            new = change(m) if hit else m
            return new if isinstance(new, list) else [new]

        return in_order([new for m in messages for new in changed(m)])

    return fault


def _always(topics, change):
    """One of wiring, which is there from the first message."""
    return lambda messages, _: _each(topics, change)(messages, -1.0)


def _shifted(m, T):
    body = pose(*m.row[:3])
    body[:3, :3] = Rotation.from_quat(m.row[3:]).as_matrix()
    return replace(m, row=as_xyz_xyzw(T @ body))


def _frozen(topics, *names):
    def fault(messages, start):
        last = [m for m in messages if m.topic in topics.split() and m.arrival < start][-1]
        values = {name: getattr(last, name) for name in names}
        return _each(topics, lambda m: replace(m, **values))(messages, start)

    return fault


def _from_the_rear(m, topic):
    seen = base_at(m.stamp + 0.05) @ REAR
    points = trip().scene.scan(seen, LIDAR, round(m.stamp * 10))
    rear = replace(m, topic=topic, points=points, times=None)
    return [m, replace(rear, stamp=m.stamp + 0.05, arrival=m.arrival + 0.05)]


def _in_odom(m):
    points = moved(T_ODOM_MAP @ base_at(m.stamp) @ MOUNTING, m.points)
    return replace(
        m, frame="odom", points=np.vstack([points, [[0, 0, 0]]]), times=np.r_[m.times, 0]
    )


def _attitude(m, spoil=lambda turn: turn):
    turn = Rotation.from_matrix((base_at(m.stamp) @ MOUNTING @ trip().imu.mounting)[:3, :3])
    return replace(m, orientation=spoil(turn.as_quat())), turn.as_matrix()[2]


def _weightless(m, oriented):
    known, up = _attitude(m)
    return replace(known if oriented else m, force=m.force - 9.81 * up)


def _turned(T):
    return lambda m: replace(m, rate=T[:3, :3] @ m.rate, force=T[:3, :3] @ m.force)


def _slow_mounting(messages, _):
    (link,) = [m for m in messages if m.child == "lidar"]
    repeats = [replace(link, topic="tf", arrival=t, stamp=t) for t in np.arange(-0.4, 6, 1.1)]
    return in_order([m for m in messages if m is not link] + repeats)


def _second(m):
    other = _shifted(m, pose(0.5, 0.4, yaw=3))
    return [m, replace(other, stamp=m.stamp + 0.004, arrival=m.arrival + 0.004)]


ONE_LINK, ONE_SAMPLE, ONE_SCAN = 0.02, 0.005, 0.1

REPAIRED = {
    "cloud in odom": _always("source", _in_odom),
    "slow mounting": _slow_mounting,
    "IMU in g": _always("imu", lambda m: replace(m, force=m.force / 9.81)),
    "IMU in degrees": _always("imu", lambda m: replace(m, rate=np.degrees(m.rate))),
    "IMU with an orientation": _always("imu", lambda m: _attitude(m)[0]),
    "IMU without gravity": _always("imu", lambda m: _weightless(m, True)),
    "IMU spike": _each("imu", lambda m: replace(m, rate=m.rate + 12), ONE_SAMPLE),
    "stamp steps back": _each(
        "source", lambda m: [m, replace(m, stamp=m.stamp - 0.002, points=m.points + 1e-4)], ONE_SCAN
    ),
}
"""They cost no pose, and give no warning."""

NAMED = {
    "odometry spike": (_each("tf odom", lambda m: _shifted(m, pose(2)), ONE_LINK), "has jumped"),
    "odometry reset": (_each("tf odom", lambda m: _shifted(m, pose(-5, 3, yaw=70))), "has jumped"),
    "two odometries": (_each("tf odom", _second), "to and fro"),
    "odometry not finite": (
        _each("tf odom", lambda m: replace(m, row=m.row * [np.nan, *[1] * 6]), 0.3),
        "not finite",
    ),
    "odometry not rigid": (
        _each("tf odom", lambda m: replace(m, row=m.row * [1, 1, 1, *[0.8] * 4])),
        "unit length",
    ),
    "odometry stops": (_each("tf odom", lambda m: []), "do not cover"),
    "odometry on another clock": (
        _always("tf odom", lambda m: replace(m, stamp=m.stamp + 37)),
        "another clock",
    ),
    "odometry backwards": (
        _always("tf odom", lambda m: replace(m, row=m.row * [-1, -1, 1, 1, 1, -1, 1])),
        "another motion",
    ),
    "IMU not finite": (_each("imu", lambda m: replace(m, rate=m.rate * np.inf), 0.1), "not finite"),
    "IMU upside down": (_always("imu", _turned(pose(roll=180))), "IMU"),
    "IMU on its side": (_always("imu", _turned(pose(pitch=90))), "IMU"),
    "IMU tilted": (_always("imu", _turned(pose(pitch=20))), "vertical of the IMU"),
    "gyroscope reversed": (_always("imu", lambda m: replace(m, rate=-m.rate)), "gyroscope"),
    "gyroscope dead": (_always("imu", lambda m: replace(m, rate=np.zeros(3))), "gyroscope"),
    "IMU feels nothing": (_always("imu", lambda m: _weightless(m, False)), "no gravity"),
    "orientation with w first": (
        _always("imu", lambda m: _attitude(m, lambda q: np.roll(q, 1))[0]),
        "orientation",
    ),
    "two IMUs": (_each("imu", lambda m: [m, replace(m, frame="arm", rate=-m.rate)]), "IMU arm"),
    "IMU on another clock": (
        _always("imu", lambda m: replace(m, stamp=m.stamp - 500)),
        "another clock",
    ),
    "stray stamp": (
        _each("source", lambda m: replace(m, stamp=m.stamp + 600), ONE_SCAN),
        "far from the clock",
    ),
}
"""They cost a few poses at most. With a phrase of the warning."""

BLINDING = {
    "frozen cloud": (_frozen("source", "points", "times"), "repeat"),
    "two LiDARs on one topic": (_each("source", lambda m: _from_the_rear(m, "source")), "frame id"),
    "two LiDARs in one frame": (_each("source", lambda m: _from_the_rear(m, "rear")), "frame id"),
}
"""After them, no pose can be trusted."""

POSE_STANDS = _frozen("odom", "row")
FAULTS = REPAIRED | {name: fault for name, (fault, _) in (NAMED | BLINDING).items()}


def record(messages, path, space="", names=None):
    """Write a bag. `space` goes before each topic, and `names` replaces frames."""
    names = names or {}
    with new_bag(path) as bag:
        for m in messages:
            header = bag.header(round((EPOCH + m.stamp) * 1e9), names.get(m.frame, m.frame))
            message = _of_bag(bag, header, names.get(m.child, m.child), m)
            bag.write(f"{space}/{m.topic}", round((EPOCH + m.arrival) * 1e9), message)
    return path


def _of_bag(bag, header, child, m):
    if m.points is not None:
        return bag.cloud(header, m.points, m.times)
    if m.topic == "imu":
        parts = (
            bag.build("geometry_msgs/Quaternion", *m.orientation),
            *map(bag.vector, (m.rate, m.force)),
        )
        return bag.build("sensor_msgs/Imu", header, *(x for p in parts for x in (p, np.zeros(9))))
    T = pose_matrix(m.row[:3], m.row[3:])
    if m.topic != "odom":
        return bag.transforms(header, {child: T})
    twist = bag.build("geometry_msgs/Twist", *map(bag.vector, m.twist.reshape(2, 3)))
    parts = ("Pose", bag.pose(header, T).pose), ("Twist", twist)
    parts = (bag.build(f"geometry_msgs/{k}WithCovariance", v, np.zeros(36)) for k, v in parts)
    return bag.build("nav_msgs/Odometry", header, child, *parts)
