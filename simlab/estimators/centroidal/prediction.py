"""The prediction step of `centroidal-kf`, which integrates the measured foot wrenches.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import numpy as np

from simlab.estimators.centroidal.force_detection import (
    external_force_walk,
    external_torque_variance,
)
from simlab.estimators.centroidal.model_errors import (
    LOAD_DISTANCE,
    model_error_covariance,
    offset_in_world,
    trace,
)
from simlab.estimators.centroidal.state import (
    FORCE,
    LINE_BIAS,
    MASS,
    MOMENTUM,
    OFFSET,
    UNKNOWN_VARIANCE,
    VELOCITY,
    CentroidalFilterData,
    CentroidalInputs,
)
from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import add_jacobian_block, add_to_block
from simlab.estimators.ekf.state import FOOT_COUNT
from simlab.lie.fixed import (
    EYE,
    NULL,
    Vec,
    add,
    cross,
    diagonal,
    dot,
    mat,
    mm,
    mmt,
    mscale,
    mv,
    outer,
    scale,
    set_mat,
    set_vec,
    skew,
    sub,
    vec,
)
from simlab.records.motion import GRAVITY
from simlab.support.compiled import inline

# The time for which an external torque is expected to last. White noise with the density
# σ √(this time) stands for a torque of size σ.
TORQUE_DURATION_S = 10.0
# The σ of the error of an interval's mean wrench, as a fraction of its change since the last one.
INTEGRATION_ERROR = 0.25
# This factor converts the variance of the model's velocity to a random walk of the offset.
OFFSET_MOTION_TIME_S = 0.002
_FORCE, _MOMENT, _SPECIFIC_FORCE = range(3)  # the rows of `last_readings`


@inline
def predict(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> None:
    """Integrate the Newton-Euler equations over one interval, and propagate the covariance."""
    mean, kalman, dt = data.mean, data.kalman, inputs.dt[row]
    mass, R = mean[MASS, 0], mat(inputs.base_rotation[row])
    force, moment = mean_ground_wrench(inputs, row)
    # Gravity accelerates the IMU and the centre of mass alike, so it cancels in their difference.
    com_specific_force = scale(1 / mass, add(force, vec(mean[FORCE])))
    acceleration = sub(com_specific_force, vec(inputs.specific_force[row]))
    displacement = add(offset_in_world(data, inputs, row), mv(R, vec(mean[LINE_BIAS])))
    true_moment = sub(moment, cross(displacement, force))
    set_vec(mean[VELOCITY], add(vec(mean[VELOCITY]), scale(dt, acceleration)))
    set_vec(mean[MOMENTUM], add(vec(mean[MOMENTUM]), scale(dt, true_moment)))

    # The Jacobians of the mass and the offset leave out the horizontal force. That force is mostly
    # noise, which also enters the residual, so it would bias the estimates. The offset's height is
    # left out too, because small errors of the wrenches would change it by centimetres.
    by_mass = outer((0.0, 0.0, -GRAVITY * dt / mass), (1.0, 0.0, 0.0))
    by_offset = mm(mm(skew((0.0, 0.0, force[2] * dt)), R), mat(data.horizontal))
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, VELOCITY, VELOCITY, EYE)
    add_jacobian_block(kalman, VELOCITY, FORCE, mscale(dt / mass, EYE))
    add_jacobian_block(kalman, VELOCITY, MASS, by_mass)
    add_jacobian_block(kalman, MOMENTUM, MOMENTUM, EYE)
    add_jacobian_block(kalman, MOMENTUM, OFFSET, by_offset)
    add_jacobian_block(kalman, MOMENTUM, LINE_BIAS, by_offset)
    add_random_walks(data, inputs, row)
    algebra.project_covariance(kalman, 2)
    add_sensor_noise(data, inputs, row, force, moment)
    add_external_torque_noise(data, dt)
    algebra.store_projected_covariance(kalman, 2, VELOCITY, 0)


@inline
def predict_without_wrenches(data: CentroidalFilterData, dt: float) -> None:
    """Forget the velocity and the momentum, so that the next update takes them from kinematics."""
    kalman = data.kalman
    algebra.clear_jacobian(kalman)
    algebra.project_covariance(kalman, 2)
    for block in (VELOCITY, MOMENTUM):
        set_mat(kalman.S[block, block], mscale(UNKNOWN_VARIANCE, EYE))
    algebra.store_projected_covariance(kalman, 2, VELOCITY, 0)
    add_to_block(
        kalman.P[OFFSET, OFFSET], mscale(data.noise.offset_walk * dt, mat(data.horizontal))
    )
    data.last_readings[:] = np.nan


@inline
def mean_ground_wrench(inputs: CentroidalInputs, row: int) -> tuple[Vec, Vec]:
    """Return the feet's total force, and their moment about the model's centre of mass.

    A wrench is a mean over the sample's interval, so it is applied half in the pose at the start of
    the interval and half in the pose at its end.
    """
    total_force, total_moment = NULL, NULL
    for pose in (row - 1, row):
        for foot in range(FOOT_COUNT):
            R = mat(inputs.sole_rotation[pose, foot])
            force = mv(R, vec(inputs.wrench[row, foot, :3]))
            torque = mv(R, vec(inputs.wrench[row, foot, 3:]))
            moment = add(torque, cross(vec(inputs.lever_arms[pose, foot]), force))
            total_force = add(total_force, scale(0.5, force))
            total_moment = add(total_moment, scale(0.5, moment))
    return total_force, total_moment


@inline
def add_random_walks(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> None:
    """Add the process noise of the offset, the line of action's bias and the external force."""
    noise, P, dt = data.noise, data.kalman.P, inputs.dt[row]
    # The offset is not constant if it belongs to a link that moves relative to the base.
    velocity_covariance, _ = model_error_covariance(data, inputs, row)
    velocity_variance = trace(velocity_covariance)
    offset_walk = noise.offset_walk + OFFSET_MOTION_TIME_S * velocity_variance
    add_to_block(P[OFFSET, OFFSET], mscale(offset_walk * dt, mat(data.horizontal)))
    add_to_block(P[LINE_BIAS, LINE_BIAS], mscale(noise.line_bias_walk * dt, EYE))
    add_to_block(P[FORCE, FORCE], mscale(external_force_walk(data) * dt, EYE))


