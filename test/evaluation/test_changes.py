"""Where scans disagree with a map."""

import numpy as np
import pytest

from cga_registration.evaluation import simulation
from cga_registration.evaluation.changes import MapSurfaces, View, find_changes
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.poses import Z, displaced, moved

BOUNDS = np.array([[-10, -6, 0], [10, 6, 3.0]])
POSES = [displaced(np.eye(4), np.array([x, 0, 1, 0, 0, x])) for x in np.arange(-8, 8.1)]
FAR_AWAY = displaced(np.eye(4), np.array([353_000, 4_026_000, 50, 0.5, 0, 0]))


def hall(*boxes):
    site = Site()
    site.box((-10, 10), (-6, 6), (-0.2, 0))
    site.box((-10, 10), (-6, 6), (3, 3.2))
    site.box((-10, -9.8), (-6, 6), (0, 3))
    for y in (-6, 5.8):
        site.box((-10, 10), (y, y + 0.2), (0, 3))
    for x, y, size in boxes:
        site.box((x - size, x + size), (y - size / 2, y + size / 2), (0, 1.8))
    return simulation.Scene(Mesh.from_solids(site.solids()), None, BOUNDS, 0.1)


@pytest.mark.parametrize("T", [np.eye(4), FAR_AWAY], ids=["level", "tilted in UTM"])
def test_what_is_new_gone_and_unmapped_and_not_who_walked_by(T):
    points = hall((-5, 3, 2)).map()
    surfaces = MapSurfaces(moved(T, points[points[:, 0] < 5]), T[:3, :3] @ Z)
    views = []
    for k, pose in enumerate(POSES):
        scene = hall((0, -3, 2), *[(-7, -2, 0.4)] * (k < 3))
        views.append(View.of(scene.scan(pose, simulation.Lidar(64, 512), k), T @ pose))
    changes = find_changes(surfaces, lambda: views)
    back = np.linalg.inv(T)
    gone, new, unmapped = (moved(back, it) for it in (changes.gone, changes.new, changes.unmapped))
    assert len(gone) > 100 and (abs(gone[:, :2] - (-5, 3)) < (2.1, 1.1)).all()
    on_box = (abs(new[:, :2] - (0, -3)) < (2.1, 1.1)).all(axis=1)
    bared = (abs(new[:, :2] - (-5, 3)) < (2.1, 1.1)).all(axis=1)
    assert on_box.sum() > 80 and (new[~on_box & ~bared, 0] > 4.5).all()
    assert np.mean(unmapped[:, 0] > 5) > 0.8
    xs, kinds = zip(
        *sorted((moved(back, it.centre)[0], it.kind) for it in changes.areas()), strict=True
    )
    assert (xs, kinds) == (pytest.approx((-5, 0, 7.5), abs=1), ("changed", "changed", "unmapped"))


def test_a_map_that_is_right_has_no_changes():
    scene = hall((-5, 3, 2))
    views = [View.of(scene.scan(T, simulation.Lidar(16, 512), k), T) for k, T in enumerate(POSES)]
    changes = find_changes(MapSurfaces(scene.map()), lambda: views)
    assert (len(changes.gone), len(changes.new), changes.areas()) == (0, 0, [])
    assert len(changes.confirmed) > 1000
