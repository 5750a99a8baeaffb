"""The estimator `centroidal-kf`, which prepares the inputs of its compiled loop."""

import numpy as np

from simlab.estimators.centroidal.loop import run_filter
from simlab.estimators.centroidal.state import (
    MASS,
    OFFSET,
    CentroidalInputs,
    create_filter_data,
)
from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.estimators.legged.invariant_kio.filter import InvariantKio
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import CENTROIDAL_QUANTITIES
from simlab.support.arrays import Array, rotate, rotate_inverse


class CentroidalKf(IncrementalEstimator):
    """A Kalman filter for the centre of mass, the angular momentum and the external force.

    The foot wrenches drive its prediction, and the model's kinematics are its measurement. It also
    estimates the errors of the model's mass and centre of mass. It takes the base from
    `invariant-kio`, and includes that filter's uncertainty in its own covariances.

    Args:
        setup: The body, the initial belief and the tuning.
    """

    provides = CENTROIDAL_QUANTITIES
    # The filter of the base must get the values that a tuning has for it alone.
    tuned_as = InvariantKio.tuned_as

    def __init__(self, setup: Setup) -> None:
        self._body = setup.body
        self._base_filter = InvariantKio(setup)
        self._data = create_filter_data(setup)
        self._last_inputs: CentroidalInputs | None = None

    @property
    def com_offset(self) -> Array:
        """The true centre of mass minus the model's when standing, in the base's axes (m)."""
        return np.array(self._data.mean[OFFSET])

    @property
    def com_offset_covariance(self) -> Array:
        """The 3×3 covariance of `com_offset` (m²)."""
        return np.array(self._data.kalman.P[OFFSET, OFFSET])

    @property
    def mass(self) -> float:
        """The estimated total mass, including any payload (kg)."""
        return float(self._data.mean[MASS, 0])

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the centroidal state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        means = np.empty((len(CENTROIDAL_QUANTITIES), len(samples), 3))
        covariances = np.empty((len(CENTROIDAL_QUANTITIES), len(samples), 3, 3))
        if len(samples):
            inputs = self._compute_inputs(samples)
            # The loop also reads the sample before each one. The very first one precedes itself.
            before = self._last_inputs or [values[:1] for values in inputs]
            joined = CentroidalInputs._make(map(np.concatenate, zip(before, inputs, strict=True)))
            run_filter(self._data, joined, self._last_inputs is None, means, covariances)
            self._last_inputs = CentroidalInputs._make(values[-1:].copy() for values in joined)
        position, velocity, momentum, force = means
        return Trajectory(
            com_position=position,
            com_velocity=velocity,
            angular_momentum=momentum,
            external_force=force,
            covariances=dict(zip(CENTROIDAL_QUANTITIES, covariances, strict=True)),
        )

    def _compute_inputs(self, samples: Samples) -> CentroidalInputs:
        """Estimate the IMU's state, and compute the model's kinematics in world axes around it."""
        body = self._body
        imu = self._base_filter.run(samples)
        assert imu.covariance is not None
        dt, encoders_fresh, wrench, sole_position, sole_rotation = validate_sample_fields(
            samples, "dt", "encoders_fresh", "wrench", "sole_position", "sole_rotation"
        )
        joints = samples.joint_positions, samples.joint_velocities
        omega = rotate(imu.rotation, samples.gyroscope - imu.gyroscope_bias)
        # Positions and velocities are relative to the IMU's, so that they do not depend on its drift.
        zeros = np.zeros((len(samples), 3))
        base_in_imu = body.kinematics(["base"], *joints, reference="imu")[:, 0]
        base = Motion(zeros, imu.rotation, zeros, omega).carry(base_in_imu)
        model = body.centroidal_state(base, *joints)
        # The accelerometer's reading is in the axes at the start of the interval.
        specific_force = rotate(imu.rotation, samples.accelerometer - imu.accelerometer_bias)
        specific_force -= dt[:, None] * np.cross(omega, specific_force)
        imu_rates = rotate_inverse(base.rotation, omega)
        return CentroidalInputs(
            dt=dt,
            encoders_fresh=encoders_fresh,
            imu_position=imu.position,
            imu_velocity=imu.velocity,
            imu_covariance=imu.covariance,
            specific_force=specific_force,
            base_rotation=base.rotation,
            rates=np.hstack([imu_rates, samples.joint_velocities]),
            com=model.com_position,
            com_in_base=rotate_inverse(base.rotation, model.com_position - base.position),
            com_velocity=model.com_velocity,
            angular_momentum=model.angular_momentum,
            lever_arms=rotate(imu.rotation[:, None], sole_position) - model.com_position[:, None],
            sole_rotation=imu.rotation[:, None] @ sole_rotation,
            wrench=wrench,
        )
