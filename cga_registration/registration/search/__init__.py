"""Ways to propose poses between clouds that overlap in part.

Each is a `proposal.Proposer`: `guesses` that need no search, `regional` matching, which is quick,
the `upright` correlative search, which is exhaustive, and the other `faces` of walls.
`schedule.search` asks them in turn. `indexes` keeps what they look up in a target.
"""
