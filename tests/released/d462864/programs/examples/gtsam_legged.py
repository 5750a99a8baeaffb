"""GTSAM 4.3's legged estimators behind simlab's interface. They need `pip install gtsam`.

Try: simlab run walking -e invekf -e examples/gtsam_legged.py:GtsamEkf

GTSAM takes one constant covariance for a contact point, and neither estimator learns the IMU's
bias, so the bias is added to the white noise instead.
"""

from typing import Any

import gtsam
import numpy as np

import simlab

FEET = ["left", "right"]
# GTSAM's error is left-invariant and has rotation first. This order swaps it with position, and back.
SWAPPED = np.ix_(*[[3, 4, 5, 0, 1, 2, 6, 7, 8]] * 2)
BIAS_HORIZON = 2.0  # s over which the added white noise drifts as far as the bias does


def parameters(setup: simlab.Setup, first: simlab.Sample) -> gtsam.LeggedEstimatorParams:
    noise, prior = setup.tuning.noise, setup.tuning.prior
    imu = gtsam.PreintegrationParams.MakeSharedU(simlab.GRAVITY)
    imu.setGyroscopeCovariance(
        (noise.gyroscope**2 + prior.gyroscope_bias**2 * BIAS_HORIZON) * np.eye(3)
    )
    imu.setAccelerometerCovariance(
        (noise.accelerometer**2 + prior.accelerometer_bias**2 * BIAS_HORIZON) * np.eye(3)
    )
    imu.setIntegrationCovariance(1e-10 * np.eye(3))
    params = gtsam.LeggedEstimatorParams()
    params.preintegrationParams = imu
    params.body_P_imu = gtsam.Pose3()  # soles come in the IMU's frame; the default is not identity
    params.footholdProcessSigma, params.footholdInitSigma = noise.stance_linear, 1.0
    params.contactCovariance = np.trace(first.sole_covariance[:3, :3]) / 3 * np.eye(3)
    params.useFullContactInitialization = False  # or it waits for three feet for ever
    return params


def contacts(sample: simlab.Sample) -> list[gtsam.ContactMeasurement]:
    """GTSAM notices by itself that a foot is new."""
    measured = []
    for foot in range(2):
        if sample.contact[foot]:
            measured.append(contact := gtsam.ContactMeasurement())
            contact.foot, contact.bodyPoint = foot, sample.sole_position[foot]
    return measured


class GtsamEkf:
    name = "gtsam-ekf"

    def __init__(self, setup: simlab.Setup) -> None:
        self.setup, start = setup, setup.initial
        self.start = gtsam.NavState(gtsam.Rot3(start.rotation), start.position, start.velocity)
        self.prior = start.covariance("left-invariant")[SWAPPED]
        self.estimator: Any = None

    def build(self, params: gtsam.LeggedEstimatorParams) -> Any:
        covariance = np.eye(15)
        covariance[:9, :9] = self.prior
        return gtsam.LeggedInvariantEKF(self.start, np.zeros((3, 2)), covariance, params, FEET)

    def is_due(self, sample: simlab.Sample) -> bool:
        return sample.encoders_fresh

    def covariance(self) -> np.ndarray | None:
        return self.estimator.covariance()[SWAPPED]

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        if self.estimator is None:
            self.estimator = self.build(parameters(self.setup, sample))
        if sample.dt > 0:
            self.estimator.predict(sample.gyroscope, sample.accelerometer, sample.dt)
        if self.is_due(sample):
            self.estimator.processContacts(contacts(sample))
        state = self.estimator.estimate()
        rotation = state.rotation().matrix()
        return simlab.Estimate(
            state.x(0), rotation, state.x(1), self.covariance(), "left-invariant"
        )


class GtsamSmoother(GtsamEkf):
    """Gives the newest state, so it is as causal as a filter. Python cannot reach its covariance."""

    name = "gtsam-smoother"
    lag_s, keyframe_s = 0.5, 0.05
    last = (-np.inf, [False, False])

    def build(self, params: gtsam.LeggedEstimatorParams) -> Any:
        state = self.start, np.zeros((3, 2)), self.prior
        return gtsam.LeggedFixedLagSmoother(*state, params, self.lag_s, FEET)

    def is_due(self, sample: simlab.Sample) -> bool:
        """Each set of contacts adds a node to the graph, so they are sent only now and then."""
        time, touching = self.last
        due = sample.time - time > self.keyframe_s - 1e-9 or list(sample.contact) != touching
        if due and sample.encoders_fresh:
            self.last = (sample.time, list(sample.contact))
        return due and sample.encoders_fresh

    def covariance(self) -> None:
        return None
