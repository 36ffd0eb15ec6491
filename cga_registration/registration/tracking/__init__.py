"""Poses over time. `Tracker` follows a sensor on a model, and finds it again when it is lost."""
