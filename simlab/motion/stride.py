"""A natural human walk, which is synthesised from typical values of gait analysis."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles
from simlab.motion.playback.draft import MotionDraft
from simlab.motion.playback.planner import check_human, plan_playback
from simlab.motion.playback.smoothing import gaussian_smooth
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback, check_duration, smoothstep
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

# The values below hold at this Froude number, speed / √(g × leg length). At other speeds, the step
# length and the amplitudes are multiplied by `scale`, the square root of the relative speed.
_NOMINAL_FROUDE = 0.43
_STEP_LENGTH = 0.75  # leg lengths
# A foot's pitch by the phase of its gait cycle, which runs from 0 at heel strike to 1 at the next one.
_PITCH_DEG = {0.0: -20.0, 0.13: 0.0, 0.3: 0.0, 0.42: 6.0, 0.52: 23.0, 0.66: 70.0, 0.85: 1.0}
_TOE_OFF_PHASE = 0.61
_LANDING_LEAD = 0.19  # strides by which a flat foot's ankle is ahead of the hips at heel strike
_TOE_OUT = 0.1  # rad
_FOOT_LIFT, _HALF_WIDTH, _LATERAL_SWAY = 0.025, 0.085, 0.022  # leg lengths
# The pelvis oscillates vertically and forward twice per stride, with these amplitudes in leg lengths,
# and it is highest at this phase (rad). They minimise the moment that the floor cannot supply.
_BOUNCE, _SURGE, _PEAK_PHASE = 0.015, 0.013, 4.0
_PADDING_S = 1.0  # This much is planned and discarded at both ends, so that both are in mid-walk.


def stride(body: Body, speed: float, duration: float) -> Playback:
    """Return a steady human walk along +x for kinematic playback. It starts and ends in motion.

    Args:
        body: A human.
        speed: The forward speed (m/s).
        duration: The duration of the walk (s).
    """
    check_human(body, "this walk")
    check_duration(duration)
    leg = body.leg_length
    scale = np.sqrt(speed / np.sqrt(GRAVITY * leg) / _NOMINAL_FROUDE)
    stride_length = 2 * _STEP_LENGTH * leg * scale
    padding = round(_PADDING_S * PLAN_RATE_HZ)
    time = np.arange(-padding, round(duration * PLAN_RATE_HZ) + padding + 1) / PLAN_RATE_HZ
    cycles = speed * time / stride_length + 0.25  # The left foot starts flat under the body.
    feet = [_foot_motion(body, foot, cycles, stride_length, scale) for foot in (0, 1)]
    positions, rotations, stance = (np.stack(pair, axis=1) for pair in zip(*feet, strict=True))

    phase = 2 * np.pi * cycles
    surge = -_SURGE * leg * scale * np.sin(2 * phase - _PEAK_PHASE)
    lateral = _LATERAL_SWAY * leg * np.sin(phase - 0.3)
    bounce = _BOUNCE * leg * scale**2 * (np.cos(2 * phase - _PEAK_PHASE) - 1)
    # This is the base's position above the soles with straight legs, of which 99.7% of the height
    # is used. The bounce only lowers the base from there.
    upright = -body.kinematics(SOLES, np.zeros((1, len(body.joints)))).position[0].mean(axis=0)
    base = upright * (1, 0, 0.997) + np.column_stack([speed * time + surge, lateral, bounce])
    # At the nominal speed, the pelvis rolls by 2.5° and yaws by 5°, once per stride.
    pelvis_rpy = np.radians([2.5 * np.sin(phase + 0.5), 0 * phase, -5 * np.cos(phase)]).T * scale
    joints = _upper_body_joints(body, phase, pelvis_rpy, scale)

    draft = MotionDraft(base, angles.from_rpy(pelvis_rpy), joints, positions, rotations, stance)
    plan = plan_playback(body, draft)
    # The padding is cut from every array. Time is cut only at its end, so that it still starts at
    # 0.
    arrays = {name: values for name, values in vars(plan).items() if np.ndim(values) > 1}
    trimmed = {name: values[padding:-padding] for name, values in arrays.items()}
    return replace(plan, time=plan.time[: -2 * padding], **trimmed)


def _upper_body_joints(body: Body, phase: Array, pelvis_rpy: Array, scale: float) -> Array:
    """Return joint positions in which the trunk counter-rotates the pelvis and the arms swing.

    `phase` (rad) advances by 2π per stride. `scale` multiplies the amplitudes of the arms, which
    are in radians at the nominal speed.
    """
    offsets = {
        "jT9T8_rotz": -1.5 * pelvis_rpy[:, 2],
        "jL5S1_rotx": -pelvis_rpy[:, 0],
        "jLeftShoulder_rotz": 0.3 * scale * np.cos(phase),
        "jRightShoulder_rotz": 0.3 * scale * np.cos(phase),
        "jLeftElbow_rotz": -0.2 * scale * (1 - np.cos(phase)),
        "jRightElbow_rotz": 0.2 * scale * (1 + np.cos(phase)),
    }
    joints = np.tile(body.posture, (len(phase), 1))
    for name in offsets.keys() & set(body.joint_names):
        joints[:, body.joint(name)] += offsets[name]
    return joints


def _foot_motion(
    body: Body, foot: int, left_cycles: Array, stride_length: float, scale: float
) -> tuple[Array, Array, Array]:
    """Return a sole's world positions and rotations, and whether it is in stance, at each instant.

    Args:
        body: A human.
        foot: 0 for the left foot and 1 for the right foot.
        left_cycles: The number of gait cycles of the left foot, which is whole at its heel strikes.
        stride_length: The distance (m) that a foot advances in one cycle.
        scale: The factor on the foot's pitch, which is 1 at the nominal speed.
    """
    # The right foot is half a cycle behind the left one.
    cycle, phase = np.divmod(left_cycles - 0.5 * foot, 1.0)
    side = 1 - 2 * foot  # +1 is the left.
    # The table is repeated over three cycles, which makes its interpolation periodic.
    knots = np.add.outer([-1, 0, 1], list(_PITCH_DEG)).ravel()
    pitch = np.radians(PchipInterpolator(knots, 3 * list(_PITCH_DEG.values()))(phase)) * scale
    heading = angles.about_z(side * _TOE_OUT)
    rotation = heading @ angles.from_rpy(np.outer(gaussian_smooth(pitch, 0.02), [0, 1, 0]))

    vertices = body.sole_vertices[foot]
    # The sole pitches about its front edge when the toe is down, and otherwise about its rear edge.
    pivot = np.where(pitch[:, None] > 0, vertices[:2].mean(axis=0), vertices[2:].mean(axis=0))
    position = pivot @ heading.T - rotate(rotation, pivot)
    swing = np.clip((phase - _TOE_OFF_PHASE) / (1 - _TOE_OFF_PHASE), 0, 1)
    # The foot advances by one stride in each swing. `0.5 * foot` and `0.25` undo the offsets of the
    # cycle count, here and in `stride`.
    x = stride_length * (cycle + smoothstep(swing) + 0.5 * foot - 0.25 + _LANDING_LEAD)
    y = np.full(len(phase), side * _HALF_WIDTH * body.leg_length)
    z = _FOOT_LIFT * body.leg_length * np.sin(np.pi * swing) ** 2
    position += np.column_stack([x, y, z])
    return gaussian_smooth(position, 0.02), rotation, phase < _TOE_OFF_PHASE
