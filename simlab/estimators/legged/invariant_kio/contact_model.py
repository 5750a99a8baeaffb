"""The contact model of `invariant-kio`: contact process noise and contact compliance.

A stance foot is not assumed to be still. It may rotate about its contact point, by as much as the
sensors show it to rotate, and it sinks into the ground in proportion to its load. All vectors here
are in the sole's axes. CoP stands for the centre of pressure.

The compliance is the depth (m) to which a sole sinks under the body's full weight. The filter
estimates it and the time offset between the IMU and the encoders. `J_compliance` and `J_time_offset`
are the Jacobians of a sole's measured pose with respect to these two parameters. The process noise W
is the covariance of a stance sole's motion over one sample.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    FOOT_COUNT,
    GYROSCOPE_BIAS,
    IMU,
    VELOCITY,
    FilterState,
)
from simlab.estimators.interface import Setup
from simlab.estimators.legged.invariant_kio.tuning_keys import StanceTuning
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    Vec,
    add,
    cross,
    diagonal,
    dot,
    madd,
    mat,
    mm,
    mtv,
    norm,
    scale,
    set_vec,
    sub,
    transpose,
    vec,
)
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The normalised CoP is 0 at the sole's centre and ±1 at its edges. Beyond this, the sole may tip.
TIPPING_COP = 0.5
# A normalised CoP within this of the centre was assumed by the contact detector, not measured.
CENTRAL_COP = 1e-6
# Below this load, in body weights, a wrench has no meaningful CoP.
MIN_LOAD = 1e-3
# The time in which critically damped ground with a compliance of 1 mm follows its load.
LOAD_SMOOTHING_S = 0.02
# The time constant of the low-pass filter on a foot's angular velocity.
RATE_SMOOTHING_S = 0.01
# The squared angular velocity of a still foot seldom exceeds this many times its noise variance.
RATE_NOISE_FACTOR = 3.0
# The rows of a twist.
LINEAR, ANGULAR = range(2)


class ContactParameters(NamedTuple):
    """The tuning's values for the contact model.

    Attributes:
        stance_linear: The tuning's `noise.stance_linear`.
        stance_angular: The tuning's `noise.stance_angular`.
        swing_angular: The tuning's `noise.swing_angular`.
        velocity_noise_ratio: `noise.encoder_velocity` divided by `noise.encoder` (1/s).
        turn: The tuning's `stance.turn`. The remaining fields are also keys of `[stance]`.
    """

    stance_linear: float
    stance_angular: float
    swing_angular: float
    velocity_noise_ratio: float
    turn: float
    pivot_m: float
    creep: float
    landing: float
    settling_s: float
    flatness_m: float


class ContactModel(NamedTuple):
    """The parameters, the geometry and the memory of the contact model.

    The first axis of every array is the foot. A twist has shape (2, 3): linear, then angular.

    Attributes:
        parameters: The tuning's values.
        weight: The body's weight (N).
        centre: The centre of each sole (m).
        half_size: Half of each sole's extent along each axis (m).
        radius: The radius of a ball foot (m), or 0 for a flat sole.
        always_rolls: Whether the leg has no ankle roll joint, so that its sole rolls onto an edge.
        sole_rotation_var: The variance of a sole's measured rotation beyond encoder noise (rad²).
        contact_point: The point about which the sole rotates (m).
        filtered_rate: The sole's low-pass filtered angular velocity (rad/s).
        touchdown_speed: The contact point's speed at touchdown (m/s), which then decays.
        filtered_deflection: The sole's low-pass filtered sinking (m/m), roll and pitch (rad/m) per
            metre of compliance. It is NaN before the first sample.
        J_time_offset: The twist that corrects the sole's measured pose, per second of time offset.
            It is the twist that the IMU's motion alone would give the sole.
        J_compliance: The twist that lifts the sole out of the ground, per metre of compliance.
    """

    parameters: ContactParameters
    weight: float
    centre: Array
    half_size: Array
    radius: Array
    always_rolls: Array
    sole_rotation_var: float
    contact_point: Array
    filtered_rate: Array
    touchdown_speed: Array
    filtered_deflection: Array
    J_time_offset: Array
    J_compliance: Array


def create_contact_model(setup: Setup) -> ContactModel:
    """Create the contact model from the body's soles and the tuning."""
    body = setup.body
    noise = setup.tuning.noise
    stance: StanceTuning = setup.tuning.stance
    velocity_noise_ratio = noise.encoder_velocity / noise.encoder if noise.encoder else 0.0
    values = [noise.stance_linear, noise.stance_angular, noise.swing_angular, velocity_noise_ratio]
    # The remaining parameters have the same names as their keys in `[stance]`.
    values += [getattr(stance, key) for key in ContactParameters._fields[len(values) :]]
    return ContactModel(
        ContactParameters._make(map(float, values)),
        body.weight,
        centre=body.sole_vertices.mean(axis=1),
        half_size=np.ptp(body.sole_vertices, axis=1) / 2,
        radius=body.sole_radii,
        always_rolls=body.rolling_soles,
        sole_rotation_var=noise.sole_rotation**2,
        contact_point=body.sole_vertices.mean(axis=1),
        filtered_rate=np.zeros((FOOT_COUNT, 3)),
        touchdown_speed=np.zeros(FOOT_COUNT),
        filtered_deflection=np.full((FOOT_COUNT, 3), np.nan),
        J_time_offset=np.zeros((FOOT_COUNT, 2, 3)),
        J_compliance=np.zeros((FOOT_COUNT, 2, 3)),
    )


