"""Reads from the start of a bag how its robot is wired, and which settings suit it.

`set_up` chooses the topics and the frames. `trial` puts them to the checks that the node and
`evaluate` apply, as far as those need no map.
"""

from cga_registration.evaluation.inspection.trial import inspect

__all__ = ["inspect"]
