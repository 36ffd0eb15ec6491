"""Why a robot can be without a pose, and what to do about each."""

from __future__ import annotations

from typing import NamedTuple


class Cause(NamedTuple):
    """How one is put to the user."""

    title: str
    remedy: str
    colour: str


CAUSES = {
    "stalled_driver": Cause(
        "no new scans came", "Check the LiDAR's driver, its network and the recorder.", "#555555"
    ),
    "covered_sensor": Cause(
        "the sensor was covered", "Clear its view, or give odometry to bridge the time.", "#8c510a"
    ),
    "bad_input": Cause(
        "the scans could not be used", "Mend the input that the reason names.", "#c51b7d"
    ),
    "map_changed": Cause("the place has changed since it was mapped", "Map it again.", "#d7191c"),
    "unmapped": Cause("the map lacks this place", "Extend the map.", "#e69f00"),
    "kidnapped": Cause(
        "the robot was moved",
        "Send a hint when it is carried. If it was not, the pose before or after is wrong.",
        "#7b3294",
    ),
    "no_match": Cause(
        "the scans fit nowhere",
        "If the map is of this site, and in metres, too much has changed: map it again.",
        "#67001f",
    ),
    "unsteady_view": Cause(
        "each scan disagrees with the map in another way",
        "That is a crowd, dust or rough motion. For motion, give an IMU and point times.",
        "#f781bf",
    ),
    "look_alike": Cause(
        "several places look alike", "Give a start pose, a hint or fixes.", "#f0c808"
    ),
    "degenerate": Cause(
        "the scene leaves a direction free", "Give odometry, or add structure.", "#009e73"
    ),
    "searching": Cause(
        "the search was under way", "A start pose or a hint shortens it.", "#999999"
    ),
    "other": Cause("the pose was not trusted", "See the reason.", "#222222"),
}
NAMES = tuple(CAUSES)
STALLED, COVERED, BAD_INPUT, CHANGED, UNMAPPED, KIDNAPPED, NO_MATCH = range(7)
UNSTEADY, LOOK_ALIKE, DEGENERATE, SEARCHING, OTHER = range(7, 12)

_BY_FIRST_WORDS = {
    **dict.fromkeys(("Rival pose", "Symmetric part"), LOOK_ALIKE),
    **dict.fromkeys(("Unconstrained", "Too small a view"), DEGENERATE),
    **dict.fromkeys(
        ("Poor fit", "Too little overlap", "Weak match", "Upside down", "Part not found"), NO_MATCH
    ),
    **dict.fromkeys(("Mixed units", "Wrong scale", "Not upright"), BAD_INPUT),
    **dict.fromkeys(("Flat cloud", "Mirrored cloud"), BAD_INPUT),
    "Too few points": COVERED,
    "Searching": SEARCHING,
}


def stated_cause(reason: str, registered: bool) -> int:
    """What a refusal says by itself. `registered`: the scan got as far as a Result."""
    if not registered:
        empty = "source cloud has" in reason and "usable points" in reason
        return COVERED if empty else STALLED if "is a repeat" in reason else BAD_INPUT
    return _BY_FIRST_WORDS.get(reason.partition(":")[0], OTHER)