@routine
def update_contact_model(
    contacts: ContactModel,
    foot: int,
    state: FilterState,
    inputs: FilterInputs,
    step: int,
    period: float,
) -> PoseNoise:
    """Update one foot's model with a sample, and return its contact process noise W.

    Call it for every sample, also while the foot is in swing. `period` is the IMU's usual sampling
    period (s). W is the covariance of the sole's motion over this sample, in the sole's axes.
    """
    # The last row of the sole's rotation in the world is the vertical in the sole's axes.
    vertical = mm(mat(state.rotations[IMU]), mat(inputs.sole_rotation[step, foot]))[6:]
    if state.anchored[foot]:
        # Use the vertical midway through the sample. Otherwise the tilt's noise would accumulate.
        vertical = scale(0.5, add(vertical, vec(state.rotations[FIRST_ANCHOR + foot, 2])))
    wrench = inputs.wrench[step, foot]
    may_pitch, may_roll = _update_contact_point(contacts, foot, wrench, vertical, inputs.dt[step])
    _update_foot_motion(contacts, foot, state, inputs, step)
    return _contact_process_noise(contacts, foot, inputs, step, period, may_pitch, may_roll)


@inline
def _update_contact_point(
    contacts: ContactModel, foot: int, wrench: Array, vertical: Vec, dt: float
) -> tuple[bool, bool]:
    """Update the point about which a sole rotates, and the sole's deflection under its load.

    `wrench` is the force and the torque on the sole, and `vertical` is the world's up direction. The
    results go to `contacts.contact_point` and `contacts.J_compliance`.

    Returns:
        Whether the sole may tip in pitch, and whether it may tip in roll.
    """
    normal_force, torque_x, torque_y = wrench[2], wrench[3], wrench[4]
    force = max(normal_force, MIN_LOAD * contacts.weight)
    # The CoP is at (−τ_y / f_z, τ_x / f_z). The sole's x axis has the index 0, and its y axis 1.
    x, slope_x, may_pitch = _locate_contact(contacts, foot, 0, -torque_y / force, vertical[0])
    y, slope_y, may_roll = _locate_contact(contacts, foot, 1, torque_x / force, vertical[1])
    radius = contacts.radius[foot]
    # A ball foot touches the ground one radius below its centre, which is at (x, y, radius).
    set_vec(contacts.contact_point[foot], sub((x, y, radius), scale(radius, vertical)))

    load = normal_force / contacts.weight
    # Per metre of compliance, the sole's centre sinks by `load`, and the sole tilts towards the
    # CoP. These are the rise, the roll and the pitch that undo this.
    deflection = (load, load * slope_y, -load * slope_x)
    filtered_deflection = contacts.filtered_deflection[foot]
    if np.isnan(filtered_deflection[0]):
        set_vec(filtered_deflection, deflection)
    low_pass(filtered_deflection, deflection, dt / (LOAD_SMOOTHING_S + dt))
    depth, roll, pitch = vec(filtered_deflection)
    tilt = (roll, pitch, 0.0)
    # The sole tilts about its centre, which moves its origin by centre × tilt.
    rise = add(scale(depth, vertical), cross(vec(contacts.centre[foot]), tilt))
    set_vec(contacts.J_compliance[foot, LINEAR], rise)
    set_vec(contacts.J_compliance[foot, ANGULAR], tilt)
    return may_pitch, may_roll or contacts.always_rolls[foot]


@inline
def _locate_contact(
    contacts: ContactModel, foot: int, axis: int, cop: float, vertical: float
) -> tuple[float, float, bool]:
    """Locate the contact point along the sole's x or y axis.

    A rigid sole can only rotate about an edge. The CoP shows which edge that is. If no CoP was
    measured, the lower edge is used, which follows from this axis's component of the vertical.

    Returns:
        The contact point's coordinate (m), the sole's slope per metre that its centre sinks (1/m),
        and whether the sole may tip along this axis.
    """
    centre = contacts.centre[foot, axis]
    half_size = contacts.half_size[foot, axis]
    if not half_size:  # A point or a line foot has no extent along this axis, and tips freely.
        return centre, 0.0, True
    normalised_cop = _clip_to_unit((cop - centre) / half_size)
    if abs(normalised_cop) > CENTRAL_COP:
        # The contact point reaches the edge when the CoP reaches TIPPING_COP.
        edge_fraction = normalised_cop / TIPPING_COP
    else:
        # The numerator is how far the edge on the positive side is below the sole's centre.
        edge_fraction = -vertical * half_size / contacts.parameters.flatness_m
    coordinate = centre + half_size * _clip_to_unit(edge_fraction)
    return coordinate, normalised_cop / half_size, abs(normalised_cop) > TIPPING_COP


