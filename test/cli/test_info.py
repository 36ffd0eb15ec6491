"""`info` as a user meets it."""

import json

import numpy as np
import pytest

from cga_registration import load_cloud


def test_info_describes_a_file_and_a_folder(cli, folder):
    points = load_cloud(folder / "source.ply")
    facts = json.loads(cli("info", "source.ply", "--json")[1])
    assert (facts["finite_points"], facts["zero_points"]) == (len(points), 5)
    np.testing.assert_allclose(facts["centroid"], points.mean(axis=0))
    assert facts["max"] == points.max(axis=0).tolist()
    assert f"{len(points):,}" in cli("info", "source.ply")[1]
    assert json.loads(cli("info", folder, "--json")[1])["format"] == "folder"


def test_info_describes_real_bags(cli, data):
    pytest.importorskip("rosbags")
    facts = json.loads(cli("info", data / "bags" / "converted_ouster_mcap", "--json")[1])
    topic = facts["topics"]["/os1_cloud_node/points"]
    assert (topic["count"], topic["first_cloud"]["zero_points"]) == (2, 85356)
    status, out, _ = cli("info", data / "bags" / "nebula_vlp32_packets_only")
    assert status == 0 and "raw packets" in out
