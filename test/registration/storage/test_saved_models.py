"""A loaded model is the saved one, however it was written and whoever reads it."""

import json
import lzma
import os
import zlib
from pathlib import Path

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration import Config, Model, Tracker, load_cloud
from cga_registration.errors import CloudError, ConfigError, FileWarning, FormatError
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, room, street
from cga_registration.io import index_file, index_writer
from cga_registration.registration.maps import open_model
from cga_registration.registration.search.indexes import regions
from cga_registration.registration.storage import indexing, parts
from cga_registration.registration.storage.loading import Saved


def kept(recipe, folder):
    """Model(room(1).map(0.4).astype("f4")), as saved when the recipe was new. Never replace one."""
    packed = Path(__file__).with_name(f"recipe_{recipe}.cga.xz").read_bytes()
    (folder / "kept.cga").write_bytes(lzma.decompress(packed))
    return folder / "kept.cga"


def assert_same(result, expected):
    ours, theirs = result.as_dict(), expected.as_dict()
    assert json.dumps(ours | {"timings": 0}) == json.dumps(theirs | {"timings": 0})


@pytest.mark.parametrize("config", [None, Config(method="cga"), Config(threads=1)])
def test_a_loaded_model_gives_the_same_bits(site, config):
    model = Model.load(site.path)
    assert model.config == site.model.config
    expected = site.model.register(site.scans[0], config=config)
    assert_same(model.register(site.scans[0], config=config), expected)
    np.testing.assert_array_equal(model.points, site.model.points)
    np.testing.assert_array_equal(load_cloud(site.path), site.points)


def test_it_tracks_the_same_and_can_be_saved_over_itself(site, tmp_path):
    site.model.save(path := tmp_path / "site")
    (first := Model.load(path)).save(path)
    trackers = [Tracker(model) for model in (site.model, first, Model.load(path))]
    for stamp, scan in enumerate(site.scans):
        expected, *results = (tracker.update(scan, stamp / 10) for tracker in trackers)
        for result in results:
            assert_same(result, expected)


def test_a_map_streamed_in_tiles_is_the_one_made_in_memory_and_builds_nothing(
    tmp_path, monkeypatch
):
    scene = street(1)
    points = scene.map(0.27)
    assert len(points) > 400_000  # so it counts as a map, and is held in float32
    monkeypatch.setattr(indexing, "ROWS", 50_001)
    indexing.write_index(tmp_path / "a.cga", np.array_split(points, 7), Config())
    scan = scene.scan(scene.random_poses(1, 1)[0], Lidar(32))
    expected = Model(points).register(scan, up=(0, 0, 1))
    loaded = Model.load(tmp_path / "a.cga")
    assert_same(loaded.register(scan, up=(0, 0, 1)), expected)
    used = loaded._target.pyramid._parts
    assert {key for key, part in used.items() if parts.taken_apart(part)} < set(loaded._saved.parts)
    assert expected.accepted and loaded._saved.points().dtype == np.float32


def test_the_saved_voxel_size_stays_unless_another_is_asked_for(site, tmp_path):
    Model(site.points, Config(voxel_size=0.25)).save(path := tmp_path / "a.cga")
    model = Model.load(path, Config(min_range=0.5))
    assert (model.config.voxel_size, model.config.min_range) == (0.25, 0.5)
    assert Tracker(model, Config()).update(site.scans[0], 0.0).voxel_size == 0.25
    assert not model.suits(Config(voxel_size=0.3))
    with pytest.warns(FileWarning, match="another voxel_size"):
        assert Model.load(path, Config(voxel_size=0.3)).register(site.scans[0]).voxel_size == 0.3
    with pytest.raises(ConfigError, match="indexed with a model_scale of 1,"):
        open_model(path, 0.001, Config())


def test_another_release_prepares_it_anew_from_the_points(site, forged):
    def change(directory, _):
        directory["prepared"] = {"recipe": parts.RECIPE + 1, "layout": "unheard of"}
        directory["settings"]["a_later_setting"] = 3

    with pytest.warns(FileWarning, match=r"another release.*cga-registration index"):
        assert_same(Model.load(forged(change)).register(site.scans[0]), site.result)


@pytest.mark.filterwarnings("ignore::cga_registration.errors.FileWarning")
@pytest.mark.parametrize("recipe", range(1, parts.RECIPE + 1))
def test_every_earlier_file_still_opens(recipe, tmp_path):
    scene = room(1)
    pose = scene.route(1).poses[0]
    result = Model.load(kept(recipe, tmp_path)).register(scene.scan(pose, Lidar(32, 256)))
    assert result.accepted and np.less(pose_error(result.T_target_source, pose), (2, 0.1)).all()


def test_parts_are_computed_as_the_recipe_says(tmp_path):
    """If this fails, raise parts.RECIPE, and add a file for `kept`."""
    saved = Saved(kept(parts.RECIPE, tmp_path))
    pyramid = Model(saved.points())._target.pyramid
    fresh = pyramid.parts()
    shared = fresh.keys() & saved.parts.keys()
    assert saved.is_current and len(shared) > 10
    for key in shared:
        pairs = (parts.taken_apart(part)[1] for part in (fresh[key], saved.restored(*key, 1)))
        for new, old in zip(*pairs, strict=True):
            # Processors round differently, so only sizes and sums are compared.
            assert new.size == pytest.approx(old.size, rel=0.02), key
            if new.dtype != np.uint8:
                assert np.abs(1.0 * new).sum() == pytest.approx(np.abs(1.0 * old).sum(), rel=0.02)
    for key in (key for key in shared if key[0] == "surface"):
        new, old = (abs(part.surfels(10**6)) for part in (fresh[key], saved.restored(*key, 1)))
        np.testing.assert_allclose(new.mean(axis=0), old.mean(axis=0), rtol=0.01)
    for key in (key for key in shared if key[0] == "index"):
        features = regions(pyramid, key[1]).features
        distances = saved.restored(*key, 1).matcher.nearest(features, 1, 32, 1)[1]
        assert not len(distances) or np.median(distances) < 1e-3, key


def test_a_failed_write_leaves_the_older_file(site, tmp_path, monkeypatch):
    site.model.save(path := tmp_path / "a.cga")
    before = path.read_bytes()
    with pytest.raises(CloudError, match="max_cloud_points"):
        indexing.write_index(path, [site.points] * 2, Config(max_cloud_points=len(site.points)))

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FormatError, match="No space left"):
        site.model.save(path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["a.cga"]


def test_arrays_of_many_blocks_survive_and_pages_can_be_given_back(site, tmp_path, monkeypatch):
    for module in (index_file, index_writer):
        monkeypatch.setattr(module, "BLOCK", 4096)
    monkeypatch.setattr(index_file, "MOST_MAPPED", -(10**12))
    site.model.save(tmp_path / "a.cga")
    assert_same(Model.load(tmp_path / "a.cga").register(site.scans[0]), site.result)


@pytest.mark.parametrize("size", [0, 5, 64, 128, 64 * 1001])
def test_the_checksum_kernel_agrees_with_zlib(size):
    data = np.random.default_rng(size).bytes(size)
    assert zlib.crc32(*kernels.fold_crc32(data)) == zlib.crc32(data)


def test_the_surfels_around_a_point_are_those_that_numpy_finds(site):
    surface = site.model._target.pyramid.surface(0)
    surfels = surface.surfels(len(surface))
    near = surfels[np.linalg.norm(surfels[:, :3] - surfels[9, :3], axis=1) <= 2.0]
    found = surface.around(surfels[9, :3], 2.0)
    np.testing.assert_array_equal(np.unique(found, axis=0), np.unique(near, axis=0))
