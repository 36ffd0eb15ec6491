"""Refines and scores proposed poses, and decides whether to accept the best.

A `Pair` of clouds runs ICP and finds the correspondences of a `sample` of the source, with a
free-space check along its `beams`. `score` sums them into a heuristic score, by which `Hypotheses`
sorts the poses. For a scan in a map, `ranking` then orders them by their `likelihood`. `selection`
picks the best, and `judging` gives the verdict, with its `degeneracy`. `reporting` makes a Result
of it, with its `covariance`.
"""
