"""The noise levels of `centroidal-kf`, computed from the tuning and the size of the body."""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.centroidal.tuning_keys import CentroidalTuning
from simlab.estimators.ekf.state import FOOT_COUNT
from simlab.estimators.interface import Setup
from simlab.records.motion import Motion
from simlab.support.arrays import Array, as_float_array, transposed

# Three joints of a leg contribute to a sole's pitch, and fewer to its roll and yaw.
_JOINTS_PER_SOLE_ANGLE = 3
# The systematic errors of the wrenches change with the stance foot, which takes about this long.
_WRENCH_ERROR_TIME_S = 0.1
# The bias of the force's line of action drifts by its own σ in this time.
_BIAS_TIME_S = 10.0
# Sampling and the measurement of velocity delay the estimate of the force by about this much.
_MIN_FORCE_LAG_S = 0.02


class NoiseModel(NamedTuple):
    """The constants from which the filter computes its covariances. All are in SI units.

    Attributes:
        mass: The model's mass.
        leg_length: The model's leg length, which sets the scale of unknown lever arms.
        momentum_matrix: The centroidal momentum matrix of `compute_momentum_matrix`.
        encoder_covariance: The covariance that encoder noise gives to the centre of mass, in the
            base's axes.
        encoder_velocity_variance: The variance of a measured joint velocity.
        gyroscope_density: The squared density of the gyroscope's noise.
        accelerometer_density: The squared density of the accelerometer's noise.
        aliasing_hz: The tuning's `imu.aliasing_hz`.
        time_offset_variance: The variance of the time offset between the IMU and the other sensors.
        wrench_period: The time for which a foot sensor's reading is held, or 0 if it is unknown.
        force_variance: The variance per reading of the feet's total force.
        torque_variance: The variance per reading of the feet's total torque.
        systematic_force_density: The squared density of the noise that represents the changing part
            of the systematic error of the feet's total force.
        force_bias_variance: The variance of the part of the estimated external force that is due to
            biases of the foot sensors and the accelerometer.
        line_bias_variance: The prior variance of the bias of the line of action of the feet's force.
        line_bias_walk: The squared density of the random walk of that bias.
        offset_walk: The square of the tuning key of that name.
        external_force_walk: The square of the tuning key of that name.
        inertia_variance: The square of the tuning's `inertia_error`.
        undetected_force_variance: The variance of a change of the external force that is too recent
            to have been estimated.
        external_force_variance: The prior variance of the external force.
    """

    mass: float
    leg_length: float
    momentum_matrix: Array
    encoder_covariance: Array
    encoder_velocity_variance: float
    gyroscope_density: float
    accelerometer_density: float
    aliasing_hz: float
    time_offset_variance: float
    wrench_period: float
    force_variance: float
    torque_variance: float
    systematic_force_density: float
    force_bias_variance: float
    line_bias_variance: float
    line_bias_walk: float
    offset_walk: float
    external_force_walk: float
    inertia_variance: float
    undetected_force_variance: float
    external_force_variance: float


