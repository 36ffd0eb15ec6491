"""Decides whose clock is off, and words the flags that put it right."""

from __future__ import annotations

from typing import Any

from cga_registration.evaluation.diagnosis.clocks import Match

KNOWN = {18: "GPS time and UTC", 19: "TAI and GPS time", 37: "TAI and UTC"}
"""Seconds between time scales, since 2017."""
ALIKE = 0.01
"""Seconds within which two offsets are one."""
FLAGS = {name: f"{name}_time_offset" for name in ("scan", "odometry", "reference")}
_OWNERS = {"scan": "scans'", "odometry": "odometry's", "reference": "reference's"}


def offsets(found: dict[str, Match | None], scan_lag: float) -> dict[str, float]:
    """Seconds by which each input is late, from the matches of the others with the scans.

    `scan_lag` is how far the scans' stamps are ahead of the recorder's clock.
    """
    known = {name: match.offset for name, match in found.items() if match}
    late = {name: offset for name, offset in known.items() if offset}
    outvoted = len(late) == 2 and max(late.values()) - min(late.values()) < ALIKE
    by_recorder = [it for it in late.values() if abs(it) > 2 and abs(it + scan_lag) < 1]
    if not outvoted and (not by_recorder or known.get("odometry") == 0):
        return late
    scans = -(late["reference"] if outvoted else by_recorder[0])
    rest = {name: round(offset + scans, 3) for name, offset in known.items()}
    return {"scan": scans} | {name: it for name, it in rest.items() if abs(it) >= ALIKE}


def advice(late: dict[str, float], found: dict[str, Match | None], settings: dict[str, Any]) -> str:
    """One warning, so that all its flags are given together."""
    facts, flags = [], []
    for name, seconds in late.items():
        size = f"{abs(seconds):.3f} s" if abs(seconds) >= 1 else f"{abs(1000 * seconds):.0f} ms"
        scales = KNOWN.get(round(abs(seconds))) if abs(seconds - round(seconds)) < 0.3 else None
        facts.append(
            f"the {_OWNERS[name]} stamps are {size} {'later' if seconds > 0 else 'earlier'} than "
            + ("those of the other inputs" if name == "scan" else "the scans' clock")
            + (f", as between {scales}" if scales else "")
        )
        total = settings[FLAGS[name]] + seconds
        flags.append(f"--{FLAGS[name].replace('_', '-')} {total:.3f}")
    text = f"The motion shows that {' and '.join(facts)}. Add {' '.join(flags)}"
    text += " to correct that."
    if (match := found.get("reference")) and match.by_position_only:
        text += (
            " If the reference is of a point ahead of the sensor or behind it, give --extrinsic."
        )
    if set(late) != {"reference"}:
        text += " The node has no such setting, so mend the stamps on the robot too."
    return text
