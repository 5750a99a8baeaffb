"""The estimator interface, and the built-in estimators to run, wrap or subclass."""

from simlab.estimators.diligent import DiligentKio
from simlab.estimators.invariant import InvariantKio
from simlab.estimators.odometry import LeggedOdometry

__all__ = ["DiligentKio", "InvariantKio", "LeggedOdometry"]
