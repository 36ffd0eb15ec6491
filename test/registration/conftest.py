import numpy as np
import pytest

from cga_registration.evaluation.metrics import random_pose
from cga_registration.poses import inverse, moved


@pytest.fixture(scope="session")
def scan_pair(drive):
    """Two independent scans 8 m apart, and their T_target_source."""
    _, poses, scans = drive
    return scans[10], scans[0], inverse(poses[0]) @ poses[10]


@pytest.fixture
def scrambled():
    """Puts a source in a seeded random pose. Returns it with its new true pose."""

    def scramble(source, truth, seed=0):
        pose = random_pose(np.random.default_rng(seed), float(np.ptp(source, axis=0).max()))
        return moved(pose, source), truth @ inverse(pose)

    return scramble