@inline
def add_sensor_noise(
    data: CentroidalFilterData, inputs: CentroidalInputs, row: int, force: Vec, moment: Vec
) -> None:
    """Add the noise of the foot sensors and the accelerometer to the predicted covariance S."""
    noise, S, dt = data.noise, data.kalman.S, inputs.dt[row]
    mass = data.mean[MASS, 0]
    # A reading that is held for several samples repeats its noise, which then averages out less.
    reading_time = max(noise.wrench_period, dt)
    impulse_variance = (noise.force_variance * reading_time + noise.systematic_force_density) * dt
    lever_arm = scale(0.5, add(vec(inputs.lever_arms[row, 0]), vec(inputs.lever_arms[row, 1])))
    lever = skew(lever_arm)
    velocity_variance = impulse_variance / mass**2 + noise.accelerometer_density * dt
    add_to_block(S[VELOCITY, VELOCITY], mscale(velocity_variance, EYE))
    add_to_block(S[MOMENTUM, VELOCITY], mscale(impulse_variance / mass, lever))
    add_to_block(S[MOMENTUM, MOMENTUM], mscale(impulse_variance, mmt(lever, lever)))
    # The two feet are apart, so the difference between their force errors is a further torque.
    half_stance = sub(vec(inputs.lever_arms[row, 0]), lever_arm)
    torque_variance = noise.torque_variance * reading_time * dt
    torque_variance += impulse_variance * dot(half_stance, half_stance)
    add_to_block(S[MOMENTUM, MOMENTUM], mscale(torque_variance, EYE))

    # A signal that changes quickly is integrated less exactly, and is more affected by a time offset.
    readings = (force, moment, vec(inputs.specific_force[row]))
    if not np.isnan(data.last_readings[_FORCE, 0]):
        force_change = scale(1 / mass, sub(force, vec(data.last_readings[_FORCE])))
        moment_change = sub(moment, vec(data.last_readings[_MOMENT]))
        imu_change = sub(readings[_SPECIFIC_FORCE], vec(data.last_readings[_SPECIFIC_FORCE]))
        # A held wrench also describes an earlier time than the sample's interval.
        wrench_weight = (INTEGRATION_ERROR * reading_time) ** 2 + (reading_time - dt) ** 2
        imu_weight = noise.aliasing_hz * dt**3 + noise.time_offset_variance
        add_to_block(
            S[VELOCITY, VELOCITY], mscale(wrench_weight, outer(force_change, force_change))
        )
        add_to_block(S[VELOCITY, VELOCITY], mscale(imu_weight, outer(imu_change, imu_change)))
        add_to_block(
            S[MOMENTUM, MOMENTUM], mscale(wrench_weight, outer(moment_change, moment_change))
        )
    for index, reading in enumerate(readings):
        set_vec(data.last_readings[index], reading)


@inline
def add_external_torque_noise(data: CentroidalFilterData, dt: float) -> None:
    """Treat the external force's torque as noise, so that it is not mistaken for an offset."""
    detected = external_torque_variance(data) * TORQUE_DURATION_S * dt
    # The torque of an undetected force is allowed for only about the vertical axis. About the other
    # axes, it would prevent the filter from estimating the offset.
    lever_arm = LOAD_DISTANCE * data.noise.leg_length
    undetected = lever_arm**2 * data.noise.undetected_force_variance * TORQUE_DURATION_S * dt
    variances = (detected, detected, detected + undetected)
    add_to_block(data.kalman.S[MOMENTUM, MOMENTUM], diagonal(variances))
