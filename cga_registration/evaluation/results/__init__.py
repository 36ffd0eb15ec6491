"""The files and figures that a replay leaves behind.

`outputs` writes each of the `frames` as it finishes. `tally` sums them up, `cautions` adds the
warnings, and `report` draws the page.
"""
