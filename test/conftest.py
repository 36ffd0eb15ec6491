import importlib.util
import os
from pathlib import Path

import pytest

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
