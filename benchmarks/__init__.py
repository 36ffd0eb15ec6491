"""Measurements beside peer libraries. Run one as `python -m benchmarks.<name>`."""
