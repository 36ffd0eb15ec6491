import importlib.util
import os
from pathlib import Path

import numpy as np
import pytest

from cga_registration import Model
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import SURVEY, Lidar, building, street

ROOT = Path(__file__).resolve().parents[1]
ROS_TESTS = ["launch", "node"]
HAS_ROS = importlib.util.find_spec("rclpy") is not None

collect_ignore = [] if HAS_ROS else ROS_TESTS


def pytest_configure():
    """Keep DDS on this machine, and away from robots and other runs in the user's own domain."""
    # Domains up to 101 have ports below Linux's ephemeral range.
    domains = [str(n) for n in range(1, 102) if str(n) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = domains[os.getpid() % len(domains)]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS"):
        os.environ.pop(name, None)


def pytest_runtest_setup(item):
    """`needs` skips one test at a time. A skip while a file is imported can end the collection."""
    for mark in item.iter_markers("needs"):
        for module in mark.args:
            pytest.importorskip(module)


def _confine_skip(outcome, parent, **path):
    """launch_testing imports each file early, where a skip would pass for the whole suite's."""
    if outcome.excinfo and isinstance(outcome.excinfo[1], pytest.skip.Exception):
        outcome.force_result(pytest.Module.from_parent(parent, **path))


if hasattr(pytest, "version_tuple"):

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(module_path, parent):
        _confine_skip((yield), parent, path=module_path)

else:  # Humble's pytest 6

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(path, parent):
        _confine_skip((yield), parent, fspath=path)


def pytest_terminal_summary(terminalreporter):
    if not HAS_ROS:
        folders = " and ".join(f"test/{name}" for name in ROS_TESTS)
        terminalreporter.write_line(f"No rclpy, so {folders} were left out; `make test` runs them.")


@pytest.fixture(scope="session")
def data():
    """The folder of real clouds and bags, which the project may not redistribute."""
    folder = Path(os.environ.get("CGA_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "pairs.json").is_file():
        pytest.skip(f"no real data in {folder}; set CGA_DATA to its folder")
    return folder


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
