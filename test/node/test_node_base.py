"""The robot's base: its pose, hints for it, and several LiDARs on it."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import Lidar
from cga_registration.io import save_cloud
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import difference, inverse
from cga_registration_ros.messages import LATCHED

BASE_POSE = "cga_registration/base_pose"
REAR = pose_matrix([-0.3, 0.1, 0.8], Rotation.from_euler("z", 0.5).as_quat())
NEXT_DOOR = pose_matrix([40, 0, 0], [0, 0, 0, 1])


def test_a_filter_gets_the_bases_pose_with_its_own_covariance(peer, site):
    early = peer.listen(PoseWithCovarianceStamped, BASE_POSE)
    peer.send(site.scans[0])
    peer.diagnosis("No ~/base_pose: TF does not join base_frame base_link")
    assert not early
    T_base_lidar = site.mounting @ pose_matrix([8, 0, 0], [0, 0, 0, 1])
    peer.mount("base_link", "lidar", T_base_lidar)
    peer.wait(lambda: early, lambda: peer.send(site.scans[0]))
    stamp = peer.send(site.scans[0])["stamp"]
    sensor = peer.wait(lambda: [p for p in peer.poses if p.header.stamp == stamp])[0]
    late = peer.listen(PoseWithCovarianceStamped, BASE_POSE, LATCHED)
    base = peer.wait(lambda: late)[-1]
    assert base.header == sensor.header
    T_map_base = site.poses[0] @ inverse(T_base_lidar)
    peer.assert_near(base, T_map_base)

    errors = np.random.default_rng(0).multivariate_normal(
        np.zeros(6), np.reshape(sensor.pose.covariance, (6, 6)), 4000
    )
    drawn = np.tile(site.poses[0], (len(errors), 1, 1))
    drawn[:, :3, 3] += errors[:, :3]
    drawn[:, :3, :3] = Rotation.from_rotvec(errors[:, 3:]).as_matrix() @ site.poses[0][:3, :3]
    spread = np.cov(
        [difference(T, T_map_base) for T in drawn @ inverse(T_base_lidar)], rowvar=False
    )
    scale = np.outer(*[np.sqrt(spread.diagonal())] * 2)
    np.testing.assert_allclose(
        np.reshape(base.pose.covariance, (6, 6)) / scale, spread / scale, atol=0.1
    )


def test_initialpose_means_the_base_in_any_frame(start, site, tmp_path):
    save_cloud(tmp_path / "twins.npy", np.vstack([site.map, site.map + NEXT_DOOR[:3, 3]]))
    peer = start(model_path=str(tmp_path / "twins.npy"))
    bases = peer.listen(PoseWithCovarianceStamped, BASE_POSE)
    T_base_lidar = site.mounting @ NEXT_DOOR  # so that the sensor's pose would pick the other twin
    T_site_map = random_pose(np.random.default_rng(0), 50)
    peer.mount("base_link", "lidar", T_base_lidar)
    peer.mount("site", "map", T_site_map)
    peer.hint(np.eye(4), variances=[np.nan] * 6)
    peer.wait(lambda: "Ignoring initialpose: its covariance" in peer.output())
    here = site.poses[0] @ inverse(T_base_lidar)

    def settles_at(truth):
        def there():
            return bases and abs(bases[-1].pose.pose.position.x - truth[0, 3]) < 1

        peer.wait(there, lambda: peer.send(site.scans[0]))
        peer.assert_near(bases[-1], truth, metres=0.3)

    peer.hint(T_site_map @ NEXT_DOOR @ here, "site")
    settles_at(NEXT_DOOR @ here)
    peer.wait(lambda: peer.links("map", "base_link"))
    peer.hint(inverse(NEXT_DOOR @ here) @ here, "base_link")
    settles_at(here)


def test_lidars_on_one_topic_and_on_another_give_one_pose(start, site):
    peer = start(model_path=site.path, extra_sources="other")
    bases = peer.listen(PoseWithCovarianceStamped, BASE_POSE)
    rear = [site.scene.scan(T @ REAR, Lidar(32, 512)) for T in site.bases[:4]]
    peer.send(site.scans[0], seconds=9.9)
    peer.diagnosis(f"Waiting for a source on {peer.space}/other")

    def both():
        peer.send(site.scans[0], seconds=9.9)
        peer.send(rear[0], frame="rear", seconds=9.9)

    peer.diagnosis("TF does not join the LiDARs lidar, rear", both)
    peer.mount("base_link", "lidar", site.mounting)
    peer.mount("base_link", "rear", REAR)
    peer.wait(lambda: len(bases) >= 2 and bases[-1].header == bases[-2].header, both)
    for k, topic in enumerate(("source", "other", "source", "other")):
        front = peer.send(site.scans[k], seconds=10 + k / 10)
        back = peer.send(rear[k], topic, frame="rear", seconds=10.001 + k / 10)
        for report in (front, back):
            peer.expect(report, site.bases[k], ("map", "base_link"), metres=0.05)
        assert k == 0 or front["method"] == back["method"] == "tracking"
    assert "does not join" not in peer.diagnosis("").message
