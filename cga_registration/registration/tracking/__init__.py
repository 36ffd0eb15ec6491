"""Poses over time. `Tracker` follows a sensor on a model, and finds it again when it is lost.

Each scan becomes a `Frame`, with the `Step` that odometry reports. A `Belief` follows one
`Estimate` from frame to frame, and weighs its `Rivals`. When it fails or has none, the
`Relocaliser` searches for another, a little on each update.
"""
