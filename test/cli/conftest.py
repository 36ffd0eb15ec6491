import numpy as np
import pytest

from cga_registration import save_cloud
from cga_registration.cli.main import main
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import Lidar, room


@pytest.fixture(scope="session")
def pose():
    return random_pose(np.random.default_rng(0), 3.0)


@pytest.fixture(scope="session")
def folder(tmp_path_factory, pose):
    """A scan that `pose` lays on its target, and a plane that fits nothing in one way."""
    folder, scene = tmp_path_factory.mktemp("clouds"), room(0)
    place = scene.random_poses(1, 0)[0]
    source, target = (scene.scan(place, Lidar(32, 400, noise=0.005), seed) for seed in (1, 2))
    save_cloud(folder / "source.ply", np.vstack([source, np.zeros((5, 3))]))
    target = target @ pose[:3, :3].T + pose[:3, 3]
    save_cloud(folder / "target.pcd", target)
    save_cloud(folder / "target_mm.npy", 1000 * target)
    save_cloud(folder / "plane.xyz", np.random.default_rng(0).uniform(0, (5, 5, 1e-3), (3000, 3)))
    return folder


@pytest.fixture
def cli(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
