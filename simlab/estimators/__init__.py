"""The built-in estimators and contact detectors, to run, wrap or subclass."""

from simlab.estimators.detectors import ContactFromFlags, ContactFromWrenches
from simlab.estimators.kinematic_contact import ContactFromKinematics
from simlab.estimators.legged.dead_reckoning import DeadReckoning
from simlab.estimators.legged.diligent import (
    CodiligentKio,
    CodiligentKioRie,
    DiligentKio,
    DiligentKioLandmarks,
    DiligentKioRie,
)
from simlab.estimators.legged.invariant import InvariantKio, InvariantKioLandmarks
from simlab.estimators.legged.invekf import Invekf
from simlab.estimators.legged.linear import LinearKf
from simlab.estimators.legged.localisation import LandmarkAveraging
from simlab.estimators.legged.ocekf import Ocekf
from simlab.estimators.legged.odometry import LeggedOdometry
from simlab.estimators.legged.swa import Swa, SwaEuler, SwaFeetImu
from simlab.estimators.torque_contact import ContactFromTorques
from simlab.estimators.wearable.pipeline import WearableKio

__all__ = [
    "CodiligentKio",
    "CodiligentKioRie",
    "ContactFromFlags",
    "ContactFromKinematics",
    "ContactFromTorques",
    "ContactFromWrenches",
    "DeadReckoning",
    "DiligentKio",
    "DiligentKioLandmarks",
    "DiligentKioRie",
    "InvariantKio",
    "InvariantKioLandmarks",
    "Invekf",
    "LandmarkAveraging",
    "LeggedOdometry",
    "LinearKf",
    "Ocekf",
    "Swa",
    "SwaEuler",
    "SwaFeetImu",
    "WearableKio",
]
