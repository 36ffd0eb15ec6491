import numpy as np
import pytest

from cga_registration import Model
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.evaluation.simulation import SURVEY, Lidar, building, street
from cga_registration.poses import inverse, moved


@pytest.fixture(scope="session")
def town():
    return street(3)


@pytest.fixture(scope="session")
def town_map(town):
    return town.map(0.4)


@pytest.fixture(scope="session")
def town_model(town_map):
    return Model(town_map)


@pytest.fixture(scope="session")
def drive(town):
    """Stamps, true poses and scans of a second and a half along the street."""
    route = town.route(15, seed=1)
    scans = [town.scan(pose, Lidar(32), seed) for seed, pose in enumerate(route.poses)]
    return route.stamps, route.poses, scans


@pytest.fixture(scope="session")
def scan_pair(drive):
    """Two independent scans 8 m apart, and their T_target_source."""
    _, poses, scans = drive
    return scans[10], scans[0], inverse(poses[0]) @ poses[10]


def _mapped(scene):
    return scene, Model(scene.fused_map(scene.random_poses(40, seed=1), SURVEY))


@pytest.fixture(scope="session")
def storeys():
    """A building whose two storeys differ in their furniture, and its model."""
    return _mapped(building(2, storeys=2, length=14))


@pytest.fixture(scope="session")
def twin_storeys():
    """The same, with two storeys that are equal."""
    return _mapped(building(2, storeys=2, repeat="all", length=14))


@pytest.fixture
def scrambled():
    """Puts a source in a seeded random pose. Returns it with its new true pose."""

    def scramble(source, truth, seed=0):
        pose = random_pose(np.random.default_rng(seed), float(np.ptp(source, axis=0).max()))
        return moved(pose, source), truth @ inverse(pose)

    return scramble


@pytest.fixture
def assert_found():
    """Checks that a result is accepted and near the truth, at a point of the source."""

    def check(result, truth, degrees=0.2, metres=0.05, at=(0, 0, 0)):
        assert result.status == "accepted", result.reason
        angle, distance = pose_error(result.T_target_source, truth, at)
        assert angle < degrees
        assert distance < metres

    return check


@pytest.fixture(scope="session")
def part():
    """Samples a lumpy closed surface, 15 cm across, that has no symmetry."""
    bumps = np.random.default_rng(7).normal(size=(14, 4))

    def sample(count, seed=0):
        directions = np.random.default_rng(seed).normal(size=(count, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        peaks = bumps[:, :3] / np.linalg.norm(bumps[:, :3], axis=1, keepdims=True)
        radii = 1 + np.exp(14 * (directions @ peaks.T - 1)) @ np.tanh(bumps[:, 3]) * 0.5
        return directions * radii[:, None] * (0.07, 0.055, 0.04)

    return sample
