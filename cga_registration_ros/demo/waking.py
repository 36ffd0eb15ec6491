"""A robot wakes in one of several identical rooms, drives, and finds itself."""

from __future__ import annotations

import time

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, Route, drifting_odometry, look_alikes
from cga_registration.poses import inverse
from cga_registration_ros.demo.harness import SENSOR_FRAME, Answer
from cga_registration_ros.demo.rover import Rover
from cga_registration_ros.messages import cloud_message

LIDAR = Lidar(32, 512)
MOUNTING = np.array([[-1.0, 0, 0, 0.2], [0, -1, 0, 0], [0, 0, 1, 0.7], [0, 0, 0, 1]])
"""T_base_sensor. The LiDAR faces backwards."""
RIGHT = (1.0, 0.2)
"""Degrees and metres within which a pose is right."""


def wake(rover: Rover, seed: int) -> bool:
    """Print each change of the verdict. Returns whether it was found, with no wrong pose."""
    scene, room = look_alikes.identical_rooms(seed), (seed + 2) % look_alikes.ROOMS
    route = look_alikes.way_out(room, seed)
    sensors = route.poses @ np.diag([-1.0, -1, 1, 1])
    odometry = drifting_odometry(Route(route.stamps, sensors @ inverse(MOUNTING)), seed=seed)
    steps = np.linalg.norm(np.diff(sensors[:, :3, 3], axis=0), axis=1)
    print(
        f"\nA robot with drifting odometry wakes in room {room + 1} of {look_alikes.ROOMS} "
        "identical ones, and drives out.",
        flush=True,
    )
    rover.set_model(scene.map())
    rover.switch_on(odometry[0])
    errors, told = [], ""
    for k, metres in enumerate(np.cumsum([0, *steps])):
        due = time.monotonic() + 1 / look_alikes.RATE
        points, stamp = scene.scan(sensors[k], LIDAR, k), rover.node.get_clock().now().to_msg()
        answer = rover.drive(cloud_message(points, SENSOR_FRAME, stamp), odometry[k])
        rover.wait(lambda: answer.complete and answer.rivals is not None, "answer a scan")  # noqa: B023
        if answer.T_map_sensor is not None:
            errors.append(pose_error(answer.T_map_sensor, sensors[k]))
        if (verdict := _verdict(answer)) != told:
            print(f"  after {metres:4.1f} m  {(told := verdict)}", flush=True)
        rover.idle_until(due)
    if not errors:
        print("The robot was not found.")
        return False
    degrees, distance = np.max(errors, axis=0)
    print(
        f"{len(errors)} poses reached TF as map to odom. The worst was {degrees:.2f} deg and "
        f"{distance:.3f} m off."
    )
    return bool(degrees < RIGHT[0] and distance < RIGHT[1])


def _verdict(answer: Answer) -> str:
    status = answer.quality["status"]
    if answer.T_map_sensor is not None:
        return f"{status}: it is {_places([answer.T_map_sensor])}"
    if answer.rivals:
        return f"{status}: it may be {_places(answer.rivals)}, so nothing goes to TF"
    return f"{status}: {answer.quality['reason']}"


def _places(poses: list[Array]) -> str:
    rooms = sorted({int(T[0, 3] // look_alikes.WIDTH) + 1 for T in poses if T[1, 3] > 0})
    places = [f"in room {' or '.join(map(str, rooms))}"] if rooms else []
    if outside := sum(T[1, 3] <= 0 for T in poses):
        places.append(
            "in the corridor" if len(poses) == 1 else f"at {outside} places in the corridor"
        )
    return " or ".join(places)
