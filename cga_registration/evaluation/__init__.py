"""Measuring registration: metrics, simulated scenes, bag replay and its report."""
