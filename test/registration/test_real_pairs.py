import json

import numpy as np

from cga_registration import load_cloud, register
from cga_registration.evaluation.metrics import pose_error

TOLERANCES = {"lidar": (5, 2), "range": (5, 0.01), "indoor": (15, 0.3)}


def test_real_pairs_are_right_and_none_is_wrongly_accepted(data, scrambled):
    listing = json.loads((data / "pairs.json").read_text())
    right, accepted = [], []
    for seed, pair in enumerate(listing["pairs"] if isinstance(listing, dict) else listing):
        source = load_cloud(data / pair["source"])
        source, truth = scrambled(
            source[source.any(axis=1)], np.array(pair["T_target_source"]), seed
        )
        result = register(source, load_cloud(data / pair["target"]))
        error = pose_error(result.T_target_source, truth, source.mean(axis=0))
        right.append(np.less(error, TOLERANCES[pair["kind"]]).all())
        accepted.append(result.accepted)
        assert right[-1] or not result.accepted, pair["name"]
    assert np.mean(right) >= 0.97
    assert np.mean(accepted) >= 0.9


def test_different_real_places_are_refused(data):
    kaist, college = data / "lidar/kaist03/000000.pcd", data / "lidar/newer_college/000000.npy"
    assert register(load_cloud(kaist), load_cloud(college)).status == "rejected"
