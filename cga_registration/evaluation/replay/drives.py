"""Tells which of several bags were recorded side by side, on one drive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from cga_registration.errors import RegistrationError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import means
from cga_registration.io.bags import Bag, open_bag


def side_by_side(plans: Sequence[Plan]) -> list[Plan]:
    """A bag without the scans joins each bag with scans that it overlaps in time."""
    if len(plans) == 1:
        return list(plans)
    bags = [_opened(plan) for plan in plans]
    helpers = [k for k, bag in enumerate(bags) if bag and not _has_scans(bag, plans[k])]
    drives, joined = {}, set()
    for k, plan in enumerate(plans):
        beside = [] if k in helpers else [h for h in helpers if _overlap(bags[k], bags[h])]
        drives[k] = replace(plan, beside=tuple(plans[h].bag for h in beside))
        joined.update(beside)
    return [plan for k, plan in drives.items() if k not in joined]


def _opened(plan: Plan) -> Bag | None:
    try:
        return open_bag(plan.bag, plan.files)
    except (RegistrationError, OSError):  # its own run will say so
        return None


def _has_scans(bag: Bag, plan: Plan) -> bool:
    clouds = [topic for topic in bag.topics.values() if topic.holds_clouds and topic.count]
    if plan.topic:
        return bag.named(plan.topic) in clouds
    others = [*plan.extra_sources.split(), plan.target_topic]
    return any(not any(means(name, topic.name) for name in others) for topic in clouds)


def _overlap(first: Bag | None, second: Bag | None) -> bool:
    return bool(first and second and first.start <= second.end and second.start <= first.end)
