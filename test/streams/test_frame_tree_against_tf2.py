"""The frame tree gives what the real tf2_ros gives, and refuses what it refuses."""

import itertools

import numpy as np
import pytest

from cga_registration.evaluation.metrics import random_pose
from cga_registration.streams.frame_tree import FrameTree, link_of

pytestmark = pytest.mark.needs("tf2_ros")


@pytest.mark.parametrize("seed", range(4))
def test_random_forests_with_links_in_any_order(seed):
    from rclpy.time import Time
    from tf2_ros import Buffer, TransformException

    from cga_registration_ros.messages import matrix, transform_message

    rng, names = np.random.default_rng(seed), [f"frame_{n}" for n in range(8)]
    messages = []
    for number, child in enumerate(names[2:], 2):
        parent, static = names[rng.integers(number)], rng.random() < 0.4
        for seconds in 100 + rng.choice(800, 2 if static else 12, replace=False) / 100:
            stamp = Time(seconds=seconds).to_msg()
            messages.append((transform_message(random_pose(rng, 5), parent, child, stamp), static))
    ours, theirs = FrameTree(history=10), Buffer()
    for index in rng.permutation(len(messages)):
        message, static = messages[index]
        ours.add(link_of(message, static))
        (theirs.set_transform_static if static else theirs.set_transform)(message, "test")

    answered = []
    # Between the links' stamps: ours serves up to a millisecond beyond the last, and tf2 does not.
    stamps = [None, *(99.005 + rng.choice(1000, 8) / 100)]
    for (target, source), stamp in itertools.product(
        itertools.permutations(ours.frames, 2), stamps
    ):
        T = ours.lookup(target, source, stamp)
        try:
            found = theirs.lookup_transform(target, source, Time(seconds=stamp or 0)).transform
        except TransformException:
            assert T is None
        else:
            np.testing.assert_allclose(T, matrix(found.translation, found.rotation), atol=1e-6)
        answered.append(T is not None)
    assert 0.1 < np.mean(answered) < 1
