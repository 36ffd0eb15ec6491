"""Where a pose joins the TF tree that other nodes publish, and what stands in its way."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from cga_registration.streams.frame_tree import FrameTree
from cga_registration_ros.settings import Settings


@dataclass(frozen=True)
class Attachment:
    """The one link that the node sends for a sensor."""

    kind: Literal["pose", "inverted", "correction", "none"]
    """A pose carries its scan's stamp. A correction is repeated, and dated ahead."""
    parent: str = ""
    child: str = ""
    caution: str = ""
    """What the user may not expect."""


def attachment(
    tree: FrameTree,
    target: str,
    source: str,
    settings: Settings,
    paired: bool = False,
    own_odometry: bool = False,
) -> Attachment:
    """By `tf_mode`. A `paired` target is another sensor, unless its frame is REP 105's map."""
    mode = settings.options.tf_mode
    if mode == "auto" and own_odometry and not joined_by_others(tree, target, source):
        mode = "map_odom"
    if mode == "auto":
        link = _chosen(tree, target, source, settings)
        # A sensor may move with the robot, so it cannot be the parent of the robot's odometry.
        if paired and link.kind == "correction" and target != "map":
            root = tree.lineage(target)[-1]
            return Attachment("inverted", source, root)
        return link
    return {
        "direct": Attachment("pose", target, source),
        "inverted": Attachment("inverted", source, target),
        "map_odom": Attachment("correction", target, settings.odom_frame),
        "off": Attachment("none"),
    }[mode]


def _chosen(tree: FrameTree, target: str, source: str, settings: Settings) -> Attachment:
    """The root of the sensor's tree is the only frame that can take a parent."""
    lineage, odom, base = tree.lineage(source), settings.odom_frame, settings.base_frame
    root = lineage[-1]
    if joined := joined_by_others(tree, target, source):
        return Attachment("none", caution=f"Sending no TF: {joined}. Stop it, or set tf_mode off")
    if tree.parents(root):
        return Attachment("none", caution=f"Sending no TF: the frames above {source} form a loop")
    if odom in lineage:
        return Attachment("correction", target, root)
    if base in lineage and tree.newest(root, base) < math.inf:
        caution = f"{root} moves {base} as odometry does; set odom_frame to {root} to track with it"
        return Attachment("correction", target, root, caution)
    apart = [name for name in (base, odom) if name in tree.frames and not tree.links(name, source)]
    caution = f"TF does not join {source} to {apart[0]}; publish its mounting" if apart else ""
    return Attachment("pose", target, root, caution)


def joined_by_others(tree: FrameTree, target: str, source: str) -> str:
    """How the tree already leads from the target to the source, if it does."""
    lineage = tree.lineage(source)
    if target in lineage[1:]:
        return f"another node publishes {target} to {lineage[lineage.index(target) - 1]}"
    if target != source and tree.links(target, source):
        return f"another node's transforms already join {target} to {source}"
    return ""


def conflicts(tree: FrameTree, link: Attachment, source: str) -> Iterator[str]:
    """Second parents, rival publishers and loops, whether or not this node has a part in them."""
    if link.kind != "none":
        for parent in tree.parents(link.child):
            if parent == link.parent:
                yield f"Another node also publishes {parent} to {link.child}; stop one of the two"
            else:
                yield (
                    f"{link.child} has two parents: {link.parent} from this node, and {parent} "
                    "from another. That cuts the tree; set tf_mode to auto"
                )
        if link.child in tree.lineage(link.parent)[1:]:
            yield f"{link.parent} to {link.child} closes a loop in TF; set tf_mode to auto"
    for frame in tree.lineage(source):
        if len(parents := tree.parents(frame)) > 1:
            yield f"{frame} has several parents from other nodes: {', '.join(parents)}"
