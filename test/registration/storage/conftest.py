import json
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration import Config, Model
from cga_registration.evaluation.simulation import Lidar, room
from cga_registration.io.index_file import BLOCK, HEADER, Entry


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A room far from the origin, its model, the saved file, and a scan with its result."""
    scene, path = room(1), tmp_path_factory.mktemp("site") / "site.cga"
    points = scene.map(0.12) + np.array([5e5, 5e6, 80])
    model = Model(points, Config(max_points=1500))
    model.save(path)
    poses = scene.route(3).poses
    scans = [scene.scan(pose, Lidar(16, 256)) for pose in poses]
    result = model.register(scans[0])
    assert result.accepted
    return SimpleNamespace(points=points, model=model, path=path, scans=scans, result=result)


@pytest.fixture
def forged(site, tmp_path):
    """The site's file after `change(directory, arrays)`, with checksums that agree again."""

    def forge(change):
        whole = site.path.read_bytes()
        magic, version, _, offset, _, spare = HEADER.unpack_from(whole)
        data, directory = bytearray(whole[:offset]), json.loads(whole[offset:])
        prepared = directory["prepared"]
        listed = [directory["points"], prepared["sample"]]
        listed += [array for part in prepared["parts"] for array in part["arrays"]]
        entries = [Entry(*item)._replace(shape=list(item[1])) for item in listed]
        change(directory, [entry.view(data) for entry in entries])
        for entry in entries:
            stored = memoryview(data)[entry.offset : entry.offset + entry.size]
            entry.crc32[:] = [
                zlib.crc32(stored[n : n + BLOCK]) for n in range(0, len(stored), BLOCK)
            ]
        text = json.dumps(directory).encode()
        data[: HEADER.size] = HEADER.pack(
            magic, version, zlib.crc32(text), offset, len(text), spare
        )
        path = tmp_path / "forged.cga"
        path.unlink(missing_ok=True)
        path.write_bytes(data + text)
        return path

    return forge
