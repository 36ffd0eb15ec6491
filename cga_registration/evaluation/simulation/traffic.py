"""People who walk through a scene, and vehicles that drive through it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.crowds import add_person
from cga_registration.evaluation.simulation.fixtures import vehicle
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site

RATE = 10.0
"""Hz at which they move on."""
IN_SIGHT = 60.0
"""Metres from a sensor. Those farther away are left out, which saves time."""


class Traffic:
    """Each follows a route of its own for so many seconds. They pass through each other."""

    def __init__(
        self, scene: Scene, count: int, seconds: float, seed: int = 0, vehicles: bool = False
    ) -> None:
        self._scene, self._clearance = scene, 4.0 if vehicles else 0.7
        rng, steps = np.random.default_rng([seed, 9]), round(seconds * RATE) + 2
        self._shapes, routes = [], []
        for _ in range(count):
            (vehicle if vehicles else add_person)(site := Site(z=-scene.ways.height), rng)
            self._shapes.append(Mesh.from_solids(site.solids()).triangles)
            speed = rng.uniform(5, 10) if vehicles else rng.uniform(0.6, 1.5)
            routes.append(scene.route(steps, speed, RATE, int(rng.integers(1 << 31))).poses)
        self._routes = np.array(routes)

    def at(self, seconds: float, T_world_sensor: Array) -> Scene:
        """The scene with those that are near a sensor, but not in its place."""
        poses = self._routes[:, round(seconds * RATE)]
        distances = np.linalg.norm((poses - T_world_sensor)[:, :2, 3], axis=1)
        near = np.flatnonzero((distances > self._clearance) & (distances < IN_SIGHT))
        if not len(near):
            return self._scene
        parts = [self._shapes[k] @ poses[k, :3, :3].T + poses[k, :3, 3] for k in near]
        triangles = np.concatenate(parts)
        return replace(self._scene, people=Mesh(triangles, np.zeros(len(triangles)), True))
