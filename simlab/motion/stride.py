"""A natural human walk, drawn from the usual figures of gait analysis."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles
from simlab.motion.playback import check_human, playback_plan
from simlab.motion.sketch import Sketch
from simlab.motion.smoothing import blurred
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback, check_duration, smoothstep
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

_USUAL_FROUDE = 0.43  # speed over √(g × leg length), at which the figures below hold
_STEP = 0.75  # leg lengths; it grows with the root of the speed
# A foot's pitch over a stride, from its heel strike: flat at a tenth, and off the floor at `_TOE_OFF`.
_PITCH_DEG = {0.0: -20.0, 0.13: 0.0, 0.3: 0.0, 0.42: 6.0, 0.52: 23.0, 0.66: 70.0, 0.85: 1.0}
_TOE_OFF = 0.61
_AHEAD = 0.19  # of a stride, by which a flat foot's ankle is ahead of the hips at its heel strike
# The pelvis rises and falls, and lags and leads, by these leg lengths twice in a stride. It is highest
# at this phase of that wave. These were chosen for the least moment that the floor cannot supply.
_BOUNCE, _SURGE, _PEAK = 0.015, 0.013, 4.0
_MARGIN = 1.0  # s that are planned before and after, so that both ends are in mid-walk


def stride(body: Body, speed: float, duration: float) -> Playback:
    """A steady walk along +x, for playback. It starts and ends in motion.

    Args:
        body: A human.
        speed: Forward (m/s).
        duration: How long (s).
    """
    check_human(body, "this walk")
    check_duration(duration)
    leg, extra = body.leg_length, round(_MARGIN * PLAN_RATE_HZ)
    vigour = np.sqrt(speed / np.sqrt(GRAVITY * leg) / _USUAL_FROUDE)
    length = 2 * _STEP * leg * vigour
    time = np.arange(-extra, round(duration * PLAN_RATE_HZ) + extra + 1) / PLAN_RATE_HZ
    cycles = speed * time / length + 0.25  # of the left foot, which starts flat under the body
    soles = [_foot(body, foot, cycles, length, vigour) for foot in (0, 1)]
    position, rotation, stance = (np.stack(each, axis=1) for each in zip(*soles, strict=True))
    wave = 2 * np.pi * cycles
    standing = -body.kinematics(SOLES, np.zeros((1, len(body.joints)))).position[0].mean(axis=0)
    bounce = _BOUNCE * leg * vigour**2 * (np.cos(2 * wave - _PEAK) - 1)
    surge = -_SURGE * leg * vigour * np.sin(2 * wave - _PEAK)
    base = standing * (1, 0, 0.997) + np.column_stack(
        [speed * time + surge, 0.022 * leg * np.sin(wave - 0.3), bounce]
    )
    sway = np.radians([2.5 * np.sin(wave + 0.5), 0 * wave, -5 * np.cos(wave)]).T * vigour
    joints = np.tile(body.posture, (len(time), 1))
    swings = {
        "jT9T8_rotz": -1.5 * sway[:, 2],
        "jL5S1_rotx": -sway[:, 0],
        "jLeftShoulder_rotz": 0.3 * vigour * np.cos(wave),
        "jRightShoulder_rotz": 0.3 * vigour * np.cos(wave),
        "jLeftElbow_rotz": -0.2 * vigour * (1 - np.cos(wave)),
        "jRightElbow_rotz": 0.2 * vigour * (1 + np.cos(wave)),
    }
    for name in swings.keys() & set(body.joint_names):
        joints[:, body.joint(name)] += swings[name]
    plan = playback_plan(
        body, Sketch(base, angles.from_rpy(sway), joints, position, rotation, stance)
    )
    kept = {name: each[extra:-extra] for name, each in vars(plan).items() if np.ndim(each) > 1}
    return replace(plan, time=plan.time[: -2 * extra], **kept)


def _foot(
    body: Body, foot: int, cycles: Array, length: float, vigour: float
) -> tuple[Array, Array, Array]:
    """A sole's position and rotation, and whether it stands."""
    count, phase = np.divmod(cycles - 0.5 * foot, 1.0)
    knots = np.add.outer([-1, 0, 1], list(_PITCH_DEG)).ravel()
    pitch = np.radians(PchipInterpolator(knots, 3 * list(_PITCH_DEG.values()))(phase)) * vigour
    side = 1 - 2 * foot
    rotation = angles.about_z(side * 0.1) @ angles.from_rpy(
        np.outer(blurred(pitch, 0.02), [0, 1, 0])
    )
    vertices = body.sole_vertices[foot]
    edge = np.where(pitch[:, None] > 0, vertices[:2].mean(axis=0), vertices[2:].mean(axis=0))
    place = edge @ angles.about_z(side * 0.1).T - rotate(rotation, edge)
    swing = np.clip((phase - _TOE_OFF) / (1 - _TOE_OFF), 0, 1)
    ahead = length * (count + smoothstep(swing) + 0.5 * foot - 0.25 + _AHEAD)
    lift = 0.025 * body.leg_length * np.sin(np.pi * swing) ** 2
    place += np.column_stack([ahead, np.full(len(phase), side * 0.085 * body.leg_length), lift])
    return blurred(place, 0.02), rotation, phase < _TOE_OFF
