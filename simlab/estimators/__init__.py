"""The built-in estimators and contact detectors, which you can run, wrap or subclass."""

from simlab.estimators.centroidal.filter import CentroidalKf
from simlab.estimators.contact.detectors import ContactFromFlags, ContactFromWrenches
from simlab.estimators.contact.kinematic_detector import ContactFromKinematics
from simlab.estimators.contact.torque_detector import ContactFromTorques
from simlab.estimators.legged.dead_reckoning import DeadReckoning
from simlab.estimators.legged.diligent import (
    CodiligentKio,
    CodiligentKioRie,
    DiligentKio,
    DiligentKioLandmarks,
    DiligentKioRie,
)
from simlab.estimators.legged.invariant_kio.filter import InvariantKio, InvariantKioLandmarks
from simlab.estimators.legged.invekf import Invekf
from simlab.estimators.legged.landmark_averaging import LandmarkAveraging
from simlab.estimators.legged.linear_kf import LinearKf
from simlab.estimators.legged.ocekf import Ocekf
from simlab.estimators.legged.odometry import LeggedOdometry
from simlab.estimators.legged.odometry_kio.filter import InvariantKioOdometry
from simlab.estimators.legged.swa import Swa, SwaEuler, SwaFeetImu
from simlab.estimators.legged.tilt_kf import TiltKf
from simlab.estimators.legged.whole_body_kio.filter import WholeBodyKio
from simlab.estimators.wearable.wearable_kio import WearableKio

__all__ = [
    "CentroidalKf",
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
    "InvariantKioOdometry",
    "Invekf",
    "LandmarkAveraging",
    "LeggedOdometry",
    "LinearKf",
    "Ocekf",
    "Swa",
    "SwaEuler",
    "SwaFeetImu",
    "TiltKf",
    "WearableKio",
    "WholeBodyKio",
]
