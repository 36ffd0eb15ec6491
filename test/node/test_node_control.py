"""Tracking, services, parameters and displays."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters
from rosgraph_msgs.msg import Clock
from scipy.spatial import cKDTree
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger
from visualization_msgs.msg import MarkerArray

from cga_registration.io import save_cloud
from cga_registration.io.pointcloud2 import decode
from cga_registration_ros.messages import point


def test_tracking_relocalize_and_enable(peer, site):
    methods = [peer.send(site.scans[k])["method"] for k in range(3)]
    assert methods[1:] == ["tracking"] * 2 != methods[:2]
    assert peer.call(Trigger, "relocalize").success
    report = peer.send(site.scans[3])
    peer.expect(report, site.poses[3])
    assert report["method"] != "tracking"

    assert peer.call(SetBool, "enable", data=False).success
    ignored = peer.cloud(site.scans[4])
    peer.publisher("source").publish(ignored)
    peer.diagnosis("Disabled")
    peer.diagnosis("Disabled")
    peer.call(SetBool, "enable", data=True)
    peer.expect(peer.send(site.scans[5]), site.poses[5])
    assert not peer.transforms_at(ignored.header.stamp)


def test_initialpose_chooses_between_twin_rooms(start, site, tmp_path):
    save_cloud(tmp_path / "twins.npy", np.vstack([site.map, site.map + np.array([40, 0, 0])]))
    peer, truth = start(model_path=str(tmp_path / "twins.npy")), site.poses[0].copy()
    truth[0, 3] += 40
    scan = site.scans[0] @ truth[:3, :3].T  # so that a hint needs no turn
    truth[:3, :3] = np.eye(3)
    assert peer.send(scan)["status"] == "ambiguous"
    hints = peer.publisher("initialpose", kind=PoseWithCovarianceStamped)
    hint = PoseWithCovarianceStamped()
    hint.pose.pose.position = point(truth[:3, 3] + (0.3, -0.2, -0.5))
    hint.header.frame_id = "odom"
    hints.publish(hint)
    peer.wait(lambda: "Ignoring initialpose: it is in the frame 'odom'" in peer.output())
    hint.header.frame_id = "map"
    hints.publish(hint)
    peer.wait(lambda: peer.send(scan)["status"] == "accepted")
    peer.expect(peer.send(scan), truth)


def test_a_looping_bag_on_simulated_time(start, site):
    peer = start(model_path=site.path, use_sim_time=True, stale_after=600.0)
    peer.diagnosis("Waiting for /clock")
    clock = peer.publisher("clock", kind=Clock)
    for _ in range(2):
        for k in (0, 1, 2):
            scan = peer.cloud(site.scans[k], seconds=50 + k * 0.6)
            clock.publish(Clock(clock=scan.header.stamp))
            peer.tf.clear()
            report = peer.send(scan)
            peer.expect(report, site.poses[k])
            assert (report["method"] == "tracking") == (k > 0)
    assert peer.diagnosis("Publishing poses")
    assert peer.health[-1].header.stamp.sec == 51


def test_bad_values_are_refused_and_misspelt_names_reported(start, site):
    peer = start(model_path=site.path, max_rnage=30, max_range=25)
    assert "did you mean 'max_range'" in peer.diagnosis("max_rnage").message
    assert "max_rnage" in peer.output()
    bad = {
        "method": "icp",
        "voxel_size": -1.0,
        "threads": "two",
        "min_range": 26.0,
    }
    for name, value in bad.items():
        refusal = peer.set(**{name: value})
        assert not refusal.successful
        assert name in refusal.reason
    assert not peer.set(max_rnage=1.0).successful
    assert (peer.get("method").string_value, peer.get("max_range").double_value) == ("auto", 25.0)
    (described,) = peer.call(
        DescribeParameters, "describe_parameters", names=["source_sigma"]
    ).descriptors
    assert "noise" in described.description
    assert described.floating_point_range[0].to_value > 0
    assert peer.send(site.scans[0])["dropped_points"] == "0"
    assert peer.set(min_range=3).successful
    assert int(peer.send(site.scans[0])["dropped_points"]) > 0


def test_a_bad_value_at_start_ends_with_one_line(start):
    peer = start(max_points=3)
    assert peer.process.wait(60) == 2
    assert "max_points must be between" in peer.output()
    assert "Traceback" not in peer.output()


def test_displays(peer, site):
    aligned, model = (
        peer.listen(PointCloud2, f"cga_registration/{n}") for n in ("aligned", "model")
    )
    markers = peer.listen(MarkerArray, "cga_registration/primitives")
    peer.wait(lambda: aligned and model and markers, lambda: peer.send(site.scans[0]))
    assert aligned[0].header.frame_id == model[0].header.frame_id == "map"
    gaps = cKDTree(decode(model[0]).points).query(decode(aligned[0]).points)[0]
    assert np.percentile(gaps, 95) < 0.2
    assert {"eigenspheres", "eigencircles"} <= {marker.ns for marker in markers[0].markers}
