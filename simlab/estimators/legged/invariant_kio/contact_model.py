"""The contact model of `invariant-kio`: contact process noise and contact compliance.

A stance foot is not assumed to be still. It may rotate about its contact point, by as much as the
sensors show it to rotate, and it sinks into the ground in proportion to its load. All vectors here
are in the sole's axes. CoP stands for the centre of pressure.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import FOOT_COUNT, GYROSCOPE_BIAS, VELOCITY, FilterState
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
        filtered_load: The low-pass filtered load in body weights, followed by the sole's roll and
            pitch per metre of compliance (rad/m). It is NaN before the first sample.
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
    filtered_load: Array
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
        filtered_load=np.full((FOOT_COUNT, 3), np.nan),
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
    vertical = mm(mat(state.rotations[0]), mat(inputs.sole_rotation[step, foot]))[6:]
    if state.anchored[foot]:
        # Use the vertical midway through the sample. Otherwise the tilt's noise would accumulate.
        vertical = scale(0.5, add(vertical, vec(state.rotations[foot + 1, 2])))
    wrench = inputs.wrench[step, foot]
    may_pitch, may_roll = _update_contact_point(contacts, foot, wrench, vertical, inputs.dt[step])
    _update_foot_motion(contacts, foot, state, inputs, step)
    return _contact_process_noise(contacts, foot, inputs, step, period, may_pitch, may_roll)


@inline
def _update_contact_point(
    contacts: ContactModel, foot: int, wrench: Array, vertical: Vec, dt: float
) -> tuple[bool, bool]:
    """Update `contact_point` and `J_compliance`. Return whether the sole may pitch and may roll."""
    force = max(wrench[2], MIN_LOAD * contacts.weight)
    # The CoP is at (−τ_y / f_z, τ_x / f_z).
    x, slope_x, may_pitch = _locate_contact(contacts, foot, 0, -wrench[4] / force, vertical[0])
    y, slope_y, may_roll = _locate_contact(contacts, foot, 1, wrench[3] / force, vertical[1])
    radius = contacts.radius[foot]
    # A ball foot touches the ground one radius below its centre, which is at (x, y, radius).
    set_vec(contacts.contact_point[foot], sub((x, y, radius), scale(radius, vertical)))

    load = wrench[2] / contacts.weight
    # Per metre of compliance, the sole's centre sinks by `load`, and the sole tilts towards the
    # CoP. These are the rise, the roll and the pitch that undo this.
    deflection = (load, load * slope_y, -load * slope_x)
    filtered_load = contacts.filtered_load[foot]
    if np.isnan(filtered_load[0]):
        set_vec(filtered_load, deflection)
    _low_pass(filtered_load, deflection, dt / (LOAD_SMOOTHING_S + dt))
    tilt = (filtered_load[1], filtered_load[2], 0.0)
    # The sole tilts about its centre, which moves its origin by centre × tilt.
    rise = add(scale(filtered_load[0], vertical), cross(vec(contacts.centre[foot]), tilt))
    set_vec(contacts.J_compliance[foot, 0], rise)
    set_vec(contacts.J_compliance[foot, 1], tilt)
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
    if not half_size:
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
    """Update `J_time_offset`, `filtered_rate` and `touchdown_speed`."""
    dt = inputs.dt[step]
    sole_rotation = mat(inputs.sole_rotation[step, foot])
    omega = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    imu_velocity = mtv(mat(state.rotations[0]), vec(state.vectors[VELOCITY]))
    lever_velocity = cross(omega, vec(inputs.sole_position[step, foot]))
    rigid_velocity = mtv(sole_rotation, add(imu_velocity, lever_velocity))
    set_vec(contacts.J_time_offset[foot, 0], rigid_velocity)
    set_vec(contacts.J_time_offset[foot, 1], mtv(sole_rotation, omega))

    rate = mtv(sole_rotation, add(omega, vec(inputs.sole_angular_velocity[step, foot])))
    _low_pass(contacts.filtered_rate[foot], rate, dt / (RATE_SMOOTHING_S + dt))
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
    """Return W: noise that is diagonal at the contact point, transformed to the sole's origin."""
    parameters = contacts.parameters
    # Joint velocity noise reaches the sole through the same Jacobian as joint position noise.
    rate_variance = 0.0
    # These are the three rotation rows of this foot.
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
    angular = (
        free_density_sq if may_roll else constrained_density_sq,
        free_density_sq if may_pitch else constrained_density_sq,
        free_density_sq if may_roll and may_pitch else constrained_density_sq,
    )
    relative_velocity = vec(inputs.sole_velocity[step, foot])
    landing = (parameters.landing * contacts.touchdown_speed[foot]) ** 2
    creep = parameters.creep**2 * dot(relative_velocity, relative_velocity)
    linear = parameters.stance_linear**2 + parameters.pivot_m**2 * excess_rate_sq
    linear += landing + creep

    dt = inputs.dt[step]
    contact_point = vec(contacts.contact_point[foot])
    rotation_block = diagonal(scale(dt, angular))
    # A rotation φ about the contact point c moves the sole's origin by S(c) φ.
    mixed_block = transpose(so3.skew_times(contact_point, rotation_block))
    position_block = diagonal(scale(dt, (linear, linear, linear)))
    position_block = madd(position_block, so3.skew_times(contact_point, mixed_block))
    return position_block, mixed_block, rotation_block


@inline
def _clip_to_unit(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@inline
def _low_pass(filtered: Array, value: Vec, gain: float) -> None:
    set_vec(filtered, add(vec(filtered), scale(gain, sub(value, vec(filtered)))))
