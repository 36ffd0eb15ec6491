"""The held target. A new one is indexed in the background while the old one serves."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sensor_msgs.msg import PointCloud2

from cga_registration import Model
from cga_registration.arrays import Array, Points
from cga_registration.errors import RegistrationError
from cga_registration.io.clouds import read_model
from cga_registration.io.index_file import is_index
from cga_registration.io.pointcloud2 import decode
from cga_registration.registration.inputs import usable
from cga_registration.registration.maps import open_model
from cga_registration_ros.log import Log
from cga_registration_ros.resources import resolved
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker

FILE_FRAME = "map"


@dataclass(frozen=True)
class Held:
    """An indexed target."""

    model: Model
    frame: str
    """As its message named it."""
    identity: tuple[object, ...]
    read: Callable[[], Points]
    vertical: Array
    """The model's, which any thread can read here without touching its file."""

    @cached_property
    def centre(self) -> Array:
        """Of its bounding box."""
        points = self.model.points
        return (points.min(axis=0).astype(float) + points.max(axis=0)) / 2

    def all_points(self) -> Points:
        """Read again, since the model shows only some. Those serve if the file has gone."""
        try:
            points = self.read()
        except (RegistrationError, OSError):
            return self.model.points
        return points[usable(points)]


class Targets:
    """`held` is replaced as a whole, so any thread may read it."""

    def __init__(self, log: Log, on_ready: Callable[[], None]) -> None:
        self.held: Held | None = None
        self.problem = ""
        """Why the latest target was refused."""
        self._log, self._on_ready = log, on_ready
        self._message: PointCloud2 | None = None
        self._lock, self._wanted = threading.Lock(), False
        self._readings = 0
        self.worker = Worker("indexing", self._index, self._failed)

    def start(self, settings: Settings) -> None:
        """Begin to index targets."""
        self._wanted = True
        self.configure(settings)

    def release(self) -> None:
        """Drop the index. The last message is kept, since it may have been sent only once."""
        with self._lock:
            self._wanted, self.held, self.problem = False, None, ""

    def drop(self) -> None:
        """Forget the target, as when its topic has turned out to be a sensor's."""
        with self._lock:
            self.worker.clear()
            self._message, self.held, self.problem = None, None, ""

    def read_again(self) -> None:
        """Have the next `configure` read model_path, even if its name is the same."""
        self._readings += 1

    def receive(self, message: PointCloud2, settings: Settings) -> None:
        """Take a message of the target topic."""
        if settings.options.model_path:
            self._log.warning("target", "Ignoring the target topic, since model_path is set")
        else:
            self._message = message
            self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Index again, if the settings ask for another file or another index."""
        if settings.options.model_path:
            self._message = None
        elif self._message is None:
            self.drop()
        if self._wanted and (settings.options.model_path or self._message is not None):
            self.worker.submit((self._message, settings))

    def _index(self, job: tuple[PointCloud2 | None, Settings]) -> None:
        message, settings = job
        options, config, held = settings.options, settings.config, self.held
        if message is None:
            path, frame = resolved(options.model_path), FILE_FRAME
            identity: tuple[object, ...] = (path, options.model_scale, self._readings)
        else:  # maps are often sent again and again
            frame = message.header.frame_id
            identity = (frame, message.point_step, message.fields, zlib.crc32(message.data))

        def read() -> Points:
            if message is None:
                scale = 1.0 if is_index(path) else options.model_scale
                return read_model(path, scale, config.max_cloud_points, config.voxel_size)[0]
            return decode(message, config.max_cloud_points, times=False).points

        if held is None or held.identity != identity or not held.model.suits(config):
            if message is None:
                model, warning = open_model(path, options.model_scale, config)
            else:
                model, warning = Model(read(), config), ""
            if warning:
                self._log.warning("model", warning)
            if model.vertical_note:
                self._log.warning("vertical", model.vertical_note)
            held = Held(model, frame, identity, read, model.vertical)
            with self._lock:
                dropped = message is not None and self._message is None
                self.held = held if self._wanted and not dropped else None
            self._log.info("indexed", f"Indexed a target of {model.size:,} points")
        self.problem = ""
        self._on_ready()
        try:
            held.model.verify()  # while it serves: better to learn of damage now than on the way
        except RegistrationError:
            self.held = None
            raise

    def _failed(self, _: object, error: Exception) -> None:
        cause = str(error) if isinstance(error, RegistrationError) else self._log.unexpected(error)
        self.problem = f"The target was refused: {cause}"
        self._log.error("refused target", self.problem)
