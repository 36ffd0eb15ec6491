"""The kernels of the complete search, and the beams, against plain NumPy."""

import itertools

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration.poses import Z, turns_about

VOXEL, CELL, HEADINGS = 0.1, 0.2, 36


@pytest.fixture(scope="module")
def surface():
    """A floor with walls of random place and heading, around the origin."""
    rng = np.random.default_rng(0)
    sheets = [np.c_[rng.uniform(-3, 3, (20_000, 2)), np.zeros(20_000)]]
    for start, angle in zip(rng.uniform(-2.5, 2.5, (7, 2)), rng.uniform(0, 7, 7), strict=True):
        along = rng.uniform(0, 1.5, (2000, 1)) * [np.cos(angle), np.sin(angle)]
        sheets.append(np.c_[start + along, rng.uniform(0, 1.2, 2000)])
    return kernels.Surface(kernels.voxelise(np.vstack(sheets), (0.03,) * 3, VOXEL)[0], VOXEL, 1)


def search_of(surface, probes):
    return kernels.CorrelativeSearch(
        kernels.Bricks(surface, np.eye(4), CELL), probes, HEADINGS, False
    )


def test_counts_are_those_of_marked_cells(surface):
    rng = np.random.default_rng(1)
    low = np.floor(surface.surfels(len(surface))[:, :3] / np.float32(CELL) - 0.5).astype(int)
    marked = {tuple(cell) for step in itertools.product((0, 1), repeat=3) for cell in low + step}
    probes = np.zeros((64, 7), np.float32)  # with no normal, a probe meets any surface
    probes[:, :3] = rng.uniform(-2, 2, (64, 3)) * (1, 1, 0.2)
    search = search_of(surface, probes)
    for *cell, heading in rng.integers((-20, -20, -1, 0), (20, 20, 4, HEADINGS), (200, 4)).tolist():
        turn = turns_about(np.zeros(3), Z[None], np.array([2 * np.pi * heading / HEADINGS]))[0]
        cells = np.floor(probes[:, :3] @ turn[:3, :3].T / CELL + 0.5).astype(int) + cell
        assert search.count_at(*cell, heading) == sum(tuple(each) in marked for each in cells)


def test_the_search_finds_the_highest_count_of_the_lattice(surface):
    surfels = surface.surfels(len(surface))
    probes = np.random.default_rng(2).permutation(surfels[surfels[:, 2] > 0.2])[:96]
    probes[:, :3] -= np.float32(CELL / 2)
    search = search_of(surface, probes)
    search.run(0, len(search), 60, 2)
    peaks = search.peaks(5, 60)
    near = itertools.product(range(-12, 12), range(-12, 12), range(-1, 3), range(HEADINGS))
    assert peaks[0, 4] == max(search.count_at(*pose) for pose in near) == 96
    assert np.abs(peaks[0, :3]).max() <= 1
    assert peaks[0, 3] == 0
    assert [search.count_at(*peak[:4]) for peak in peaks.tolist()] == peaks[:, 4].tolist()


def test_a_probe_meets_only_surfaces_that_face_its_way(surface):
    surfels = surface.surfels(len(surface))
    probes = surfels[(np.abs(surfels[:, 5]) > 0.99) & (np.abs(surfels[:, :2]).max(axis=1) > 2.8)]
    probes = probes[:16].copy()
    probes[:, :3] -= np.float32(CELL / 2)
    level = search_of(surface, probes).count_at(0, 0, 0, 0)
    probes[:, 3:6] = 1, 0, 0
    assert search_of(surface, probes).count_at(0, 0, 0, 0) < 6 < 12 < level


@pytest.mark.parametrize("probes", [np.zeros((15, 7)), np.full((16, 7), np.nan), np.zeros((16, 3))])
def test_bad_probes_are_refused(surface, probes):
    with pytest.raises(ValueError, match="probe"):
        search_of(surface, probes.astype(np.float32))


def test_beams_are_blocked_where_they_cross_a_wall():
    rng = np.random.default_rng(3)
    wall = np.c_[np.full(40_000, 2.0), rng.uniform(-1, 1, (40_000, 2))]
    surface = kernels.Surface(kernels.voxelise(wall, (0.0,) * 3, VOXEL)[0], VOXEL, 1)
    ends = np.zeros((2000, 7), np.float32)
    ends[:, :3] = rng.uniform((0.5, -3, -3), (4, 3, 3), (2000, 3))
    blocked = kernels.blocked(surface, ends, np.zeros(3, np.float32), np.eye(4)[None], 2)[0]
    aside = np.abs(ends[:, 1:3] * 2 / ends[:, :1]).max(axis=1)
    assert blocked[(ends[:, 0] > 2.2) & (aside < 0.85)].mean() > 0.8
    assert not blocked[(ends[:, 0] < 2.05) | (aside > 1.1)].any()
