"""Where a replay cannot do what the node would do with the same settings."""

from __future__ import annotations

from collections.abc import Iterator

from cga_registration.evaluation.replay.plan import Plan

NOT_REPLAYED = {
    "pose_file": "the run starts without the saved pose. Give it as --initial-pose",
    "tf_planar": "poses are scored in full, and not as the level ones that the node puts on TF",
    "tf_hold": "an outage counts from the last pose, though the node would go on sending that",
}
"""Parameters that bear on the robot's pose. The others only say how the node publishes it."""


def unhonoured(plan: Plan, target: str, hint_topics: list[str]) -> Iterator[str]:
    """A warning for each. `target` is the kind of target."""
    for name, effect in NOT_REPLAYED.items():
        if plan.node.get(name):
            yield f"The setting {name} is not replayed: {effect}."
    if plan.extra_sources and target in ("previous", "paired"):
        yield "The setting extra_sources is not replayed: that needs a model or a held target."
    given = hint_topics + ["initial_pose"] * plan.start_pose.set_initial_pose
    if given and target == "previous":
        yield f"No use was made of {' or '.join(given)}: that needs a model or a target topic."
