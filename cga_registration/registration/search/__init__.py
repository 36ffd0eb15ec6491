"""Ways to propose poses between clouds that overlap in part.

`rounds.search` asks for `proposals`, cheapest first, until the verdict is in. `indexes` keeps what
they look up in a target.
"""
