"""The other places where the robot might be, and the evidence gathered for each."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.poses import inverse, moved
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.evidence import Evidence
from cga_registration.registration.verdict.hypotheses import DISTINCT, SAFE_LEAD
from cga_registration.registration.verdict.pair import Pair

MOST_RIVALS = 10
"""A scan with more look-alikes than this may have others that the search did not list."""
MOST_OVERRULED = 3
OVERRULED = 1.8
"""The head start, in leads, of a pose that a hint or a track has chosen among look-alikes."""
MEMORY = 3.0
"""Whole views. Evidence fades over this many, so that the balance can turn."""
STRIDE = 0.1
"""Rivals are weighed again once the scan has moved by this share of its size."""


class Rivals:
    """Each rival is a fixed motion of the target's frame away from the followed pose, so that all
    move as it does. Only what has not been seen before counts as evidence."""

    def __init__(self) -> None:
        self._offsets = np.empty((0, 4, 4))
        self._leads = np.empty(0)
        """The followed pose's mean lead over each, in single views."""
        self._head_starts = np.empty(0)
        self._views = 1.0
        self._seen: set[int] = set()
        self._cell = 0.0
        self._weighed_at: Array | None = None

    def __len__(self) -> int:
        return len(self._leads)

    def add(self, followed: Array, poses: Array, leads: Array, head_start: float = 0.0) -> None:
        """Take in (K, 4, 4) poses of the scan that was at `followed`, with its lead over each."""
        self._offsets = np.concatenate([self._offsets, poses @ inverse(followed)])
        self._leads = np.concatenate([self._leads, leads])
        self._head_starts = np.concatenate([self._head_starts, np.full(len(leads), head_start)])

    @property
    def leads(self) -> Array:
        """The lead over each. Views of different things err apart, so their mean is surer."""
        return self._leads * math.sqrt(self._views) + self._head_starts

    @property
    def least_lead(self) -> float:
        """The lead over the best."""
        return float(self.leads.min(initial=math.inf))

    def poses(self, followed: Array) -> tuple[Array, ...]:
        """Those that are not ruled out, best first."""
        leads = self.leads
        return tuple(self._offsets[k] @ followed for k in np.argsort(leads) if leads[k] < 1)

    def every_pose(self, followed: Array) -> Array:
        """(K, 4, 4): all that are still watched."""
        return self._offsets @ followed

    def is_due(self, pair: Pair, followed: Array) -> bool:
        """Whether the scan has moved enough to tell something new."""
        if not len(self) or self._weighed_at is None:
            return bool(len(self))
        gap = pair.gap(*pair.to_local(np.array([followed, self._weighed_at])))
        return gap * pair.voxel > STRIDE * pair.size

    def mark_seen(self, pair: Pair, followed: Array) -> float:
        """Remember a view. Returns the share of it that is new."""
        self._cell, self._weighed_at = self._cell or 2 * pair.voxel, followed
        pose = pair.to_local(followed)
        points = moved(pose, pair.sample.patches[:, :3].astype(np.float64))
        cells = np.floor(points / self._cell).clip(-1e5, 1e5)
        keys = (cells.astype(np.int64) @ [1 << 40, 1 << 20, 1]).tolist()
        new = np.array([key not in self._seen for key in keys])
        if len(self._seen) > 50 * len(keys):
            self._seen = set()
        self._seen.update(keys)
        return float(pair.sample.weights @ new / pair.sample.weights.sum())

    def weigh(self, pair: Pair, followed: Array) -> Array:
        """Weigh all on a scan that is about at `followed`. Returns the pose to follow from now."""
        starts = pair.to_local(np.concatenate([followed[None], self._offsets @ followed]))
        poses = _refined(pair, starts)
        seen = pair.observe(poses, pair.medium)
        best = max(range(len(poses)), key=[it.total for it in seen.weigh(0.0)].__getitem__)
        evidence = seen.weigh(pair.noise(seen, best))
        novelty = self.mark_seen(pair, followed)
        if judging.strength(evidence[best]) < 1:  # it shows nothing that any of them explains
            return followed
        if best and self._head_starts.any():  # a trusted pose loses nothing by a hole in the map
            unmoved = pair.observe(starts[:1], pair.medium).weigh(evidence[0].noise)[0]
            if any(each.is_at_a_hole(evidence[best].total) for each in (evidence[0], unmoved)):
                return followed
        self._gather(evidence, best, novelty)
        poses = pair.to_world(poses)
        self._realign(pair, poses, followed)
        row = int(self.leads.argmin())
        if self.leads[row] < 0:
            followed = self._offsets[row] @ followed
            self._follow(row)
        self._keep(self.leads - self._head_starts < SAFE_LEAD)
        return followed

    def _gather(self, evidence: list[Evidence], best: int, novelty: float) -> None:
        behind = np.array([judging.lead(evidence[best], each) for each in evidence])
        leads = behind[1:] - behind[0]
        self._leads += novelty / (self._views + novelty) * (leads - self._leads)
        self._views = min(self._views + novelty, MEMORY)
        # A view that one of them cannot be at all needs no second opinion. A mere lead, however
        # large, does: one nook may be mapped badly on the robot's own storey.
        out = np.array([each.total < judging.MOSTLY * evidence[best].total for each in evidence])
        decided = (out[1:] != out[0]) & (np.abs(leads) > SAFE_LEAD)
        self._leads = np.where(decided, leads, self._leads)

    def _realign(self, pair: Pair, poses: Array, followed: Array) -> None:
        """Look-alikes are never exactly parallel, so each follows its own surfaces."""
        offsets = poses[1:] @ inverse(poses[0])
        old, new = (pair.to_local(each @ followed) for each in (self._offsets, offsets))
        near = np.diagonal(pair.apart(old, new)) < 2 * DISTINCT
        self._offsets[near] = offsets[near]
        all_poses = pair.to_local(np.concatenate([followed[None], self._offsets @ followed]))
        same = pair.apart(all_poses, all_poses) < DISTINCT
        self._leads[same.argmax(axis=1)[1:] < np.arange(1, len(all_poses))] = math.inf

    def _follow(self, row: int) -> None:
        """Change places with a rival."""
        back, lead = inverse(self._offsets[row]), self._leads[row]
        self._offsets[row], self._leads[row] = np.eye(4), 0.0
        self._offsets, self._leads = self._offsets @ back, self._leads - lead
        self._head_starts[:] = 0

    def _keep(self, kept: Mask) -> None:
        self._offsets, self._leads = self._offsets[kept], self._leads[kept]
        self._head_starts = self._head_starts[kept]
        if not len(self):
            self._views, self._seen, self._weighed_at = 1.0, set(), None


def _refined(pair: Pair, starts: Array) -> Array:
    """Each start, or what coarse voxels draw it to if that fits better. They may draw a right pose
    to the far face of a floor."""
    poses = pair.draw_in(starts)
    rows = np.flatnonzero(np.diagonal(pair.apart(starts, poses)) > DISTINCT / 3)
    poses = pair.approach(np.concatenate([poses, starts[rows]]))
    poses, kept = poses[: len(starts)], poses[len(starts) :]
    if len(rows):
        seen = pair.observe(np.concatenate([poses[rows], kept]), pair.medium)
        drawn, own = np.reshape([each.total for each in seen.weigh(0.0)], (2, -1))
        poses[rows[own > drawn]] = kept[own > drawn]
    return poses
