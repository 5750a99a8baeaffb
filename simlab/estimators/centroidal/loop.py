"""The compiled loop of `centroidal-kf`, and its output. docs/centroidal.md has the equations.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.centroidal.force_detection import (
    external_torque_variance,
    undetected_momentum_covariance,
)
from simlab.estimators.centroidal.model_errors import (
    LOAD_DISTANCE,
    added_mass_fraction,
    model_error_covariance,
    offset_in_world,
    transform_covariance,
)
from simlab.estimators.centroidal.prediction import predict, predict_without_wrenches
from simlab.estimators.centroidal.state import (
    FORCE,
    MASS,
    MOMENTUM,
    OFFSET,
    VELOCITY,
    CentroidalFilterData,
    CentroidalInputs,
)
from simlab.estimators.centroidal.update import initialise_offset, update
from simlab.lie.fixed import (
    EYE,
    NULL,
    Mat,
    Vec,
    add,
    diagonal,
    madd,
    mat,
    mm,
    mscale,
    mv,
    scale,
    set_mat,
    set_vec,
    skew,
    transpose,
    vec,
)
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel, routine


@kernel
def run_filter(
    data: CentroidalFilterData,
    inputs: CentroidalInputs,
    is_first_batch: bool,
    means: Array,
    covariances: Array,
) -> None:
    """Process the samples from row 1 of `inputs` on. Row 0 is the sample that precedes them.

    The estimates go to `means`, shape (4, time, 3), and `covariances`, shape (4, time, 3, 3). Their
    first axis is in the order of `CENTROIDAL_QUANTITIES`.
    """
    for row in range(1, len(inputs.dt)):
        is_first = is_first_batch and row == 1
        has_wrenches = has_complete_wrenches(inputs.wrench[row])
        if inputs.dt[row] > 0 and not is_first:
            if has_wrenches:
                predict(data, inputs, row)
            else:
                predict_without_wrenches(data, inputs.dt[row])
        if inputs.encoders_fresh[row] or is_first or not has_wrenches:
            update(data, inputs, row)
        if is_first and has_wrenches:
            initialise_offset(data, inputs, row)
        write_estimate(data, inputs, row, has_wrenches, means[:, row - 1], covariances[:, row - 1])


@inline
def has_complete_wrenches(wrench: Array) -> bool:
    """Return whether the two wrenches, shape (2, 6), are measurements of all six components.

    If only normal forces or contact states are known, the tangential forces are exactly zero.
    """
    return bool(wrench[0, 0] != 0 or wrench[0, 1] != 0 or wrench[1, 0] != 0 or wrench[1, 1] != 0)


@routine
def covariance_from_imu(imu_covariance: Array, block: int, vector: Vec) -> Mat:
    """Return the covariance that the IMU's error gives to a position or velocity in the world.

    For the right-invariant error ξ, the vector's error is ξ[block] + φ × vector, where φ is the
    rotation's error. `block` is the first row of the position (0) or of the velocity (6) in ξ.
    """
    J = skew(scale(-1.0, vector))
    cross_term = mm(J, mat(imu_covariance[3:, block:]))
    covariance = madd(mat(imu_covariance[block:, block:]), madd(cross_term, transpose(cross_term)))
    return madd(covariance, transform_covariance(J, mat(imu_covariance[3:, 3:])))


@inline
def write_estimate(
    data: CentroidalFilterData,
    inputs: CentroidalInputs,
    row: int,
    has_wrenches: bool,
    means: Array,
    covariances: Array,
) -> None:
    """Write the four quantities in the world, and add the errors that the state does not model."""
    mean, P, noise = data.mean, data.kalman.P, data.noise
    R, imu_covariance = mat(inputs.base_rotation[row]), inputs.imu_covariance[row]
    rotation_covariance = mat(imu_covariance[3:, 3:])
    velocity_model_error, momentum_model_error = model_error_covariance(data, inputs, row)

    relative_position = add(vec(inputs.com[row]), offset_in_world(data, inputs, row))
    position = add(vec(inputs.imu_position[row]), relative_position)
    offset_covariance = transform_covariance(R, mat(P[OFFSET, OFFSET]))
    # An added mass also changes the height, by an amount that the wrenches do not reveal.
    height_variance = (added_mass_fraction(data) * LOAD_DISTANCE * noise.leg_length) ** 2
    # Some of an external torque may have been taken for an offset before the force was detected.
    horizontal_variance = external_torque_variance(data) / (mean[MASS, 0] * GRAVITY) ** 2
    covariance = diagonal((horizontal_variance, horizontal_variance, height_variance))
    covariance = madd(covariance, offset_covariance)
    covariance = madd(covariance, transform_covariance(R, mat(noise.encoder_covariance)))
    set_vec(means[0], position)
    set_mat(covariances[0], madd(covariance, covariance_from_imu(imu_covariance, 0, position)))

    velocity = add(vec(inputs.imu_velocity[row]), vec(mean[VELOCITY]))
    omega = mv(R, vec(inputs.rates[row, :3]))
    covariance = madd(mat(P[VELOCITY, VELOCITY]), velocity_model_error)
    covariance = madd(covariance, transform_covariance(skew(omega), offset_covariance))
    set_vec(means[1], velocity)
    set_mat(covariances[1], madd(covariance, covariance_from_imu(imu_covariance, 6, velocity)))

    momentum = vec(mean[MOMENTUM])
    covariance = madd(mat(P[MOMENTUM, MOMENTUM]), momentum_model_error)
    if has_wrenches:
        covariance = madd(covariance, undetected_momentum_covariance(data, inputs.dt[row]))
    set_vec(means[2], momentum)
    from_imu = transform_covariance(skew(momentum), rotation_covariance)
    set_mat(covariances[2], madd(covariance, from_imu))

    force, covariance = NULL, mscale(noise.external_force_variance, EYE)
    if has_wrenches:
        force = vec(mean[FORCE])
        variance = noise.force_bias_variance + noise.undetected_force_variance
        covariance = madd(mat(P[FORCE, FORCE]), mscale(variance, EYE))
        covariance = madd(covariance, transform_covariance(skew(force), rotation_covariance))
    set_vec(means[3], force)
    set_mat(covariances[3], covariance)
