"""Clouds whose units differ by an unknown factor.

`trials` matches regions at many trial scales, `fitting` refines a scale together with its pose, and
`estimating` has the rigid search judge the likeliest, and then judges the scale itself.
"""
