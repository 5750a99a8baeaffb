"""Wrappers that run GTSAM 4.3's legged estimators in simlab. They need `pip install gtsam`.

Run one with: simlab run walking -e invekf -e examples/gtsam_legged.py:GtsamEkf

GTSAM uses one constant covariance for every contact point. Neither estimator estimates the IMU's
biases, so the wrappers increase the IMU's white noise to account for them.
"""

from typing import Any

import gtsam
import numpy as np

import simlab

FEET = ["left", "right"]
# GTSAM's error is left-invariant, with rotation before position. This index swaps the two blocks of
# a covariance, so it converts in both directions.
SWAP_BLOCKS = np.ix_(*[[3, 4, 5, 0, 1, 2, 6, 7, 8]] * 2)
# Over this duration, the added white noise causes as much drift as the bias does.
BIAS_HORIZON_S = 2.0


def parameters(setup: simlab.Setup, first: simlab.Sample) -> gtsam.LeggedEstimatorParams:
    """Convert simlab's tuning to GTSAM's. The first sample sets the contact covariance."""
    noise, prior = setup.tuning.noise, setup.tuning.prior
    imu = gtsam.PreintegrationParams.MakeSharedU(simlab.GRAVITY)
    gyroscope_variance = noise.gyroscope**2 + prior.gyroscope_bias**2 * BIAS_HORIZON_S
    accelerometer_variance = noise.accelerometer**2 + prior.accelerometer_bias**2 * BIAS_HORIZON_S
    imu.setGyroscopeCovariance(gyroscope_variance * np.eye(3))
    imu.setAccelerometerCovariance(accelerometer_variance * np.eye(3))
    imu.setIntegrationCovariance(1e-10 * np.eye(3))
    params = gtsam.LeggedEstimatorParams()
    params.preintegrationParams = imu
    # simlab gives the soles in the IMU's frame, but GTSAM's default is not the identity.
    params.body_P_imu = gtsam.Pose3()
    params.footholdProcessSigma = noise.stance_linear
    params.footholdInitSigma = 1.0
    params.contactCovariance = np.trace(first.sole_covariance[:3, :3]) / 3 * np.eye(3)
    params.useFullContactInitialization = False  # Otherwise GTSAM waits for three contacts.
    return params


def contacts(sample: simlab.Sample) -> list[gtsam.ContactMeasurement]:
    """Return a measurement for each foot in contact. GTSAM detects new contacts itself."""
    measurements = []
    for foot in range(2):
        if sample.contact[foot]:
            contact = gtsam.ContactMeasurement()
            contact.foot, contact.bodyPoint = foot, sample.sole_position[foot]
            measurements.append(contact)
    return measurements


class GtsamEkf:
    """GTSAM's contact-aided invariant EKF."""

    name = "gtsam-ekf"

    def __init__(self, setup: simlab.Setup) -> None:
        self.setup, start = setup, setup.initial
        self.start = gtsam.NavState(gtsam.Rot3(start.rotation), start.position, start.velocity)
        self.prior = start.covariance("left-invariant")[SWAP_BLOCKS]
        self.estimator: Any = None

    def build(self, params: gtsam.LeggedEstimatorParams) -> Any:
        """Create the GTSAM estimator at the initial state."""
        covariance = np.eye(15)
        covariance[:9, :9] = self.prior
        return gtsam.LeggedInvariantEKF(self.start, np.zeros((3, 2)), covariance, params, FEET)

    def should_update(self, sample: simlab.Sample) -> bool:
        """Return whether to send this sample's contacts to GTSAM."""
        return sample.encoders_fresh

    def covariance(self) -> np.ndarray | None:
        """Return the covariance of position, rotation and velocity, shape (9, 9)."""
        return self.estimator.covariance()[SWAP_BLOCKS]

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Process one sample and return the new estimate."""
        if self.estimator is None:
            self.estimator = self.build(parameters(self.setup, sample))
        if sample.dt > 0:
            self.estimator.predict(sample.gyroscope, sample.accelerometer, sample.dt)
        if self.should_update(sample):
            self.estimator.processContacts(contacts(sample))
        state = self.estimator.estimate()
        rotation = state.rotation().matrix()
        return simlab.Estimate(
            state.x(0), rotation, state.x(1), self.covariance(), "left-invariant"
        )


class GtsamSmoother(GtsamEkf):
    """GTSAM's fixed-lag smoother. It reports its newest state, so it is causal like a filter."""

    name = "gtsam-smoother"
    lag_s, keyframe_s = 0.5, 0.05
    last_keyframe = (-np.inf, [False, False])

    def build(self, params: gtsam.LeggedEstimatorParams) -> Any:
        """Create the GTSAM smoother at the initial state."""
        state = self.start, np.zeros((3, 2)), self.prior
        return gtsam.LeggedFixedLagSmoother(*state, params, self.lag_s, FEET)

    def should_update(self, sample: simlab.Sample) -> bool:
        """Return whether a keyframe is due or the contacts have changed.

        Each update adds a node to the factor graph, so most samples are skipped.
        """
        time, contact = self.last_keyframe
        due = sample.time - time > self.keyframe_s - 1e-9 or list(sample.contact) != contact
        if due and sample.encoders_fresh:
            self.last_keyframe = (sample.time, list(sample.contact))
        return due and sample.encoders_fresh

    def covariance(self) -> None:
        """Return None, because GTSAM's Python bindings do not expose this covariance."""
        return None
