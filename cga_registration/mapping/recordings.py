"""Opens bags and folders as sources for a map."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from cga_registration.config import Config
from cga_registration.errors import FormatError
from cga_registration.evaluation.inspection.trial import suited_plan
from cga_registration.evaluation.replay.aids import RobotReplay
from cga_registration.evaluation.replay.drives import side_by_side
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording
from cga_registration.io.bags import is_bag, open_bag
from cga_registration.io.bags.folder import TOPIC
from cga_registration.io.clouds import EXTENSIONS
from cga_registration.io.files import PathLike, naming
from cga_registration.io.foreign import foreign_folder
from cga_registration.io.keyframes import Keyframes, find_keyframes
from cga_registration.io.pointcloud2 import Scan
from cga_registration.io.tiles import is_tiled
from cga_registration.mapping.saved import are_far_apart, check_own_frames, keyframe_source
from cga_registration.mapping.sources import Reading, Source
from cga_registration.streams.robot import RobotOptions

_OF_ROBOT = {item.name for item in fields(RobotOptions)}


def open_sources(
    paths: Iterable[PathLike],
    config: Config | None = None,
    *,
    saved_poses: bool = True,
    **settings: Any,
) -> list[Source]:
    """Bags, folders of scans, and SLAM programs' folders of keyframes.

    A bag's topics and frames are those that `info` would choose. `settings` replace them, by the
    names of `evaluate`: `topic`, `imu_topic`, `start` and so on. A bag without scans joins those
    that were recorded beside it.
    """
    places = {(place := Path(path).expanduser()).resolve(): place for path in paths}.values()
    plans = [_with(Plan(place, config=config or Config()), settings) for place in places]
    return [_open(plan, settings, saved_poses) for plan in side_by_side(plans)]


def _open(plan: Plan, settings: Mapping[str, Any], saved_poses: bool) -> Source:
    path, config = plan.bag, plan.config
    if path.is_dir():
        with naming(path):
            _check_not_a_map(path)
            keyframes = find_keyframes(path, EXTENSIONS)
        if keyframes:
            return keyframe_source(str(path), keyframes, plan, saved_poses)
    elif path.suffix.lower() in EXTENSIONS and not is_bag(path) and path.exists():
        raise FormatError(f"{path} is one cloud; give a bag, or the folder of a recording's scans")
    bag = open_bag(path, beside=plan.beside)
    if bag.format == "folder":
        files = [Path(str(record.data)) for record in bag.records([TOPIC])]
        if len(files) < 2:
            raise FormatError(f"{path} holds one cloud; a map is built from a recording's scans")
        check_own_frames(str(path), files, config)
        if not bag.stamped and are_far_apart(files, config):
            return keyframe_source(str(path), Keyframes(files), plan, saved_poses)
        return _bag_source(str(path), plan, [])
    topics = [topic.name for topic in bag.topics.values() if topic.holds_clouds and topic.count]
    if plan.topic or not topics:
        topics = [bag.choose_topic(plan.topic or None)]
    suited, problems = suited_plan(Plan(path, config=config, beside=plan.beside), topics)
    plan = _with(suited, {**settings, "topic": suited.topic})
    return _bag_source(str(path), plan, [] if plan.robot.imu_topic else problems)


def _with(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    robot = replace(plan.robot, **{k: v for k, v in settings.items() if k in _OF_ROBOT})
    return replace(plan, robot=robot, **{k: v for k, v in settings.items() if k not in _OF_ROBOT})


def _check_not_a_map(folder: Path) -> None:
    if cause := foreign_folder(folder):
        raise FormatError(cause)
    if is_tiled(folder):
        raise FormatError("it is a map in tiles already; give it as model_path, or to `index`")
    whole = [file for name in ("GlobalMap.pcd", "cloudGlobal.pcd") for file in folder.glob(name)]
    if whole and not find_keyframes(folder, EXTENSIONS):
        raise FormatError(
            f"LIO-SAM has saved its map there, but no keyframes; use {whole[0].name} as it is, or "
            "give the bag"
        )


def _bag_source(name: str, plan: Plan, warnings: list[str]) -> Source:
    recording = Recording(plan)
    replay = RobotReplay(plan.robot, recording, plan.scan_time_offset, plan.odometry_time_offset)
    topics = " and ".join([recording.topic, *recording.extras])
    inputs = [f"scans on {topics}" if recording.topic != TOPIC else "scans"]

    def readings() -> Iterator[Reading]:
        broken: list[str] = []
        timed, inertial, count = False, False, 0
        for pair in replay.aiding(map(Pair, recording.scans())):
            scan, count = pair.source, count + 1
            if scan.problem:
                broken.append(scan.problem if not broken else "")
            elif not pair.problem:
                timed, inertial = timed or scan.times is not None, inertial or bool(pair.aids.imu)
                cloud = Scan(scan.points, scan.times, scan.stamp, scan.frame_id)
                yield Reading(cloud, pair.aids, extra=scan.origin in recording.extras)
        inputs.extend(["their point times"] * timed)
        inputs.extend([f"the IMU on {replay.options.imu_topic}"] * inertial)
        if replay.counts["odometry"]:
            inputs.append(f"odometry on {replay.options.odometry_topic or 'TF'}")
        if not count:
            warnings.insert(0, f"None is in the time range; it lasts {recording.duration:.1f} s.")
        if broken:
            warnings.append(f"{len(broken)} scans could not be decoded. The first: {broken[0]}")
        if recording.damage:
            warnings.append(f"It is truncated or damaged ({recording.damage}).")
        warnings.extend([*recording.warnings(), *replay.warnings(None, "")])

    return Source(name, readings(), recording.expected, inputs, warnings)
