"""The map from above, with what became of a scan at each place of a survey."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cga_registration.evaluation import survey
from cga_registration.evaluation.plot import check_picture
from cga_registration.io.files import PathLike, replacing
from cga_registration.registration.model import Model

DRAWN_POINTS = 2_000_000
MARKS = {
    survey.FOUND: ("#0072b2", "o", 14, "found"),
    survey.SLIDES: ("#e69f00", "s", 34, "slides: too bare to fix the pose"),
    survey.NOT_FOUND: ("#222222", "x", 34, "not found"),
    survey.LOOK_ALIKE: ("#d7191c", "^", 48, "looks like another place"),
}
"""Colour, marker, area and label. Later ones are drawn over those of other storeys."""
RIVALS_DRAWN = 2


def plot_survey(path: PathLike, model: Model, places: list[survey.Place]) -> None:
    """Write the picture. A line leads from a place to those that it looks like."""
    check_picture(path)
    import matplotlib
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.figure import Figure

    from cga_registration.evaluation.results.charts import STYLE, relief

    points = model._target.thinned(DRAWN_POINTS, finest=True)
    low, high = np.quantile(points[:, :2], [1e-4, 1 - 1e-4], axis=0)
    margin = 0.02 * (high - low).max() + 1e-3
    low, high = low - margin, high + margin
    inches = np.maximum(9.0 * (high - low) / (high - low).max(), (7.0, 1.5)) + 0.9
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=tuple(inches), constrained_layout=True)
        axes = figure.subplots()
        greys = LinearSegmentedColormap.from_list("relief", ["#f4f5f7", "#5b636e"])
        extent = (low[0], high[0], low[1], high[1])
        axes.imshow(relief(points, low, high), greys, extent=extent, origin="lower", vmin=0)
        for place in places:
            for rival in place.rivals[:RIVALS_DRAWN]:
                ends = np.array([place.position, rival])[:, :2].T
                axes.plot(*ends, c=MARKS[survey.LOOK_ALIKE][0], lw=0.6, alpha=0.45)
        for outcome, (colour, marker, area, label) in MARKS.items():
            spots = np.array([place.position[:2] for place in places if place.outcome == outcome])
            if len(spots):
                label = f"{label} ({len(spots)})"
                axes.scatter(
                    spots[:, 0], spots[:, 1], area, colour, marker=marker, label=label, zorder=3
                )
        if places:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=4, frameon=False)
        axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (m)", ylabel="y (m)")
        with replacing(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
