"""A part that moves in front of a depth camera, and the scale that the node cannot take."""

import numpy as np
import pytest

from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation import DepthCamera, tabletop
from cga_registration.evaluation.simulation.tabletop import toy
from cga_registration.io.mesh import sample_faces
from cga_registration_ros.settings import Settings


def test_a_moving_part_is_sent_as_a_child_of_the_camera(start, tmp_path):
    corners = toy().triangles.reshape(-1, 3)
    points = sample_faces(corners, np.arange(len(corners)), np.full(len(corners) // 3, 3))
    np.save(tmp_path / "toy.npy", points)
    peer = start(model_path=str(tmp_path / "toy.npy"), tf_mode="inverted", target_frame="toy")
    camera = DepthCamera(320, 240, 400.0, noise=0.03, step=0.06)
    (mesh, pose), *rest = tabletop([toy()], seed=1, clutter=4)
    for step in range(4):
        pose[:2, 3] += 0.015, -0.02
        scene = camera.capture([(mesh, pose), *rest], step)
        report = peer.send(scene, frame="camera", seconds=1000 + step / 8)
        peer.expect(report, pose, ("camera", "toy"), degrees=3, metres=0.008)
        assert report["method"] == ("tracking" if step else "part")

    refusal = peer.set(estimate_scale=True)
    assert not refusal.successful and "align" in refusal.reason and "model_scale" in refusal.reason


def test_the_node_does_not_start_with_estimate_scale():
    with pytest.raises(ConfigError, match="--estimate-scale"):
        Settings.from_values({"estimate_scale": True})
