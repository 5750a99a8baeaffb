"""The estimator interface, and the built-in estimators to run, wrap or subclass."""

from simlab.estimators.dead_reckoning import DeadReckoning
from simlab.estimators.diligent import (
    CodiligentKio,
    CodiligentKioRie,
    DiligentKio,
    DiligentKioLandmarks,
    DiligentKioRie,
)
from simlab.estimators.invariant import InvariantKio, InvariantKioLandmarks
from simlab.estimators.invekf import Invekf
from simlab.estimators.localisation import LandmarkAveraging
from simlab.estimators.ocekf import Ocekf
from simlab.estimators.odometry import LeggedOdometry
from simlab.estimators.swa import Swa, SwaEuler, SwaFeetImu
from simlab.estimators.wearable.pipeline import WearableKio

__all__ = [
    "CodiligentKio",
    "CodiligentKioRie",
    "DeadReckoning",
    "DiligentKio",
    "DiligentKioLandmarks",
    "DiligentKioRie",
    "InvariantKio",
    "InvariantKioLandmarks",
    "Invekf",
    "LandmarkAveraging",
    "LeggedOdometry",
    "Ocekf",
    "Swa",
    "SwaEuler",
    "SwaFeetImu",
    "WearableKio",
]
