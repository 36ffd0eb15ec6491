"""How a survey's scans differ from a designed model, or from a cloud map. Lengths are in metres.

`stations` reads the scans. `design` casts their beams at the model's triangles. `placing` finds
each station's pose, and `adjustment` refines them all together with the offsets of the elements.
`statuses` judges each element. `run` does all of this, and `files` and `report` write it down.
"""

from cga_registration.comparison.run import Survey, compare

__all__ = ["Survey", "compare"]
