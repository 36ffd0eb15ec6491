"""Measuring registration. The node uses none of it.

`metrics` gives a pose's errors, and `plot` a picture of an alignment. `replay` runs a bag through
the registration, and `results` writes what came of it. `simulation` makes scans with known poses.
"""
