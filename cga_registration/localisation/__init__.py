"""Localisation: where odometry's path lies in a map. `tracker.Tracker` is the entry point.

`filter` is a Bayesian filter over hypotheses. `lifts` adds to its motion model. `measurement`,
`comparison` and `fixes` are its measurement models, and `search` proposes its hypotheses.
"""
