"""Runs a bag through the registration, with no ROS installed.

A `Plan` says what to run, and `evaluate` runs it. `batch.evaluate_all` does so for several bags,
and `workers` spreads bags or frames over processes or machines. `aids` reads the robot's topics,
and `hints` its hints and fixes. `steps` is the odometry of a run with no model, and `review` hands
the frames to the diagnosis.
"""

from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate

__all__ = ["Plan", "evaluate"]
