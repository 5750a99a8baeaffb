"""The state of `centroidal-kf`, and the inputs of its compiled loop."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.centroidal.noise_model import NoiseModel, create_noise_model
from simlab.estimators.centroidal.tuning_keys import CentroidalTuning
from simlab.estimators.ekf.algebra import KalmanWorkspace, create_kalman_workspace
from simlab.estimators.interface import Setup
from simlab.support.arrays import Array

# The blocks of three that make up the state and its error:
# - VELOCITY: the velocity of the centre of mass minus that of the IMU, in world axes.
# - MOMENTUM: the angular momentum about the centre of mass, in world axes.
# - FORCE: the external force, in world axes.
# - OFFSET: the true centre of mass minus the model's, in the base's axes.
# - LINE_BIAS: how far sensor biases displace the line of action of the feet's force, in the base's
#   axes. It has the same effect on the measurements as the offset.
# - MASS: the total mass, followed by two unused entries.
VELOCITY, MOMENTUM, FORCE, OFFSET, LINE_BIAS, MASS = range(6)
# This variance of the velocity and the momentum is so large that the next measurement replaces them.
UNKNOWN_VARIANCE = 100.0
# A vertical force that acts from the start cannot be distinguished from a mass, and counts as one.
_INITIAL_VERTICAL_FORCE_STD_N = 0.5


class CentroidalInputs(NamedTuple):
    """The inputs of the loop, with time as the first axis. Vectors are in world axes by default.

    Attributes:
        dt: The length of each sample's interval (s).
        encoders_fresh: Whether the encoders have a new reading.
        imu_position: The IMU's position according to `invariant-kio` (m).
        imu_velocity: The IMU's velocity according to `invariant-kio` (m/s).
        imu_covariance: The right-invariant 9×9 covariance of `invariant-kio`.
        specific_force: The IMU's mean specific force over the interval, without its bias (m/s²).
        base_rotation: The base's rotation in the world.
        rates: The IMU's angular velocity in the base's axes, and then the joint velocities (rad/s).
        com: The model's centre of mass relative to the IMU (m).
        com_in_base: The model's centre of mass in the base's frame (m).
        com_velocity: The velocity of the model's centre of mass minus that of the IMU (m/s).
        angular_momentum: The model's angular momentum (kg·m²/s).
        lever_arms: The position of each sole relative to the model's centre of mass (m).
        sole_rotation: The rotation of each sole in the world.
        wrench: The wrench on each sole in its own frame (N and N·m).
    """

    dt: Array
    encoders_fresh: Array
    imu_position: Array
    imu_velocity: Array
    imu_covariance: Array
    specific_force: Array
    base_rotation: Array
    rates: Array
    com: Array
    com_in_base: Array
    com_velocity: Array
    angular_momentum: Array
    lever_arms: Array
    sole_rotation: Array
    wrench: Array


class ForceMonitor(NamedTuple):
    """The statistics with which a change of the external force is detected.

    Attributes:
        correction_sum: An exponentially weighted sum of the corrections to the force (N), shape (3,).
        variance: The variance that each axis of that sum has if the force does not change, shape (3,).
    """

    correction_sum: Array
    variance: Array


class CentroidalFilterData(NamedTuple):
    """Everything that the filter keeps from one sample to the next.

    Attributes:
        mean: The state, with one row for each block.
        kalman: The covariance of the state's error.
        noise: The noise levels.
        monitor: The detector of changes of the external force.
        standing_com: The model's centre of mass in the base's frame in the standing posture (m).
        horizontal: The projection onto the plane of the base that is horizontal in that posture.
        last_readings: The feet's force and moment and the IMU's specific force in the previous
            interval, shape (3, 3). They are NaN if that interval had no complete wrenches.
    """

    mean: Array
    kalman: KalmanWorkspace
    noise: NoiseModel
    monitor: ForceMonitor
    standing_com: Array
    horizontal: Array
    last_readings: Array


def create_filter_data(setup: Setup) -> CentroidalFilterData:
    """Create the filter's state before the first sample."""
    from scipy.linalg import block_diag

    body = setup.body
    tuning: CentroidalTuning = setup.tuning.centroidal
    noise = create_noise_model(setup)
    mean = np.zeros((MASS + 1, 3))
    mean[MASS, 0] = body.mass

    # The last row of a rotation is the world's vertical in the base's axes.
    vertical = body.standing_rotation[2]
    along_vertical = np.outer(vertical, vertical)
    offset_covariance = tuning.offset_std_m**2 * (np.eye(3) - along_vertical)
    offset_covariance += tuning.height_offset_std_m**2 * along_vertical
    force_variances = [*[noise.external_force_variance] * 2, _INITIAL_VERTICAL_FORCE_STD_N**2]
    covariance = block_diag(
        UNKNOWN_VARIANCE * np.eye(6),
        np.diag(force_variances),
        offset_covariance,
        noise.line_bias_variance * np.eye(3),
        np.diag([(tuning.mass_error * body.mass) ** 2, 0.0, 0.0]),
    )
    return CentroidalFilterData(
        mean,
        create_kalman_workspace(covariance, rows=2),
        noise,
        ForceMonitor(np.zeros(3), np.zeros(3)),
        standing_com=body.centre_of_mass(body.posture[None])[0],
        horizontal=np.eye(3) - along_vertical,
        last_readings=np.full((3, 3), np.nan),
    )