@inline
def _update_foot_motion(
    contacts: ContactModel, foot: int, state: FilterState, inputs: FilterInputs, step: int
) -> None:
    """Update the three quantities of the contact model that depend on how a foot moves.

    - `J_time_offset` is the twist that the sole would have if it were rigidly attached to the IMU.
    - `filtered_rate` is the sole's low-pass filtered angular velocity relative to the world.
    - `touchdown_speed` is the recent peak speed of the contact point in swing. It decays in stance.
    """
    dt = inputs.dt[step]
    sole_rotation = mat(inputs.sole_rotation[step, foot])
    omega = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    imu_velocity = mtv(mat(state.rotations[IMU]), vec(state.vectors[VELOCITY]))
    lever_velocity = cross(omega, vec(inputs.sole_position[step, foot]))
    rigid_velocity = mtv(sole_rotation, add(imu_velocity, lever_velocity))
    set_vec(contacts.J_time_offset[foot, LINEAR], rigid_velocity)
    set_vec(contacts.J_time_offset[foot, ANGULAR], mtv(sole_rotation, omega))

    rate = mtv(sole_rotation, add(omega, vec(inputs.sole_angular_velocity[step, foot])))
    low_pass(contacts.filtered_rate[foot], rate, dt / (RATE_SMOOTHING_S + dt))
    # The speed always decays, and in swing it is raised to the contact point's current speed.
    contacts.touchdown_speed[foot] *= math.exp(-dt / contacts.parameters.settling_s)
    if not state.anchored[foot]:
        velocity = add(rigid_velocity, mtv(sole_rotation, vec(inputs.sole_velocity[step, foot])))
        speed = norm(add(velocity, cross(rate, vec(contacts.contact_point[foot]))))
        contacts.touchdown_speed[foot] = max(contacts.touchdown_speed[foot], speed)


@inline
def _contact_process_noise(
    contacts: ContactModel,
    foot: int,
    inputs: FilterInputs,
    step: int,
    period: float,
    may_pitch: bool,
    may_roll: bool,
) -> PoseNoise:
    """Return W, the covariance of a stance sole's motion over one sample, as three 3×3 blocks.

    The noise grows with the foot's measured angular velocity, its speed at touchdown and its speed
    relative to the IMU. It is much larger about an axis that the sole may tip about. It is diagonal at
    the contact point, and is then transformed to the sole's origin. `period` is the IMU's usual
    sampling period (s).
    """
    parameters = contacts.parameters
    # First find how much of the measured angular velocity is only encoder noise. Joint velocity
    # noise reaches the sole through the same Jacobian as joint position noise, so its variance is
    # the encoders' part of the sole's rotation variance, scaled by the ratio of the two noises.
    rate_variance = 0.0
    # Each foot has six rows in the covariance, of which the last three are its rotation.
    for i in range(6 * foot + 3, 6 * foot + 6):
        rate_variance += max(inputs.sole_covariance[step, i, i] - contacts.sole_rotation_var, 0.0)
    # The last factor is the fraction of white noise's variance that passes the low-pass filter.
    rate_variance *= parameters.velocity_noise_ratio**2 * period / (2 * RATE_SMOOTHING_S + period)
    rate = vec(contacts.filtered_rate[foot])
    excess_rate_sq = max(dot(rate, rate) - RATE_NOISE_FACTOR * rate_variance, 0.0)

    # These squared noise densities apply about an axis that the ground constrains, and about one
    # that the sole may tip about. Yaw is free only if both roll and pitch are.
    constrained_density_sq = parameters.stance_angular**2 + parameters.turn**2 * excess_rate_sq
    free_density_sq = constrained_density_sq + parameters.swing_angular**2
    angular_densities_sq = (
        free_density_sq if may_roll else constrained_density_sq,
        free_density_sq if may_pitch else constrained_density_sq,
        free_density_sq if may_roll and may_pitch else constrained_density_sq,
    )
    relative_velocity = vec(inputs.sole_velocity[step, foot])
    landing = (parameters.landing * contacts.touchdown_speed[foot]) ** 2
    creep = parameters.creep**2 * dot(relative_velocity, relative_velocity)
    linear_density_sq = parameters.stance_linear**2 + parameters.pivot_m**2 * excess_rate_sq
    linear_density_sq += landing + creep

    dt = inputs.dt[step]
    contact_point = vec(contacts.contact_point[foot])
    rotation_block = diagonal(scale(dt, angular_densities_sq))
    # A rotation φ about the contact point c moves the sole's origin by S(c) φ.
    mixed_block = transpose(so3.skew_times(contact_point, rotation_block))
    variance = dt * linear_density_sq
    position_block = diagonal((variance, variance, variance))
    position_block = madd(position_block, so3.skew_times(contact_point, mixed_block))
    return position_block, mixed_block, rotation_block


@inline
def _clip_to_unit(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@inline
def low_pass(filtered: Array, value: Vec, gain: float) -> None:
    """Move the output of a first-order low-pass filter towards `value` by the fraction `gain`."""
    set_vec(filtered, add(vec(filtered), scale(gain, sub(value, vec(filtered)))))
