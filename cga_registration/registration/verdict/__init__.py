"""Refines proposed poses, weighs the evidence for each, and says whether to trust the best.

A `Pair` of clouds observes what a `sample` of the source meets under a pose, `beams` included.
`evidence` turns that into one number. `Hypotheses` ranks poses by it, and `judging` decides, with
the motions that `freedom` finds. `reporting` makes a Result of it, with its `covariance`.
"""
