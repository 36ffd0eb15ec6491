"""The held target. A new one is indexed in the background while the old one serves."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sensor_msgs.msg import PointCloud2

from cga_registration import Model
from cga_registration.errors import RegistrationError
from cga_registration.io import load_model
from cga_registration.io.pointcloud2 import decode
from cga_registration_ros.log import Log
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


class Targets:
    """`held` is replaced as a whole, so any thread may read it."""

    def __init__(self, log: Log, on_ready: Callable[[], None]) -> None:
        self.held: Held | None = None
        self.problem = ""
        """Why the latest target was refused."""
        self._log, self._on_ready = log, on_ready
        self._message: PointCloud2 | None = None
        self.worker = Worker("indexing", self._index, self._failed)

    def receive(self, message: PointCloud2, settings: Settings) -> None:
        """Take a message of the target topic."""
        if settings.options.model_path:
            self._log.warning("target", "Ignoring the target topic, since model_path is set")
        else:
            self._message = message
            self.worker.submit((message, settings))

    def configure(self, settings: Settings) -> None:
        """Index again, if the settings ask for another file or another index."""
        if settings.options.model_path:
            self._message = None
        if settings.options.model_path or self._message is not None:
            self.worker.submit((self._message, settings))

    def _index(self, job: tuple[PointCloud2 | None, Settings]) -> None:
        message, settings = job
        options, config, held = settings.options, settings.config, self.held
        if message is None:
            path, frame = Path(options.model_path).expanduser(), FILE_FRAME
            identity: tuple[object, ...] = (path, options.model_scale)
        else:  # maps are often sent again and again
            frame = message.header.frame_id
            identity = (frame, message.point_step, message.fields, zlib.crc32(message.data))
        if held is None or held.identity != identity or not held.model.suits(config):
            if message is None:
                points = load_model(path, options.model_scale, config.max_cloud_points)
            else:
                points = decode(message, config.max_cloud_points, times=False).points
            self.held = Held(Model(points, config), frame, identity)
            self._log.info("indexed", f"Indexed a target of {len(points):,} points")
        self.problem = ""
        self._on_ready()

    def _failed(self, _: object, error: Exception) -> None:
        cause = str(error) if isinstance(error, RegistrationError) else self._log.unexpected(error)
        self.problem = f"The target was refused: {cause}"
        self._log.error("refused target", self.problem)
