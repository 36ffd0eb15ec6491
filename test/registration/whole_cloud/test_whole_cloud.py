"""The paper's method on point clouds, and each of its traps."""

import itertools

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration import Config, load_cloud, register
from cga_registration.algebra.points import METRIC, motors_from_points
from cga_registration.evaluation.metrics import pose_error, random_pose, rre
from cga_registration.poses import moved
from cga_registration.registration.surfaces.moments import summarise
from cga_registration.registration.whole_cloud import cga_poses, primitives, vga_poses

METHODS = ["cga", "vga", "auto"]


def copies(points, seed, sigmas=(0.0, 0.0)):
    rng = np.random.default_rng(seed)
    T = random_pose(rng)
    source, target = (points + rng.normal(0, sigma, points.shape) for sigma in sigmas)
    return source, moved(T, rng.permutation(target)), T


def mean_error(points, config, sigmas, trials):
    cases = (copies(points, seed, sigmas) for seed in range(trials))
    return np.mean([rre(register(s, t, config).T_target_source, T) for s, t, T in cases])


def conformal(points):
    return np.c_[np.ones(len(points)), points, (points**2).sum(axis=1) / 2]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [1, 6, 20_001])
def test_the_moment_kernels_read_padded_messages_in_place(dtype, count):
    buffer = np.zeros(48 * (count + 3) + 1, np.uint8)
    points = np.ndarray((count + 3, 3), dtype, buffer, 1, (48, np.dtype(dtype).itemsize))
    points[3:] = np.random.default_rng(0).normal(size=(count, 3))
    points[1], points[2, 1] = np.nan, np.inf
    origin = np.array([0.1, 0.2, -0.3])
    x, y, z = (points[3:] - origin).T
    q = x * x + y * y + z * z
    terms = [q**0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z, x * q, y * q, z * q, q * q]
    sums = kernels.conformal_sums(points, origin, 1)
    np.testing.assert_allclose(sums, np.sum(terms, axis=1), rtol=1e-9)
    np.testing.assert_array_equal(sums, kernels.conformal_sums(points, origin, 3))
    powers = [p for p in itertools.product(range(4), repeat=3) if sum(p) <= 3]
    expected = [(y**a * (2 * z) ** b * x**c).sum() for a, b, c in powers]
    matrix = [[0, 1, 0], [0, 0, 2], [1, 0, 0]]
    np.testing.assert_allclose(kernels.monomial_sums(points, origin, matrix, 3, 2), expected)


def test_a_summary_holds_the_eigenvectors_of_the_centred_moments(part):
    points = part(3000) + 7
    summary = summarise(points)
    vectors = conformal((points - points.mean(axis=0)) / summary.size)
    np.testing.assert_allclose(summary.moments, vectors.T @ vectors / len(points), atol=1e-10)
    values, spheres = summary.spectrum
    np.testing.assert_allclose(
        spheres @ METRIC @ summary.moments, values[:, None] * spheres, atol=1e-10
    )
    np.testing.assert_allclose(spheres @ METRIC @ spheres.T, np.diag([-1, 1, 1, 1, 1]), atol=1e-10)


@pytest.mark.parametrize("poses", [cga_poses, vga_poses])
@pytest.mark.parametrize("seed", range(10))
def test_the_closed_form_is_exact_under_any_motion_and_order(poses, seed):
    points = np.random.default_rng(seed).exponential(size=(60, 3)) * (3, 2, 1)
    source, target, T = copies(points, seed)
    np.testing.assert_allclose(poses(summarise(source), summarise(target))[0], T, atol=1e-8)


