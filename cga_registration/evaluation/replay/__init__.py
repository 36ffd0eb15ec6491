"""Runs a bag through the registration, with no ROS installed.

A `Plan` says what to run, and `evaluate` runs it. `batch.evaluate_all` does so for several bags,
and `workers` spreads bags or frames over processes or machines. `aids` reads the robot's topics,
and `steps` is the odometry of a run with no model.
"""

from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate

__all__ = ["Plan", "evaluate"]
