"""Sets a run beside an earlier one, of this release or of any before it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from cga_registration.arrays import Array
from cga_registration.evaluation.results.stored import StoredRun

SAME_PLACE = 2.0
"""Metres within which the frames of two different drives are compared."""
JOINED = 1.0
"""Seconds. Frames that changed in one way, with no more between them, are one stretch."""
PATH = 20
"""Most positions that are given for a stretch."""
FIGURES = {
    "accepted_rate": ("accepted", 1, 0.005, 0.0),
    "success_rate": ("success rate", 1, 0.005, 0.0),
    "wrongly_accepted": ("wrongly accepted", -1, 0.0, 0.0),
    "first_pose_s": ("first pose", -1, 0.15, 0.0),
    "longest_outage_s": ("longest outage", -1, 0.15, 0.0),
    "ate_m": ("trajectory error", -1, 0.002, 0.1),
    "latency_ms": ("median latency", -1, 1.0, 0.25),
}
"""The label; 1 if more is better; and the least change that counts, as it is and as a share."""
_OF_THE_RUN = ("bag", "beside", "baseline")


def compare(before: StoredRun, now: StoredRun, places: Array) -> dict[str, Any]:
    """For summary.json. `places` are (N, 4) times and positions, for frames with no pose."""
    positions = now.positions(places)
    partner = _by_scan(before, now)
    same = bool(np.count_nonzero(partner >= 0) > min(len(before.frames), len(now.frames)) / 2)
    if not same:
        partner = _by_place(before.positions(), positions)
    both = partner >= 0
    # Where only one run has a reference, a pose that it shows to be wrong is no change.
    was, has = before.frames[partner[both]], now.frames[both]
    judged = ~np.isnan(was["right"] + has["right"])
    was, has = ((it["accepted"] > 0) & ~(judged & (it["right"] == 0)) for it in (was, has))
    change = np.zeros(len(partner), int)
    change[both] = has.astype(int) - was
    if same:
        lost = both & np.isnan(positions[:, 0]) | both & (change < 0)
        known = before.positions()[partner[lost]]
        positions[lost] = np.where(np.isnan(known), positions[lost], known)
    settings = before.summary["settings"], now.summary["settings"]
    return {
        "folder": str(before.folder),
        "package_version": before.summary.get("package_version"),
        "matched_by": "scan" if same else "place",
        "frames": int(both.sum()),
        "figures": dict(_figures(before.figures(), now.figures())),
        "better": [*_stretches(change > 0, now.frames["time"], positions)],
        "worse": [*_stretches(change < 0, now.frames["time"], positions)],
        "settings": {
            name: [value, settings[1][name]]
            for name, value in settings[0].items()
            if name not in _OF_THE_RUN and settings[1].get(name, value) != value
        },
    }


def _by_scan(before: StoredRun, now: StoredRun) -> np.ndarray:
    """For each frame of `now`, the row of `before` with the same scan, or -1."""
    keys = [
        it.frames["source"].astype(np.int64) << 31 | it.frames["index"].astype(np.int64)
        for it in (before, now)
    ]
    if not len(keys[0]):
        return np.full(len(keys[1]), -1)
    order = np.argsort(keys[0])
    rows = order[np.searchsorted(keys[0], keys[1], sorter=order).clip(max=len(order) - 1)]
    alike = abs(before.frames["time"][rows] - now.frames["time"]) < 1
    alike &= abs(before.frames["stamp"][rows] - now.frames["stamp"]) < 60  # a clock's offset
    return np.where((keys[0][rows] == keys[1]) & alike, rows, -1)


def _by_place(before: Array, now: Array) -> np.ndarray:
    known, asked = (np.flatnonzero(np.isfinite(it[:, 0])) for it in (before, now))
    partner = np.full(len(now), -1)
    if len(known) and len(asked):
        nearest = cKDTree(before[known]).query(now[asked], distance_upper_bound=SAME_PLACE)[1]
        partner[asked] = np.append(known, -1)[nearest]
    return partner


def _figures(before: dict[str, Any], now: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, (_, sign, least, share) in FIGURES.items():
        old, new = before[name], now[name]
        if old is None or new is None:
            if name != "first_pose_s" or old == new:
                continue
            gain = 1 if old is None else -1
        else:
            gain = sign * (new - old) * (abs(new - old) > max(least, share * old))
        change = "better" if gain > 0 else "worse" if gain < 0 else "same"
        yield name, {"before": old, "now": new, "change": change}


def _stretches(changed: np.ndarray, times: Array, positions: Array) -> Iterator[dict[str, Any]]:
    rows = np.flatnonzero(changed)
    apart = (np.diff(rows) > 1) & (np.diff(times[rows]) > JOINED)
    for some in np.split(rows, np.flatnonzero(apart) + 1) if len(rows) else ():
        path = positions[some][np.isfinite(positions[some, 0])]
        path = path[np.linspace(0, len(path) - 1, min(len(path), PATH)).astype(int)]
        yield {
            "start_s": float(times[some[0]]),
            "end_s": float(times[some[-1]]),
            "frames": len(some),
            "path": np.round(path, 2).tolist(),
        }
