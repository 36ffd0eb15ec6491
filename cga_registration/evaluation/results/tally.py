"""Gathers the frames of a run into the figures of summary.json and of the report."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import trajectory_error
from cga_registration.evaluation.results.frames import Frame

STATUSES = ("accepted", "ambiguous", "rejected")
WORST = 15
"""Frames listed in the report."""
DRAWN_RIVALS = 8
"""The best of each frame."""

RECORD = np.dtype(
    [(name, "f8") for name in ("time", "status", "right", "fitness", "rmse", "latency_ms")]
    + [(name, "f8") for name in ("rre_deg", "rte_m", "error_bound")]
    + [("position", "f8", 3), ("true_position", "f8", 3)]
)
"""The 120 bytes kept of each frame, for exact percentiles and the charts. Unknown is NaN."""


class Tally:
    """The numbers of every frame, and the worst frames whole."""

    def __init__(self) -> None:
        self.worst: list[Frame] = []
        self._dead_reckoned = 0
        self._numbers, self._rivals = array("d"), array("d")

    def add(self, frame: Frame) -> None:
        """Count a frame."""
        unknown = [math.nan] * 3
        self._numbers.extend(
            [
                *(frame.time, STATUSES.index(frame.status)),
                math.nan if frame.right is None else frame.right,
                *(frame.fitness, frame.rmse, frame.latency_ms, frame.rre_deg, frame.rte_m),
                frame.error_bound,
                *(frame.pose[:3, 3] if frame.located else unknown),
                *(unknown if frame.true_pose is None else frame.true_pose[:3, 3]),
            ]
        )
        self._dead_reckoned += frame.accepted and frame.dead_reckoned
        for rival in frame.rivals[:DRAWN_RIVALS]:
            self._rivals.extend([frame.time, *rival[:3, 3]])
        self.worst = sorted([*self.worst, frame], key=_badness, reverse=True)[:WORST]

    def records(self) -> np.ndarray:
        """One RECORD for each frame."""
        return np.array(self._numbers).view(RECORD)

    def rivals(self) -> Array:
        """(N, 4): the time of a frame, and x, y and z of one of its rivals."""
        return np.array(self._rivals).reshape(-1, 4)

    def track(self) -> Array:
        """(N, 2): x and y of the accepted and of the true positions."""
        frames = self.records()
        track = np.concatenate([frames["position"][frames["status"] == 0], frames["true_position"]])
        return track[np.isfinite(track).all(axis=1), :2]

    def figures(self, with_origin: bool = False) -> dict[str, Any]:
        """The figures of summary.json. `with_origin`: both tracks start with a pose at zero."""
        frames = self.records()
        accepted = frames[frames["status"] == 0]
        return {
            "frames": len(frames),
            **{name: int((frames["status"] == k).sum()) for k, name in enumerate(STATUSES)},
            "accepted_rate": len(accepted) / len(frames) if len(frames) else None,
            "dead_reckoned": self._dead_reckoned,
            "fitness": _spread(frames["fitness"]),
            "rmse": _spread(accepted["rmse"]),
            "error_bound": _spread(accepted["error_bound"]),
            "latency_ms": _spread(frames["latency_ms"]),
            "reference": _accuracy(frames[~np.isnan(frames["right"])], with_origin),
        }


def _accuracy(frames: np.ndarray, with_origin: bool) -> dict[str, Any] | None:
    if not len(frames):
        return None
    accepted = frames[frames["status"] == 0]
    right = int(accepted["right"].sum())
    placed = accepted[np.isfinite(accepted["true_position"]).all(axis=1)]
    if with_origin and len(placed):
        placed = np.concatenate([np.zeros(1, RECORD), placed])
    tracks = placed["position"], placed["true_position"]
    return {
        "frames": len(frames),
        "successes": right,
        "success_rate": right / len(frames),
        "wrongly_accepted": len(accepted) - right,
        "beyond_bound": int((accepted["rte_m"] > accepted["error_bound"]).sum()),
        "right_but_not_accepted": int(frames["right"].sum()) - right,
        "rre_deg": _spread(accepted["rre_deg"]),
        "rte_m": _spread(accepted["rte_m"]),
        "ate_m": trajectory_error(*tracks) if len(placed) else None,
        "ate_aligned_m": trajectory_error(*tracks, aligned=True) if len(placed) >= 3 else None,
    }


def _spread(values: Array) -> dict[str, float] | None:
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    figures = [values.mean(), *np.percentile(values, [0, 50, 90, 95, 99, 100])]
    names = ("mean", "min", "p50", "p90", "p95", "p99", "max")
    return dict(zip(names, map(float, figures), strict=True))


def _badness(frame: Frame) -> tuple[bool, bool, float, float]:
    """Wrongly accepted first, then not accepted, then by error, then by fit."""
    error, fitness = (0.0 if math.isnan(value) else value for value in (frame.rte_m, frame.fitness))
    return frame.accepted and frame.right is False, not frame.accepted, error, -fitness
