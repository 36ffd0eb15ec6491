"""The DDS profiles for large clouds. Each is run only on its own DDS."""

import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from rclpy.utilities import get_rmw_implementation_identifier

from cga_registration_ros.middleware import router_advice

CONFIG = Path(__file__).resolve().parents[2] / "config"
PROFILES = {
    "libfastrtps": ("FASTRTPS_DEFAULT_PROFILES_FILE", "fastdds_large_clouds.xml"),
    "libfastdds": ("FASTDDS_DEFAULT_PROFILES_FILE", "fastdds3_large_clouds.xml"),
    "libddsc": ("CYCLONEDDS_URI", "cyclonedds_large_clouds.xml"),
}
"""By the library of the DDS."""


@pytest.mark.parametrize("name", [name for _, name in PROFILES.values()])
def test_no_profile_can_widen_a_localhost_only_set_up(name):
    """ROS 2 adds its own confined transport to a profile's, so that must have no network."""
    elements = [(e.tag.partition("}")[2], e.text) for e in ElementTree.parse(CONFIG / name).iter()]
    assert {text for tag, text in elements if tag == "type"} <= {"SHM"}
    assert not {tag for tag, _ in elements} & {
        "General",
        "Discovery",
        "builtin",
        "builtinTransports",
    }
    assert ("useBuiltinTransports", "false") not in elements, "other machines would be cut off"


@pytest.mark.parametrize("library", PROFILES)
def test_the_profile_takes_effect_and_carries_a_large_cloud(start, site, monkeypatch, library):
    cyclone = "cyclonedds" in get_rmw_implementation_identifier()
    if f"/{library}." not in Path("/proc/self/maps").read_text() or cyclone != (
        library == "libddsc"
    ):
        pytest.skip(f"the DDS in use is not {library}")
    variable, name = PROFILES[library]
    earlier = [os.environ[variable]] if cyclone and os.environ.get(variable) else []
    monkeypatch.setenv(variable, ",".join([*earlier, str(CONFIG / name)]))
    peer, points = start(model_path=site.path), np.zeros((350_000, 3), np.float32)
    points[: len(site.scans[0])] = site.scans[0]
    peer.expect(peer.send(points), site.poses[0])
    assert not any(word in peer.output() for word in ("XMLPARSER", "config:", "deprecated"))
    if not cyclone:
        lines = Path(f"/proc/{peer.process.pid}/maps").read_text().splitlines()
        spans = [line.split()[0].split("-") for line in lines if "/dev/shm/" in line]
        assert max(int(end, 16) - int(first, 16) for first, end in spans) >= 64 * 2**20


def test_only_a_lone_node_on_zenoh_is_told_of_the_router():
    assert "rmw_zenohd" in router_advice("rmw_zenoh_cpp", sees_others=False)
    assert router_advice("rmw_zenoh_cpp", True) == router_advice("rmw_fastrtps_cpp", False) == ""
