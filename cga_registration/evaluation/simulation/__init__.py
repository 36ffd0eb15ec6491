"""A seeded LiDAR simulator: generated scenes, scans with exact poses, and independent maps.

A `Scene` comes from one of the generators, or from triangles by `Scene.from_mesh`. A `Lidar`, such
as `DOME` or `NARROW`, scans it. `drifting_odometry` and `noisy_up` are a robot's other senses.
A `Trip` gives swept scans and the samples of an `Imu` along a `Trajectory`, in a `Gait`.
A `DepthCamera` looks at the parts and the clutter of a `tabletop`.
"""

from cga_registration.evaluation.simulation.buildings import building
from cga_registration.evaluation.simulation.depth_camera import DepthCamera
from cga_registration.evaluation.simulation.fields import plantation, solar_field
from cga_registration.evaluation.simulation.gaits import (
    GAITS,
    HANDHELD,
    TROTTING,
    WEAVING,
    WHEELED,
    Gait,
    Oscillation,
)
from cga_registration.evaluation.simulation.halls import car_park, warehouse
from cga_registration.evaluation.simulation.imu import Imu
from cga_registration.evaluation.simulation.indoors import corridor, room
from cga_registration.evaluation.simulation.lidar import DOME, NARROW, SURVEY, Lidar, Sweep
from cga_registration.evaluation.simulation.odometry import Drift, drifting_odometry, noisy_up
from cga_registration.evaluation.simulation.roads import hilly_street, tunnel
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.tabletop import tabletop
from cga_registration.evaluation.simulation.town import city, ground, street
from cga_registration.evaluation.simulation.trajectory import Trajectory
from cga_registration.evaluation.simulation.trip import Scan, Trip

__all__ = [
    "DOME",
    "GAITS",
    "HANDHELD",
    "NARROW",
    "SURVEY",
    "TROTTING",
    "WEAVING",
    "WHEELED",
    "DepthCamera",
    "Drift",
    "Gait",
    "Imu",
    "Lidar",
    "Oscillation",
    "Route",
    "Scan",
    "Scene",
    "Sweep",
    "Trajectory",
    "Trip",
    "building",
    "car_park",
    "city",
    "corridor",
    "drifting_odometry",
    "ground",
    "hilly_street",
    "noisy_up",
    "plantation",
    "room",
    "solar_field",
    "street",
    "tabletop",
    "tunnel",
    "warehouse",
]
