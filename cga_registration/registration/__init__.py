"""From two clouds to a pose and a verdict."""