def test_motors_from_weighted_matches():
    rng = np.random.default_rng(0)
    poses, source = np.array([random_pose(rng, 50) for _ in range(20)]), rng.normal(size=(20, 6, 3))
    target = np.array([moved(T, points) for T, points in zip(poses, source, strict=True)])
    weights = rng.uniform(0.5, 2, (20, 6))
    weights[:, 4:], target[:, 4:] = 0, 99
    np.testing.assert_allclose(motors_from_points(source, target, weights), poses, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_far_from_the_origin(part, assert_found, method):
    source, target, T = copies(part(6000), 0)
    offset = np.full(3, 5e6)
    T[:3, 3] += offset - T[:3, :3] @ offset
    result = register(source + offset, target + offset, Config(method=method))
    assert_found(result, T, 1e-4, 1e-4, at=offset)
    assert result.method == ("vga" if method == "vga" else "cga")
    assert (result.source_points, result.dropped_points) == (6000, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reach", [0.3, 30.0])
def test_far_outliers(part, assert_found, method, reach):
    source, target, T = copies(part(6000), 1, (0.001, 0.001))
    source = np.vstack([source, np.random.default_rng(0).uniform(-reach, reach, (300, 3))])
    assert_found(register(source, target, Config(method=method)), T, 0.5, 1e-3)
    if method != "auto":
        assert not register(source, target, Config(method=method, reject_outliers=False)).accepted


def test_signs_that_the_reference_cannot_fix_are_chosen_by_the_clouds():
    rng = np.random.default_rng(0)
    half = np.repeat(rng.normal(size=(12, 3)) * (3, 2, 1), 200, axis=0)
    half += rng.normal(0, 0.2, half.shape)
    half -= half.mean(axis=0)
    # Points at a twice larger distance, an eighth as many, cancel the skew and keep the asymmetry.
    points = np.vstack([half, -2 * half[::8]])
    cases = [copies(points, seed, (0.2, 0.2)) for seed in range(8)]
    assert max(rre(cga_poses(summarise(s), summarise(t))[0], T) for s, t, T in cases) > 90
    assert max(rre(register(s, t, Config("cga")).T_target_source, T) for s, t, T in cases) < 3


def test_known_noise_is_taken_out(part):
    clean = part(400_000)
    noisy = clean + np.random.default_rng(1).normal(0, 0.015, clean.shape)
    expected = summarise(clean).moments
    assert np.abs(summarise(noisy, 0.015).moments - expected).max() < 0.002
    assert np.abs(summarise(noisy).moments - expected).max() > 0.02


def test_known_noise_no_longer_turns_the_dragon(data):
    dragon, sigmas = load_cloud(data / "stanford/dragon_vrip_res2.ply"), (0.0, 0.01)
    told = mean_error(dragon, Config("cga", target_sigma=0.01), sigmas, 3)
    assert told < mean_error(dragon, Config("cga"), sigmas, 3) / 2


def test_sampling_is_not_taken_for_unequal_noise(data):
    dragon = load_cloud(data / "stanford/dragon_vrip_res2.ply")
    for seed in range(12):
        source, target, T = copies(dragon, seed, (0.001, 0.001))
        result = register(source, target, Config("cga", weighting="points"))
        assert result.accepted
        assert rre(result.T_target_source, T) < 0.06


def test_coplanar_and_cospherical_points_are_still_registered():
    points = np.random.default_rng(0).exponential(size=(500, 3)) * (3, 2, 1) - 0.5
    for cloud in (points * (1, 1, 0), points / np.linalg.norm(points, axis=1, keepdims=True)):
        source, target, T = copies(cloud, 0)
        found = register(source, target, Config("cga")).T_target_source
        assert np.less(pose_error(found, T), (1e-3, 1e-4)).all()


def test_voxel_weights_undo_a_different_density(part):
    dense = part(120_000, 1)
    lopsided = dense[(dense[:, 0] > 0.01) | (np.arange(len(dense)) % 4 == 0)]
    _, target, T = copies(part(40_000, 2), 0)
    by_points = register(lopsided, target, Config("cga", weighting="points"))
    assert not by_points.accepted
    for weighting in ("voxels", "auto"):
        result = register(lopsided, target, Config("cga", weighting=weighting))
        assert rre(result.T_target_source, T) < 2


@pytest.mark.parametrize("method", ["cga", "vga"])
def test_partial_overlap_is_refused_with_advice(scan_pair, method):
    result = register(*scan_pair[:2], Config(method=method))
    assert result.status == "rejected"
    assert "method auto" in result.reason


@pytest.mark.parametrize("sigma", [0.002, 0.005, 0.01])
def test_the_polish_beats_the_closed_form(part, sigma):
    errors = [mean_error(part(8000), Config(m), (sigma, sigma), 6) for m in ("auto", "cga")]
    assert errors[0] < errors[1]


def test_the_papers_bunny(data):
    bunny = load_cloud(data / "stanford/bun_zipper_res2.ply")
    assert mean_error(bunny, Config("cga"), (0.01, 0.01), 30) < 1.05
    assert mean_error(bunny, Config("auto"), (0.01, 0.01), 30) < 0.72


def test_primitives_move_with_the_cloud_and_circles_lie_on_their_spheres(part):
    source, target, T = copies(part(2000), 0)
    ours, theirs = primitives(source), primitives(target)
    assert [p.axis is None for p in ours] == [True] * 5 + [False] * 10
    for p, q in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(
            [*moved(T, p.centre), p.radius], [*q.centre, q.radius], atol=1e-7
        )
        assert p.axis is None or q.axis @ T[:3, :3] @ p.axis == pytest.approx(1)
    for (a, b), circle in zip(itertools.combinations(ours[:5], 2), ours[5:], strict=True):
        for sphere in (a, b):
            squares = [p.radius**2 * (-1 if p.imaginary else 1) for p in (sphere, circle)]
            height = (sphere.centre - circle.centre) @ circle.axis
            assert squares[0] == pytest.approx(squares[1] + height**2)


@pytest.mark.parametrize("method", ["cga", "vga"])
@pytest.mark.parametrize("count", [400, 2000, 9000])
def test_two_samples_of_one_surface_are_never_different_surfaces(part, count, method):
    for seed in range(0, 12, 2):
        result = register(part(count, seed), part(count, seed + 1), Config(method=method))
        assert not result.reason.startswith("Different surfaces")
        assert not result.accepted or pose_error(result.T_target_source, np.eye(4))[0] < 5


def test_an_uneven_sample_of_the_surface_is_no_different_surface(part):
    points, rng = part(40_000, 1), np.random.default_rng(0)
    uneven = points[rng.random(len(points)) < np.where(points[:, 0] > points[:, 0].mean(), 1, 0.5)]
    result = register(uneven, part(30_000, 2), Config(method="cga", weighting="points"))
    assert result.status == "rejected" and result.reason.startswith("Imprecise")
