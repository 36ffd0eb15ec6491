"""No value of a parameter ends the node."""

import math

from cga_registration_ros.settings import PARAMETERS

TEXTS = (
    "",
    " ",
    "/",
    "~",
    "/tf",
    "source",
    "initialpose",
    "~/pose",
    "/rosout",
    "a b",
    "é" * 300,
    "x" * 300,
    "{",
    "package://",
    "map",
    "lidar",
)


def extremes(item):
    if item.choices:
        return [*item.choices, "other", 1]
    if isinstance(item.default, str):
        return [*TEXTS, 1]
    if isinstance(item.default, bool):
        return [not item.default, "yes"]
    limits = map(type(item.default), item.limits or (-1e300, 1e300))
    return [*limits, -1, math.nan, math.inf, [1.0], None]


def test_every_extreme_is_taken_or_refused_with_a_reason(peer, site):
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    for item in PARAMETERS:
        for value in extremes(item):
            answer = peer.set(**{item.name: value})
            assert answer.successful or answer.reason, (item.name, value)
        usual = site.path if item.name == "model_path" else item.default
        assert peer.set(**{item.name: usual}).successful, item.name
    peer.wait(lambda: peer.send(site.scans[0])["status"] == "accepted")
    assert "Traceback" not in peer.output()


def test_a_topic_of_another_type_is_refused_and_the_old_one_stays(start, site):
    peer = start(model_path=site.path, odometry_topic="wheels")
    for name in ("imu_topic", "extra_sources"):
        refusal = peer.set(**{name: "wheels"})
        assert refusal.successful or "wheels as Odometry" in refusal.reason  # DDS may allow two
        assert peer.get(name).string_value == "wheels" * refusal.successful
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    peer.wait(lambda: peer.node.count_subscribers("wheels"))
