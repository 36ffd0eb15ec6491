import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import random_pose
from cga_registration.streams.frame_tree import FrameTree
from cga_registration.streams.timeline import Timeline, as_xyz_xyzw


def row(stamp, x=0.0, yaw=0.0):
    return [stamp, x, 0, 0, *Rotation.from_euler("z", yaw, degrees=True).as_quat()]


def test_interpolation_takes_the_shortest_arc_between_unordered_rows():
    pose = Timeline(np.array([row(11, 4, -170), row(10, 0, 170)])).at(10.25, max_gap=1)
    assert np.allclose(as_xyz_xyzw(pose), row(0, 1, 175)[1:])


@pytest.mark.parametrize(
    ("stamp", "x"),
    [(9.9, None), (9.9995, 0), (10.5, 1), (11, 2), (13, None), (15, 7), (15.1, None)],
)
def test_nothing_is_made_up_beyond_the_ends_or_in_gaps(stamp, x):
    pose = Timeline(np.array([row(10, 0), row(11, 2), row(11, 2), row(15, 7)])).at(stamp, max_gap=1)
    assert (None if pose is None else pose[0, 3]) == x


def test_rows_without_a_pose_are_left_out():
    rows = np.array([row(0, 0), [0.3, *[0] * 7], row(0.6, np.nan), row(1, 10)])
    assert Timeline(rows).at(0.5, max_gap=1)[0, 3] == 5


def test_a_chain_runs_through_the_common_ancestor():
    rng = np.random.default_rng(0)
    left, right = random_pose(rng), random_pose(rng)
    tree = FrameTree(
        [
            ("base", "left", True, (0, *as_xyz_xyzw(left))),
            ("base", "right", True, (0, *as_xyz_xyzw(right))),
            *(("map", "base", False, row(t, x=t)) for t in (10, 11)),
            ("moon", "crater", True, row(0)),
        ]
    )
    assert np.allclose(tree.lookup("left", "right", 99, 1), np.linalg.inv(left) @ right)
    assert np.allclose(tree.lookup("map", "left", 10.5, 1)[:3, 3], left[:3, 3] + [10.5, 0, 0])
    assert tree.lookup("map", "left", 99, 1) is None
    assert tree.lookup("map", "crater", 10.5, 1) is None


def test_a_loop_of_frames_ends():
    tree = FrameTree([("a", "b", True, row(0)), ("b", "a", True, row(0))])
    assert tree.lineage("a") == ["a", "b"]


def test_a_live_tree_takes_late_rows_and_keeps_a_bounded_history():
    tree = FrameTree(history=10)
    for stamp in np.arange(2000).reshape(-1, 2)[:, ::-1].ravel() / 10:
        assert tree.add(("odom", "base", False, row(stamp, x=stamp)))
    assert tree.lookup("odom", "base", 190.05)[0, 3] == pytest.approx(190.05)
    assert tree.lookup("odom", "base")[0, 3] == pytest.approx(199.9)
    assert tree.lookup("odom", "base", 170) is None
    tree.add(("odom", "base", False, row(5, x=-1)))
    assert tree.lookup("odom", "base")[0, 3] == -1


def test_a_second_parent_takes_over_until_it_is_removed():
    tree = FrameTree()
    tree.add(("base", "lidar", True, row(0)))
    tree.add(("map", "lidar", False, row(1)))
    assert (tree.parents("lidar"), tree.lineage("lidar")) == (["base", "map"], ["lidar", "map"])
    tree.remove("map", "lidar")
    assert (tree.parents("lidar"), tree.lineage("lidar")) == (["base"], ["lidar", "base"])


def test_broken_links_are_refused():
    tree = FrameTree()
    for link in (("a", "a", row(0)), ("", "a", row(0)), ("a", "b", row(0, np.nan))):
        assert not tree.add((*link[:2], False, link[2]))
    for link in (("a", "b", row(0, 1e300)), ("a", "b", [0, 0, 0, 0, 0, 0, 0.7, 0.7])):
        assert not tree.add((*link[:2], False, link[2]))
    assert not tree.frames
