"""Draws docs/images/parts.png: a real frame and a simulated one, each with the part as found."""

from __future__ import annotations

import argparse

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from benchmarks import part_scenes
from benchmarks.part_scenes import PartTrial
from cga_registration import register
from cga_registration.arrays import Array
from cga_registration.poses import inverse, moved

FOCAL, SHAPE = 572.0, (480, 640)
PAPER, SEEN, HIDDEN = "#0b101a", (0.29, 0.87, 0.5), (1.0, 0.6, 0.18)


def depths_of(points: Array) -> Array:
    """The nearest depth in each pixel, or infinity."""
    pixels = np.floor(points[:, 1::-1] / points[:, 2:] * FOCAL + np.divide(SHAPE, 2)).astype(int)
    inside = ((pixels >= 0) & (pixels < SHAPE)).all(axis=1)
    depths = np.full(SHAPE, np.inf)
    np.minimum.at(depths, tuple(pixels[inside].T), points[inside, 2])
    return depths


def shaded(depths: Array) -> Array:
    """Lit from the upper left, with small holes closed."""
    known = np.isfinite(depths)
    cover = gaussian_filter(known * 1.0, 1.3)
    smooth = gaussian_filter(np.where(known, depths, 0), 1.3) / cover.clip(1e-6)
    down, right = np.gradient(smooth) * (FOCAL / smooth.clip(0.1))
    light = (0.4 * right + 0.5 * down + 0.77) / np.sqrt(1 + down**2 + right**2)
    return (0.25 + 0.7 * light.clip(0)) * (cover > 0.4) / smooth.clip(1) ** 1.5


def picture(trial: PartTrial) -> Array:
    result = register(trial.scene, trial.model)
    if not result.accepted:
        raise SystemExit(result.reason)
    part = moved(inverse(result.T_target_source), trial.model)
    scene, own = depths_of(trial.scene), depths_of(part)
    gaps = cKDTree(part).query(trial.scene, distance_upper_bound=0.03 * trial.diameter)[0]
    on = gaussian_filter(np.isfinite(depths_of(trial.scene[np.isfinite(gaps)])) * 1.0, 1) > 0.4
    image, covered = shaded(scene)[..., None] * (0.72, 0.8, 0.92), shaded(own)
    hidden = (covered > 0) & ~on
    image[hidden] = 0.3 * image[hidden] + 0.8 * covered[hidden, None] * HIDDEN
    image[on & (covered > 0)] = 1.15 * shaded(scene)[on & (covered > 0), None] * SEEN
    return image.clip(0, 1)[40:400, 80:560]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="the PNG file to write")
    half_hidden = next(
        it for it in part_scenes.simulated(0) if it.name == "Armadillo" and 0.5 < it.visible < 0.65
    )
    trials = {"A watering can in a real frame": next(part_scenes.real())}
    trials[f"The {half_hidden.name}, half hidden, in a simulated one"] = half_hidden
    figure = Figure(figsize=(11, 4.5), facecolor=PAPER, layout="constrained")
    for axes, (title, trial) in zip(figure.subplots(1, 2), trials.items(), strict=True):
        axes.imshow(picture(trial))
        axes.set_title(title, color="#e8edf5")
        axes.set_axis_off()
    figure.savefig(parser.parse_args().out, dpi=90)


if __name__ == "__main__":
    main()
