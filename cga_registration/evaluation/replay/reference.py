"""True poses for scans, from a trajectory file, a pose topic or the bag's TF tree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.replay import tracks
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.io.bags import kitti
from cga_registration.io.trajectories import pose_matrix, read_pose_table
from cga_registration.streams.frame_tree import FrameTree, Link, frame_name
from cga_registration.streams.timeline import as_xyz_xyzw

POSE_TYPES = (
    *("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped"),
    *("Path", "PointStamped"),
)
TF_TYPES = ("TFMessage", "tfMessage")
ON_GLOBE_TYPES = ("NavSatFix", "GPSFix", "GeoPoseStamped", "GeoPointStamped")

FAR_CLOCK = 60.0
"""Seconds. A reference that misses the scans by less may be on GPS time or TAI, which the motion
will show."""
MOST_LOOKUPS = 2000
"""In TF, to check the reference's clock."""

Locate = Callable[[Scan], Array | None]


class Reference:
    """Where the sensor was, in the reference's world frame."""

    def __init__(self, plan: Plan, recording: Recording, first: Scan, target: Scan | None) -> None:
        """`first` is the first scan, and `target` the first cloud of a target topic."""
        self.warnings: list[str] = []
        self._plan, self._recording = plan, recording
        self._name = str(plan.reference)
        self._tree: FrameTree | None = None
        self._track: tracks.Track | None = None
        self._first, self._in_tf = first, False
        self.body = self.world = ""
        """The frames between which the reference gives poses, where they have names."""
        self.oriented = True
        """False if it gives positions only. Its poses then have the identity for a rotation."""
        self._extrinsic = plan.T_body_sensor
        self._T_model_world: Array = np.eye(4)
        if not Path(self._name).is_file() and recording.type_of(f"/{self._name}"):
            self._name = self._name if self._name == "tf" else f"/{self._name}"
        kind = recording.type_of(self._name)
        if self._name == "tf" or kind in TF_TYPES:
            self._locate = self._from_tf(first, target)
        elif kind in POSE_TYPES:
            self._locate = self._from_topic(first)
        elif not kind and Path(self._name).exists():
            self._locate = self._from_file(first)
        else:
            choices = ", ".join(recording.topics_of(POSE_TYPES + TF_TYPES)) or "none"
            what = f"holds {kind}, not poses" if kind else "is neither a file nor a topic"
            if kind in ON_GLOBE_TYPES:
                what = (
                    f"holds {kind}, in degrees. For poses in metres, record the odometry that "
                    "robot_localization's navsat_transform_node makes of it, or project it into "
                    "the map's frame, as to UTM, and give a file of `time x y z`"
                )
            raise ConfigError(f"reference {self._name} {what}; the bag's pose topics: {choices}")
        self._sensor = first.frame_id
        if self._extrinsic is None and not self._reaches(self._sensor):
            raise ConfigError(
                f"the reference gives poses of {self.body!r}, and no TF in the bag leads from "
                f"there to the sensor's frame {self._sensor!r}; give --extrinsic"
            )

    def pose(self, scan: Scan, estimate: Array | None = None) -> Array | None:
        """T_world_sensor at the scan's stamp, or None where the reference has a gap.

        A reference without rotations takes that of the sensor's `estimate`, to apply the mounting.
        """
        scan = replace(scan, stamp=scan.stamp + self._plan.reference_time_offset)
        T_world_body, T_body_sensor = self._locate(scan), self._mounting(scan)
        if T_world_body is None or T_body_sensor is None:
            return None
        if not self.oriented and estimate is not None:
            T_world_body[:3, :3] = estimate[:3, :3] @ T_body_sensor[:3, :3].T
        return self._T_model_world @ T_world_body @ T_body_sensor

    def motion(self, start: float, end: float) -> Array:
        """The main sensor's rows between two of the scans' stamps. No rows if it has no times."""
        offset, poses = self._plan.reference_time_offset, np.empty((0, 4, 4))
        stamps: Array = np.empty(0)
        if self._in_tf:
            branches = self._frames().links(self.world, self.body) or ()
            stamps = max((e.stamps for branch in branches for e in branch), key=len, default=stamps)
            stamps = stamps[(stamps >= start + offset) & (stamps <= end + offset)]
            stamps = stamps[:: len(stamps) // MOST_LOOKUPS + 1]
            found = (self.pose(replace(self._first, stamp=t - offset, turn=None)) for t in stamps)
            known = {t: pose for t, pose in zip(stamps, found, strict=True) if pose is not None}
            stamps, poses = np.array([*known]), np.reshape([*known.values()], (-1, 4, 4))
        elif self._track and len(rows := self._track.between(start + offset, end + offset)):
            mounting = self._mounting(self._first) if self.oriented else None
            stamps, poses = rows[:, 0], self._T_model_world @ pose_matrix(rows[:, 1:4], rows[:, 4:])
            poses = poses if mounting is None else poses @ mounting
        return (
            np.column_stack([stamps - offset, as_xyz_xyzw(poses)])
            if len(poses)
            else np.empty((0, 8))
        )

    def target_pose(self, target: Scan) -> Array | None:
        """T_world_target: the identity, unless the target's frame has its own place in TF."""
        if not self.body or target.frame_id == self.world or not self._reaches(target.frame_id):
            return np.eye(4)
        return self.pose(target)

    def _mounting(self, scan: Scan) -> Array | None:
        frame = scan.frame_id or self._sensor
        if scan.extra and (self._extrinsic is not None or not self.body):
            T_main_sensor = self._frames().lookup(
                self._sensor, frame, scan.stamp, self._plan.max_gap
            )
            if T_main_sensor is None or self._extrinsic is None:
                return T_main_sensor
            return self._extrinsic @ T_main_sensor
        if self._extrinsic is not None and frame == self._sensor:
            return self._extrinsic
        if self.body in ("", frame):
            return np.eye(4)
        return self._frames().lookup(self.body, frame, scan.stamp, self._plan.max_gap)

    def _reaches(self, frame: str) -> bool:
        return self.body in ("", frame) or self._frames().links(self.body, frame) is not None

    def _frames(self) -> FrameTree:
        if self._tree is None:
            self._tree = FrameTree(self._links())
        return self._tree

    def _links(self) -> Iterator[Link]:
        topics = self._recording.topics_of(TF_TYPES)
        if self._name in topics:  # one robot's TF, in a bag that may hold several
            topics = [t for t in topics if t == self._name or t.endswith("_static")]
        for record, message in self._recording.messages(topics):
            for link in message.transforms:
                frames = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
                row = tracks.row(link, record.time, self._plan.recording_time)
                yield *frames, record.topic.endswith("_static"), row

    def _from_tf(self, first: Scan, target: Scan | None) -> Locate:
        tree, self._in_tf = self._frames(), True
        self.body = frame_name(self._plan.body_frame) or first.frame_id
        above = tree.lineage(self.body)[1:]
        usual = [target.frame_id] if target else []
        known = [name for name in (*usual, "map") if name in above]
        self.world = frame_name(self._plan.world_frame) or next(iter(known + above[-1:]), "")
        links = tree.links(self.world, self.body)
        if not self.world or links is None:
            raise ConfigError(
                f"no TF chain leads to {self.body!r} from {self.world or 'any frame'!r}; "
                f"the bag's frames: {', '.join(tree.frames) or 'none'}"
            )
        if not target and all(link.static for branch in links for link in branch):
            self.warnings.append(
                f"The TF chain from {self.world!r} to {self.body!r} is static, so the reference "
                "says that the sensor never moves."
            )
        return lambda scan: (
            tree.lookup(self.world, self.body, scan.stamp, self._plan.max_gap)
            if scan.turn is None
            else None
        )

    def _from_topic(self, first: Scan) -> Locate:
        def messages() -> Iterator[tuple[float, object]]:
            for record, message in self._recording.messages([self._name]):
                self.world = frame_name(message.header.frame_id)
                self.body = frame_name(getattr(message, "child_frame_id", ""))
                yield record.time, message

        rows = tracks.rows_of(messages(), self._plan.recording_time)
        return self._along(self._with_rotations(rows), first)

    def _from_file(self, first: Scan) -> Locate:
        table = read_pose_table(Path(self._name))
        self.warnings += [f"Reference {self._name}: {note}." for note in table.notes]
        count = len(table.xyz)
        stamps = np.zeros(count) if table.stamps is None else table.stamps
        xyzw = np.zeros((count, 4)) if table.xyzw is None else table.xyzw
        rows = self._with_rotations(np.column_stack([stamps, table.xyz, xyzw]))
        if table.matrices and self._extrinsic is None:
            self._calibrate()
        if table.stamps is not None and self._recording.stamped:
            return self._along(rows, first)
        scans = self._recording.count(self._recording.topic)
        if count != scans and not (self._recording.damage and count > scans):
            raise FormatError(
                f"{self._name} has {count} poses for {scans} scans; without stamps on both "
                "sides, each scan needs its own row"
            )
        self._name_body(first)
        known = {n: row for n, row in enumerate(rows) if np.isfinite(row).all()}
        return lambda scan: (
            None
            if scan.extra or (row := known.get(scan.index)) is None
            else pose_matrix(row[1:4], row[4:])
        )

    def _calibrate(self) -> None:
        """KITTI's poses are a camera's. Its LiDAR maps are in the first scan's frame."""
        if found := kitti.calibration(self._plan.bag):
            path, self._extrinsic = found
            self._T_model_world = np.asarray(np.linalg.inv(self._extrinsic), np.float64)
            self.warnings.append(
                f"The reference is taken for the camera's poses, and carried to the LiDAR by Tr in "
                f"{path}. If it is the LiDAR's own, give --extrinsic 0 0 0 0 0 0 1."
            )

    def _with_rotations(self, rows: Array) -> Array:
        """Decide whether the rows' rotations mean anything. If not, the identity replaces them."""
        lack = tracks.lack_of_rotations(rows)
        if not lack:
            return rows
        plan = self._plan
        if not (plan.model or plan.target_topic):
            need = "scoring steps without a model"
            if lack == tracks.NO_ROTATIONS:
                raise ConfigError(
                    f"reference {self._name} has positions only, and {need} needs rotations; give "
                    "a model"
                )
            self.warnings.append(f"The reference {lack}. That is believed, since {need} needs it.")
            return rows
        self.oriented = False
        self.warnings.append(f"The reference {lack}, so poses are scored by position only.")
        rows[:, 4:] = (0, 0, 0, 1)
        return rows

    def _along(self, rows: Array, first: Scan) -> Locate:
        self._track = track = tracks.Track(rows)
        if not track.span:
            raise FormatError(f"reference {self._name} holds no valid pose")
        (start, end), plan = track.span, self._plan
        since = first.stamp + plan.reference_time_offset
        if end < since - FAR_CLOCK or start > since + self._recording.duration + FAR_CLOCK:
            way_on = " To match them by when they were recorded, add --recording-time."
            raise FormatError(
                f"reference {self._name} spans {start:.3f} to {end:.3f} s, but the scans start at "
                f"{first.stamp:.3f} s; are they on the same clock, in seconds?"
                + way_on
                * (not plan.recording_time and first.origin == self._recording.topic)
                + f" If they start at about one moment, add --reference-time-offset "
                f"{start - first.stamp + first.time:.3f}"
            )
        if track.shared:
            self.warnings.append(
                f"{track.shared} poses of the reference share their stamp with another. They are "
                "used only for scans that share it too, in order."
            )
        self._name_body(first)
        return lambda scan: track.at(scan.stamp, scan.turn, self._plan.max_gap)

    def _name_body(self, first: Scan) -> None:
        """Decide whose poses these are, and say so when that is a guess."""
        self.body = frame_name(self._plan.body_frame) or self.body
        if not self.body and self._extrinsic is None and self._recording.topics_of(TF_TYPES):
            self.warnings.append(
                f"The reference names no frame, so it is taken for the poses of {first.frame_id!r} "
                "itself. If they are the vehicle's, give --body-frame."
            )
