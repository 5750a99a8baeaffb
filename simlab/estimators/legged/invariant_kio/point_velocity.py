"""The velocity at which a point of the body appears to move, given the filter's estimate.

The filters that extend `invariant-kio` use it to see that a contact slides.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.ekf.algebra import KalmanWorkspace
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import FOOT_COUNT, GYROSCOPE_BIAS, IMU, VELOCITY, FilterState
from simlab.estimators.legged.invariant_kio.contact_model import ContactModel, low_pass
from simlab.lie.fixed import NULL, Vec, add, cross, mat, mv, set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The squared error of the estimated velocity seldom exceeds this many times its expected value.
VELOCITY_ERROR_FACTOR = 3.0


@inline
def point_velocity(
    state: FilterState, imu_rate: Vec, lever_arm: Vec, relative_velocity: Vec
) -> Vec:
    """Return a point's velocity in the world, from its position and velocity in the IMU's frame."""
    in_imu_axes = add(cross(imu_rate, lever_arm), relative_velocity)
    return add(vec(state.vectors[VELOCITY]), mv(mat(state.rotations[IMU]), in_imu_axes))


@routine
def update_stance_velocities(
    velocities: Array,
    time_constant_s: float,
    contacts: ContactModel,
    state: FilterState,
    inputs: FilterInputs,
    step: int,
) -> None:
    """Add a sample to the low-pass filtered velocity of each foot's contact point, shape (2, 3).

    The velocity of a foot that is not in stance is set to zero.
    """
    dt = inputs.dt[step]
    for foot in range(FOOT_COUNT):
        if state.anchored[foot]:
            velocity = _contact_point_velocity(contacts, state, inputs, step, foot)
            low_pass(velocities[foot], velocity, dt / (time_constant_s + dt))
        else:
            set_vec(velocities[foot], NULL)


@inline
def _contact_point_velocity(
    contacts: ContactModel, state: FilterState, inputs: FilterInputs, step: int, foot: int
) -> Vec:
    """Return the velocity in the world of the point about which a foot rotates (m/s)."""
    imu_rate = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    offset = mv(mat(inputs.sole_rotation[step, foot]), vec(contacts.contact_point[foot]))
    lever_arm = add(vec(inputs.sole_position[step, foot]), offset)
    rolling_velocity = cross(vec(inputs.sole_angular_velocity[step, foot]), offset)
    relative_velocity = add(vec(inputs.sole_velocity[step, foot]), rolling_velocity)
    return point_velocity(state, imu_rate, lever_arm, relative_velocity)


@inline
def velocity_variance(kalman: KalmanWorkspace) -> float:
    """Return the expected squared error of the estimated velocity (m²/s²).

    A right-invariant velocity error excludes what a rotation error does to the velocity. It is
    therefore the error with which the filter sees a still point move.
    """
    block = kalman.P[VELOCITY, VELOCITY]
    return float(block[0, 0] + block[1, 1] + block[2, 2])
