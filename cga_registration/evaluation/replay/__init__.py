"""Runs a bag through the registration, with no ROS installed."""

from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate

__all__ = ["Plan", "evaluate"]
