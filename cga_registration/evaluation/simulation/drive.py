"""A simulated drive on disk: a bag, a map and the true poses."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cga_registration.errors import ConfigError
from cga_registration.evaluation.results.outputs import check_free
from cga_registration.evaluation.simulation import (
    Lidar,
    Scene,
    city,
    corridor,
    ground,
    room,
    street,
)
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io import save_cloud
from cga_registration.io.extras import require
from cga_registration.io.trajectories import write_trajectory
from cga_registration.setting import check_settings, setting

BAG, MAP, TRUTH = NAMES = "bag", "map.pcd", "truth.tum"
SCENES: dict[str, Callable[[int], Scene]] = {
    "street": street,
    "city": city,
    "room": room,
    "corridor": corridor,
    "ground": lambda _: ground(),
}
START_NS = 1_700_000_000 * 10**9
"""The first stamp. To ROS a stamp of zero means "the latest", so a bag should not start there."""
POINT_BYTES = 16
"""At most: x, y, z and time, as float32."""


@dataclass(frozen=True)
class Drive:
    """Where to drive, and for how long."""

    scene: str = setting("street", "The kind of place.", choices=tuple(SCENES))
    scans: int = setting(100, "Scans to record.", limits=(1, 1_000_000))
    seed: int = setting(0, "Picks the place, the route and the noise.", limits=(0, 2**31))
    speed: float = setting(0.0, "Top speed in m/s. 0 is 8 outdoors and 1 indoors.", limits=(0, 50))
    skew: bool = setting(False, "Move the sensor during each sweep, as a real one moves.")
    storage: str = setting("sqlite3", "The bag's file format.", choices=("sqlite3", "mcap"))

    def __post_init__(self) -> None:
        check_settings(self)


def record(
    drive: Drive, lidar: Lidar, out: Path, *, overwrite: bool = False, progress: bool = False
) -> None:
    """Write the bag, the map and the true poses in `out`. A failed run leaves it as it was."""
    check_free((out / name for name in NAMES), overwrite)
    bag = out / BAG
    own = {"metadata.yaml", f"{BAG}.db3", f"{BAG}.mcap"}
    if bag.exists() and not (bag.is_dir() and {file.name for file in bag.iterdir()} <= own):
        raise ConfigError(f"{bag} is not a simulated bag, so it stays; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    needed = drive.scans * lidar.beams * lidar.columns * POINT_BYTES
    if needed > shutil.disk_usage(out).free:
        raise ConfigError(f"the bag needs {needed / 1e9:.1f} GB, which {out} has no room for")
    with tempfile.TemporaryDirectory(prefix=".unfinished", dir=out) as name:
        _write(drive, lidar, Path(name), progress)
        if bag.exists():
            bag.rename(Path(name) / "replaced")
        for part in NAMES:
            (Path(name) / part).replace(out / part)


def _write(drive: Drive, lidar: Lidar, folder: Path, progress: bool) -> None:
    scene = SCENES[drive.scene](drive.seed)
    route = scene.route(drive.scans + 1, drive.speed or None, 1 / lidar.period, drive.seed)
    stamps = START_NS + np.rint(route.stamps[:-1] * 1e9).astype(np.int64)
    bar = require("tqdm", "the progress bar").tqdm
    with new_bag(folder / BAG, drive.storage) as bag:
        for k, stamp in enumerate(bar(stamps.tolist(), unit="scan", disable=not progress)):
            pose, end = route.poses[k], route.poses[k + 1] if drive.skew else None
            sweep = scene.sweep(pose, lidar, seed=(drive.seed << 32) + k, T_end=end)
            times = sweep.times if drive.skew else None
            bag.write("/ground_truth", stamp, bag.pose(bag.header(stamp, "map"), pose))
            bag.write("/points", stamp, bag.cloud(bag.header(stamp, "lidar"), sweep.points, times))
    save_cloud(folder / MAP, scene.map(seed=drive.seed))
    write_trajectory(folder / TRUTH, route.poses[:-1], START_NS // 10**9 + route.stamps[:-1])
