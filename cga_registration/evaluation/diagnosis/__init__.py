"""Says where and why a drive had no pose, once it has been replayed.

The `journal` keeps each frame's poses, and some of the scans. `gaps` finds the stretches without a
pose. `placing` works out where their scans were taken, and what the map says there. `outages` names
the `causes`, and `clocks` finds inputs whose stamps are off. `findings` runs all of these.
"""
