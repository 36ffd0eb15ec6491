"""A seeded LiDAR simulator: generated scenes, scans with exact poses, and independent maps."""

from cga_registration.evaluation.simulation.indoors import corridor, room
from cga_registration.evaluation.simulation.lidar import Lidar, Sweep
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.town import city, ground, street

__all__ = ["Lidar", "Route", "Scene", "Sweep", "city", "corridor", "ground", "room", "street"]
