"""How `centroidal-kf` allows for the errors of the model's mass distribution.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.centroidal.state import MASS, OFFSET, CentroidalFilterData, CentroidalInputs
from simlab.lie.fixed import (
    EYE,
    ZERO,
    Mat,
    Vec,
    cross,
    dot,
    madd,
    mat,
    mm,
    mmt,
    mscale,
    mv,
    outer,
    scale,
    sub,
    vec,
)
from simlab.support.compiled import inline, routine

# The σ of the distance between the centre of mass and an unknown load, in leg lengths.
LOAD_DISTANCE = 0.4
# The mean square angular velocity of a link relative to the base, as a fraction of the sum of the
# squared joint velocities.
JOINT_RATE_FRACTION = 0.15


@inline
def transform_covariance(T: Mat, covariance: Mat) -> Mat:
    """Return T P Tᵀ for the covariance P."""
    return mmt(mm(T, covariance), T)


@inline
def trace(m: Mat) -> float:
    """Return the sum of a matrix's diagonal."""
    return m[0] + m[4] + m[8]


@inline
def added_mass_fraction(data: CentroidalFilterData) -> float:
    """Return the fraction of the estimated total mass that the model lacks."""
    return float(1 - data.noise.mass / data.mean[MASS, 0])


@routine
def offset_in_world(data: CentroidalFilterData, inputs: CentroidalInputs, row: int) -> Vec:
    """Return the true centre of mass minus the model's, in world axes.

    The mass that the model lacks is taken to be fixed to the base. It therefore does not follow when
    the joints move the model's centre of mass.
    """
    displacement = sub(vec(inputs.com_in_base[row]), vec(data.standing_com))
    in_base = sub(vec(data.mean[OFFSET]), scale(added_mass_fraction(data), displacement))
    return mv(mat(inputs.base_rotation[row]), in_base)


@inline
def velocity_from_joints(inputs: CentroidalInputs, row: int) -> Vec:
    """Return the velocity of the model's centre of mass that is due to the joints, in world axes."""
    omega = mv(mat(inputs.base_rotation[row]), vec(inputs.rates[row]))
    return sub(vec(inputs.com_velocity[row]), cross(omega, vec(inputs.com[row])))


@routine
def model_error_covariance(
    data: CentroidalFilterData, inputs: CentroidalInputs, row: int
) -> tuple[Mat, Mat]:
    """Return the covariances that wrong inertias give to the model's velocity and momentum.

    The contribution of each joint, and of each axis of the IMU, has an independent relative error.
    """
    of_velocity, of_momentum = ZERO, ZERO
    for i, rate in enumerate(inputs.rates[row]):
        velocity = scale(rate, vec(data.noise.momentum_matrix[i, 0]))
        momentum = scale(rate, vec(data.noise.momentum_matrix[i, 1]))
        of_velocity = madd(of_velocity, outer(velocity, velocity))
        of_momentum = madd(of_momentum, outer(momentum, momentum))
    R = mat(inputs.base_rotation[row])
    variance = data.noise.inertia_variance
    of_velocity = mscale(variance, transform_covariance(R, of_velocity))
    of_momentum = mscale(variance, transform_covariance(R, of_momentum))
    # The offset d may belong to any link. If that link turns at ω and moves at w relative to the
    # centre of mass, the errors of the velocity and the momentum are ω × d and m d × w.
    offset, P = vec(data.mean[OFFSET]), data.kalman.P[OFFSET, OFFSET]
    offset_squared = dot(offset, offset) + trace(mat(P)) / 3
    imu_rates = vec(inputs.rates[row])
    joint_rate_squared = 0.0
    for rate in inputs.rates[row, 3:]:
        joint_rate_squared += JOINT_RATE_FRACTION * rate**2
    rate_squared = dot(imu_rates, imu_rates) + joint_rate_squared
    by_joints = velocity_from_joints(inputs, row)
    speed_squared = (LOAD_DISTANCE * data.noise.leg_length) ** 2 * rate_squared
    speed_squared += dot(by_joints, by_joints)
    of_velocity = madd(of_velocity, mscale(offset_squared * joint_rate_squared, EYE))
    of_momentum = madd(
        of_momentum, mscale(data.noise.mass**2 * offset_squared * speed_squared, EYE)
    )
    return of_velocity, of_momentum
