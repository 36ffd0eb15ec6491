"""The files and figures that a replay leaves behind.

`outputs` writes each of the `frames` as it finishes. `tally` sums them up, `cautions` adds the
warnings, and `verdict` judges. `baseline` compares with a run that `stored` reads back. `report`
draws the page, whose `failures` say what went wrong.
"""