def create_noise_model(setup: Setup) -> NoiseModel:
    """Compute the filter's noise levels for a body, its sensors and a tuning."""
    body, noise = setup.body, setup.tuning.noise
    tuning: CentroidalTuning = setup.tuning.centroidal
    momentum_matrix = compute_momentum_matrix(body)
    com_jacobian = momentum_matrix[3:, 0].T
    # Encoder noise turns and displaces the soles, and with them the force that they measure.
    misdirected_force = body.weight * noise.encoder * np.sqrt(_JOINTS_PER_SOLE_ANGLE)
    misplaced_torque = body.weight * noise.encoder * body.leg_length
    systematic_force = tuning.wrench_error * body.weight
    accelerometer_bias = body.mass * setup.tuning.prior.accelerometer_bias
    line_bias_variance = _line_bias_variance(setup)
    feet = setup.sensors.streams.get("feet") if setup.sensors else None
    wrench_period = 1 / feet.rate_hz if feet else 0.0
    force_variance = FOOT_COUNT * tuning.force_noise**2 + misdirected_force**2
    # A Kalman filter follows a random walk with the time constant (noise density) / (walk density).
    force_density = force_variance * wrench_period + (body.mass * noise.accelerometer) ** 2
    force_lag_s = np.sqrt(force_density) / tuning.external_force_walk + _MIN_FORCE_LAG_S
    return NoiseModel(
        mass=float(body.mass),
        leg_length=body.leg_length,
        momentum_matrix=momentum_matrix,
        encoder_covariance=noise.encoder**2 * com_jacobian @ com_jacobian.T,
        encoder_velocity_variance=float(noise.encoder_velocity**2),
        gyroscope_density=float(noise.gyroscope**2),
        accelerometer_density=float(noise.accelerometer**2),
        aliasing_hz=float(setup.tuning.imu.aliasing_hz),
        time_offset_variance=float(setup.tuning.imu.time_offset_std_s**2),
        wrench_period=wrench_period,
        force_variance=float(force_variance),
        torque_variance=float(FOOT_COUNT * tuning.torque_noise**2 + misplaced_torque**2),
        systematic_force_density=float(systematic_force**2 * _WRENCH_ERROR_TIME_S),
        force_bias_variance=float(_foot_force_bias_variance(setup) + accelerometer_bias**2),
        line_bias_variance=line_bias_variance,
        line_bias_walk=line_bias_variance / _BIAS_TIME_S,
        offset_walk=float(tuning.offset_walk**2),
        external_force_walk=float(tuning.external_force_walk**2),
        inertia_variance=float(tuning.inertia_error**2),
        undetected_force_variance=float((tuning.external_force_rate * force_lag_s) ** 2),
        external_force_variance=float((tuning.external_force_std * body.weight) ** 2),
    )


def _line_bias_variance(setup: Setup) -> float:
    """Return the variance by which biases displace the feet's force at the centre of mass (m²)."""
    body = setup.body
    tuning: CentroidalTuning = setup.tuning.centroidal
    com = body.centre_of_mass(body.posture[None])[0]
    sole = body.kinematics(["left_sole"], body.posture[None]).position[0, 0]
    lever_arm_squared = float(np.sum((com - sole) ** 2))
    moment_variance = lever_arm_squared * _foot_force_bias_variance(setup)
    moment_variance += FOOT_COUNT * tuning.torque_bias**2
    return moment_variance / body.weight**2


def _foot_force_bias_variance(setup: Setup) -> float:
    """Return the variance of the bias of the feet's total force along each axis (N²)."""
    tuning: CentroidalTuning = setup.tuning.centroidal
    return FOOT_COUNT * tuning.force_bias**2 + (tuning.wrench_error * setup.body.weight) ** 2


def compute_momentum_matrix(body: Body) -> Array:
    """Return the centroidal momentum matrix in the standing posture, shape (3 + joint, 2, 3).

    The first axis runs over the IMU's three angular velocities and then the joint velocities.
    `[i, 0]` is the velocity of the centre of mass relative to the IMU for a unit value of velocity i,
    and `[i, 1]` is the angular momentum. All vectors are in the base's axes.
    """
    count = 3 + len(body.joints)
    unit_velocities = np.eye(count)
    imu_rates, joint_velocities = unit_velocities[:, :3], unit_velocities[:, 3:]
    positions = np.tile(body.posture, (count, 1))
    base_in_imu = body.kinematics(["base"], positions, joint_velocities, reference="imu")[:, 0]
    zeros = np.zeros((count, 3))
    base = Motion(zeros, transposed(base_in_imu.rotation), zeros, imu_rates).carry(base_in_imu)
    state = body.centroidal_state(base, positions, joint_velocities)
    return as_float_array(np.stack([state.com_velocity, state.angular_momentum], axis=1))
