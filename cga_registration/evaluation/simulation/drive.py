"""A simulated drive on disk: a bag, a map and the true poses."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cga_registration.errors import ConfigError
from cga_registration.evaluation.results.outputs import check_free
from cga_registration.evaluation.simulation import (
    GAITS,
    SURVEY,
    Drift,
    Imu,
    Lidar,
    Scene,
    Trajectory,
    Trip,
    building,
    car_park,
    city,
    corridor,
    ground,
    hilly_street,
    room,
    street,
    tunnel,
    warehouse,
)
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.evaluation.simulation.robot import T_BASE_IMU, RobotLog, sensor_mounting
from cga_registration.io import save_cloud
from cga_registration.io.extras import require
from cga_registration.io.trajectories import write_trajectory
from cga_registration.poses import inverse
from cga_registration.setting import check_settings, setting

BAG, MAP, TRUTH = NAMES = "bag", "map.pcd", "truth.tum"
SCENES: dict[str, Callable[..., Scene]] = {
    "street": street,
    "city": city,
    "room": room,
    "corridor": corridor,
    "ground": lambda _: ground(),
    "building": building,
    "twin_storeys": partial(building, repeat="all"),
    "car_park": car_park,
    "warehouse": warehouse,
    "tunnel": tunnel,
    "hilly_street": hilly_street,
}
WITH_STOREYS = ("building", "twin_storeys", "car_park")
CONTENTS = {
    "building": "furniture",
    "twin_storeys": "furniture",
    "car_park": "cars",
    "warehouse": "stock",
}
"""The name of a scene's second seed."""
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
    speed: float = setting(0.0, "Top speed in m/s. 0 suits the scene: 1 to 8.", limits=(0, 50))
    skew: bool = setting(False, "Move the sensor during each sweep, as a real one moves.")
    storage: str = setting("sqlite3", "The bag's file format.", choices=("sqlite3", "mcap"))
    storeys: int = setting(
        0, "Storeys. 0 is 2 for a building and 3 for a car park.", limits=(0, 30)
    )
    changed: bool = setting(False, "Change the furniture, cars or stock after mapping.")
    people: int = setting(
        0, "People round the sensor, placed anew for each scan.", limits=(0, 1000)
    )
    map_scans: int = setting(
        0, "Fuse the map from this many scans. 0 samples the surfaces.", limits=(0, 100_000)
    )
    odometry: bool = setting(True, "Record odometry, TF and an IMU too.")
    up_error: float = setting(0.5, "Error of the IMU's tilt, in degrees.", limits=(0, 30))
    gait: str = setting(
        "wheeled", "What carries the sensor. All but wheeled imply skew.", choices=tuple(GAITS)
    )
    rest: float = setting(
        0.0, "Seconds for which the sensor stands first. 0 starts in motion.", limits=(0, 1e6)
    )

    def __post_init__(self) -> None:
        check_settings(self)
        for name, scenes in (("storeys", WITH_STOREYS), ("changed", tuple(CONTENTS))):
            if getattr(self, name) and self.scene not in scenes:
                raise ConfigError(f"{name} needs one of the scenes {', '.join(scenes)}")

    def place(self, changed: bool = False) -> Scene:
        """The scene as it was mapped, or as it is after a change."""
        options = {"storeys": self.storeys} if self.storeys else {}
        if changed:
            options[CONTENTS[self.scene]] = 1
        return SCENES[self.scene](self.seed, **options)

    @property
    def is_skewed(self) -> bool:
        """Whether the sensor moves during each sweep."""
        return self.skew or self.gait != "wheeled"

    def usual_imu(self, lidar: Lidar) -> Imu:
        """On wheels it sits in the base and reports once a scan. Otherwise it is by the sensor."""
        if self.gait != "wheeled":
            return Imu()
        return Imu(1 / lidar.period, mounting=inverse(sensor_mounting(self.place())) @ T_BASE_IMU)

    def trip(self, scene: Scene, lidar: Lidar, imu: Imu) -> Trip:
        """The way through a scene, and what is measured on it."""
        speed, seed = self.speed or None, self.seed
        if self.gait == "wheeled" and not self.rest:
            route = scene.route(self.scans + 1, speed, 1 / lidar.period, seed)
            return Trip(scene, Trajectory(route), self.scans, lidar, imu, seed, self.people)
        gait = GAITS[self.gait]
        trip = Trip.through(
            scene, self.scans, gait, lidar, imu, speed=speed, rest=self.rest, seed=seed
        )
        return replace(trip, people=self.people)


def record(
    drive: Drive,
    lidar: Lidar,
    out: Path,
    *,
    drift: Drift | None = None,
    imu: Imu | None = None,
    overwrite: bool = False,
    progress: bool = False,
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
        _write(drive, lidar, drift or Drift(), imu or drive.usual_imu(lidar), Path(name), progress)
        if bag.exists():
            bag.rename(Path(name) / "replaced")
        for part in NAMES:
            (Path(name) / part).replace(out / part)


def _write(
    drive: Drive, lidar: Lidar, drift: Drift, imu: Imu, folder: Path, progress: bool
) -> None:
    mapped = drive.place()
    scene = drive.place(changed=True) if drive.changed else mapped
    trip = drive.trip(scene, lidar, imu)
    route = trip.route
    *stamps, last = (START_NS + np.rint(route.stamps * 1e9).astype(np.int64)).tolist()
    robot = RobotLog(trip, drift, drive.up_error) if drive.odometry else None
    bar = require("tqdm", "the progress bar").tqdm
    with new_bag(folder / BAG, drive.storage) as bag:
        for k, stamp in enumerate(bar(stamps, unit="scan", disable=not progress)):
            pose, sweep = route.poses[k], trip.sweep(k, drive.is_skewed)
            times = sweep.times if drive.is_skewed else None
            if robot:
                robot.write(bag, k, stamp)
            bag.write("/ground_truth", stamp, bag.pose(bag.header(stamp, "map"), pose))
            bag.write("/points", stamp, bag.cloud(bag.header(stamp, "lidar"), sweep.points, times))
        if robot:  # to the end of the last sweep
            robot.write(bag, len(stamps), last)
    if drive.map_scans:
        stops = mapped.random_poses(drive.map_scans, drive.seed + 1)
        save_cloud(folder / MAP, mapped.fused_map(stops, SURVEY, seed=drive.seed))
    else:
        save_cloud(folder / MAP, mapped.map(seed=drive.seed))
    write_trajectory(folder / TRUTH, route.poses[:-1], START_NS // 10**9 + route.stamps[:-1])
