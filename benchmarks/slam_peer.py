"""KISS-SLAM on a folder of scans, with one thread. It needs only its own environment.

Usage: slam_peer.py FOLDER VOXEL. It prints its CPU seconds and its positions as JSON.
"""

import json
import sys
from pathlib import Path
from time import process_time

import numpy as np
from kiss_slam.config import load_config
from kiss_slam.slam import KissSLAM


def main() -> None:
    scans = [np.load(path).astype(float) for path in sorted(Path(sys.argv[1]).iterdir())]
    config = load_config(None)
    config.odometry.mapping.voxel_size = float(sys.argv[2])
    config.odometry.registration.max_num_threads = 1
    start, slam = process_time(), KissSLAM(config)
    for scan in scans:
        shares = (scan[:, 3] - scan[:, 3].min()) / np.ptp(scan[:, 3]) if scan.shape[1] > 3 else []
        slam.process_scan(scan[:, :3], np.asarray(shares, float))
    positions = np.array(slam.poses)[:, :3, 3]
    print(json.dumps({"seconds": process_time() - start, "positions": positions.tolist()}))


if __name__ == "__main__":
    main()
