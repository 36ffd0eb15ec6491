"""Refines proposed poses, weighs them against each other, and says whether to trust the best.

`Contest` does so on a `Pair` of clouds. `reporting` makes a Result of it, with its `covariance`.
"""
