"""The measurement update of `centroidal-kf`, which uses the model's kinematics.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.centroidal.force_detection import (
    allow_for_force_step,
    monitor_force_correction,
)
from simlab.estimators.centroidal.model_errors import (
    added_mass_fraction,
    model_error_covariance,
    offset_in_world,
    velocity_from_joints,
)
from simlab.estimators.centroidal.prediction import mean_ground_wrench
from simlab.estimators.centroidal.state import (
    LINE_BIAS,
    MASS,
    MOMENTUM,
    OFFSET,
    VELOCITY,
    CentroidalFilterData,
    CentroidalInputs,
)
from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import add_jacobian_block, add_to_block
from simlab.lie.fixed import (
    EYE,
    add,
    cross,
    dot,
    madd,
    mat,
    mm,
    mscale,
    mv,
    outer,
    scale,
    set_vec,
    skew,
    sub,
    vec,
)
from simlab.records.motion import GRAVITY
from simlab.support.compiled import inline, routine

# Lower bounds on the σ of the measured velocity (m/s) and of the angular momentum per mass (m²/s).
MIN_MEASUREMENT_STD = 1e-4
# The model's velocity error changes slowly, so only this fraction of its variance counts as white
# noise. More would hide steps of the external force. The reported covariance includes all of it.
WHITE_NOISE_FRACTION = 0.25
# The gyroscope's noise is that of an average over at least this time.
MIN_INTERVAL_S = 1e-3
# The estimated mass stays above this fraction of the model's, even if the robot starts in a harness.
MIN_MASS_RATIO = 0.5
# At the first sample, the rate of change of the angular momentum is unknown. Divided by the weight,
# it is a distance. Its σ is the first constant at rest, and grows with the speed of the joints.
INITIAL_MOMENT_STD_M = 0.012
INITIAL_MOMENT_STD_M_PER_RADPS = 0.03


@inline
def update(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> None:
    """Update with the velocity and the angular momentum that the kinematics give."""
    mean, kalman = data.mean, data.kalman
    R = mat(inputs.base_rotation[row])
    omega = mv(R, vec(inputs.rates[row, :3]))
    # The offset turns with the base, and the added mass does not take part in the joints' motion.
    velocity = vec(inputs.com_velocity[row])
    velocity = add(velocity, cross(omega, offset_in_world(data, inputs, row)))
    velocity = sub(velocity, scale(added_mass_fraction(data), velocity_from_joints(inputs, row)))
    momentum = vec(inputs.angular_momentum[row])
    # The gyroscope reads the interval's mean, so it is extrapolated to the end of the interval.
    for axis in range(3):
        extrapolation = 0.5 * (inputs.rates[row, axis] - inputs.rates[row - 1, axis])
        per_rate = data.noise.momentum_matrix[axis]
        velocity = add(velocity, scale(extrapolation, mv(R, vec(per_rate[0]))))
        momentum = add(momentum, scale(extrapolation, mv(R, vec(per_rate[1]))))

    algebra.clear_jacobian(kalman)
    for block, measured in ((VELOCITY, velocity), (MOMENTUM, momentum)):
        add_jacobian_block(kalman, block, block, EYE)
        set_vec(kalman.residual[block], sub(measured, vec(mean[block])))
    algebra.project_covariance(kalman, 2)
    add_measurement_noise(data, inputs, row)
    if allow_for_force_step(data, inputs.dt[row]):
        algebra.project_covariance(kalman, 2)
        add_measurement_noise(data, inputs, row)
    correct_state(data, 2)
    mean[MASS, 0] = max(mean[MASS, 0], MIN_MASS_RATIO * data.noise.mass)
    monitor_force_correction(data, inputs.dt[row])


@routine
def add_measurement_noise(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> None:
    """Add the covariance of the kinematic velocity and momentum to the innovation covariance S."""
    noise, S, R = data.noise, data.kalman.S, mat(inputs.base_rotation[row])
    dt = inputs.dt[row]
    of_velocity, of_momentum = model_error_covariance(data, inputs, row)
    floor = MIN_MEASUREMENT_STD**2
    white_part = mscale(WHITE_NOISE_FRACTION, of_velocity)
    add_to_block(S[VELOCITY, VELOCITY], madd(white_part, mscale(floor, EYE)))
    add_to_block(S[MOMENTUM, MOMENTUM], madd(of_momentum, mscale(floor * noise.mass**2, EYE)))
    for i, rate in enumerate(inputs.rates[row]):
        variance = noise.encoder_velocity_variance
        if i < 3:
            # Extrapolating the gyroscope amplifies its noise, and is inexact if the rate changes.
            change = rate - inputs.rates[row - 1, i]
            variance = 2 * noise.gyroscope_density / max(dt, MIN_INTERVAL_S) + change**2
        velocity = mv(R, vec(noise.momentum_matrix[i, 0]))
        momentum = mv(R, vec(noise.momentum_matrix[i, 1]))
        add_to_block(S[VELOCITY, VELOCITY], mscale(variance, outer(velocity, velocity)))
        add_to_block(S[MOMENTUM, VELOCITY], mscale(variance, outer(momentum, velocity)))
        add_to_block(S[MOMENTUM, MOMENTUM], mscale(variance, outer(momentum, momentum)))


@inline
def initialise_offset(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> None:
    """Update the offset at the first sample, assuming that the angular momentum is roughly constant.

    The feet's force then passes through the true centre of mass.
    """
    kalman, noise = data.kalman, data.noise
    force, moment = mean_ground_wrench(inputs, row)
    R = mat(inputs.base_rotation[row])
    by_offset = mm(mm(skew((0.0, 0.0, -force[2])), R), mat(data.horizontal))
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, OFFSET, by_offset)
    add_jacobian_block(kalman, 0, LINE_BIAS, by_offset)
    set_vec(kalman.residual[0], (moment[0], moment[1], 0.0))
    algebra.project_covariance(kalman, 1)
    distance_variance = INITIAL_MOMENT_STD_M**2
    for rate in inputs.rates[row]:
        distance_variance += (INITIAL_MOMENT_STD_M_PER_RADPS * rate) ** 2
    lever_arm = vec(inputs.lever_arms[row, 0])
    variance = distance_variance * (noise.mass * GRAVITY) ** 2
    variance += noise.torque_variance + noise.force_variance * dot(lever_arm, lever_arm)
    add_to_block(kalman.S[0, 0], mscale(variance, EYE))
    correct_state(data, 1)


@routine
def correct_state(data: CentroidalFilterData, rows: int) -> None:
    """Apply the measurement in the Kalman workspace, which has `rows` blocks, to the state."""
    algebra.whiten_innovation(data.kalman, rows)
    algebra.kalman_update(data.kalman, rows)
    for block, mean in enumerate(data.mean):
        set_vec(mean, add(vec(mean), vec(data.kalman.correction[block])))
