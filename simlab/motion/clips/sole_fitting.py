"""The fit of rigid soles to a captured motion, which lets its ankles and knees stay where they were."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.lie import so3
from simlab.motion.playback.draft import MotionDraft, zero_pose_positions
from simlab.motion.playback.foot_skate import LONG_SLIDE, remove_foot_skate
from simlab.motion.playback.smoothing import gaussian_smooth, ramp_inside, true_intervals
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rotate

_MAX_HOVER = 0.005  # m; a stance foot within this height counts as touching the floor
_MAX_PITCH_CHANGE = np.radians(35)
_HEEL_STRIKE_PITCH = np.radians(-4)  # A foot with a lower pitch is landing on its heel.
# Pitching removes this fraction of the toe's penetration of the floor, and lifting removes the rest.
_PITCH_FRACTION = 0.5
_SWING_SAMPLES = 20  # the duration of the swing phase that replaces a long slide


def fit_soles(body: Body, draft: MotionDraft) -> MotionDraft:
    """Pitch the soles onto the floor, turn long slides into steps, and adjust the pelvis's height."""
    draft = _pitch_soles_to_floor(body, draft)
    stance = draft.stance.copy()
    lifts = np.column_stack([_split_sliding_stances(body, draft, stance, foot) for foot in (0, 1)])
    # Removing foot skate will later move the stance feet vertically onto the floor. The pelvis is
    # moved by the same height, because otherwise the knee angles would have to change.
    weights = stance * ramp_inside(stance, 0.1)
    # This is a weighted moving average over about 0.2 s. The lower bound on the total weight makes
    # the lift fade out where no foot stands.
    total_weight = np.maximum(gaussian_smooth(weights.sum(axis=1), 0.2), 0.2)
    lift = gaussian_smooth((lifts * weights).sum(axis=1), 0.2) / total_weight
    base_position = draft.base_position + np.outer(lift, [0, 0, 1])
    return replace(draft, base_position=base_position, stance=stance)


def _pitch_soles_to_floor(body: Body, draft: MotionDraft) -> MotionDraft:
    """Rotate each sole about its ankle to bring its toe to the floor.

    The toe is raised where real toes would bend, and lowered where a stance foot hovers.
    """
    ankle_in_sole = zero_pose_positions(body, ["LeftFoot", "RightFoot"])
    ankle_in_sole = ankle_in_sole - zero_pose_positions(body, SOLES)
    rotation = draft.sole_rotation
    ankle = draft.sole_position + rotate(rotation, ankle_in_sole)
    # The toe is the midpoint of the two front vertices, here relative to the ankle.
    toe_x, _, toe_z = (body.sole_vertices[:, :2].mean(axis=1) - ankle_in_sole).T
    # A positive pitch lowers the toe.
    pitch = np.arctan2(-rotation[..., 2, 0], rotation[..., 2, 2])

    def pitch_at_toe_contact(ankle_height: Array) -> Array:
        # The toe moves on a circle about the ankle. This finds the pitch at which it meets the
        # floor.
        sine = np.clip(ankle_height / np.hypot(toe_x, toe_z), -1, 1)
        return np.asarray(np.arcsin(sine) - np.arctan2(-toe_z, toe_x))

    # `toe_up` is the negative change of pitch that lifts a toe out of the floor, at most until the
    # sole is level. `toe_down` is the positive change that lowers a hovering toe to `_MAX_HOVER`.
    toe_up = np.minimum(np.maximum(pitch_at_toe_contact(ankle[..., 2]), 0) - pitch, 0)
    hover_pitch = pitch_at_toe_contact(ankle[..., 2] - _MAX_HOVER)
    toe_down = np.maximum(hover_pitch - np.maximum(pitch, 0), 0)
    # The toe is lowered only within 0.12 s of a stance phase, and not during a heel strike. The
    # second factor rises from 0 at `_HEEL_STRIKE_PITCH` to 1 at half of that pitch.
    near_stance = 1 - ramp_inside(~draft.stance, 0.12)
    after_heel_strike = np.clip(2 - 2 * pitch / _HEEL_STRIKE_PITCH, 0, 1)
    toe_down *= near_stance * after_heel_strike
    change = np.clip(_PITCH_FRACTION * toe_up + toe_down, -_MAX_PITCH_CHANGE, _MAX_PITCH_CHANGE)
    rotation = rotation @ so3.exp(gaussian_smooth(change, 0.02)[..., None] * [0, 1, 0])
    position = ankle - rotate(rotation, ankle_in_sole)
    return replace(draft, sole_position=position, sole_rotation=rotation)


def _split_sliding_stances(body: Body, draft: MotionDraft, stance: Array, foot: int) -> Array:
    """Replace each long slide of a stance foot with a short step, by editing `stance` in place.

    If removing the foot skate would move the foot by more than `LONG_SLIDE`, a swing phase is
    inserted where the foot slides most while the other foot stands.

    Returns:
        The height (m) by which the removal of foot skate will lift this foot in stance, shape (N,).
    """
    swing_samples = _SWING_SAMPLES
    lift = np.zeros(len(stance))
    pending = true_intervals(stance[:, foot])
    while pending:
        first, end = pending.pop()
        # Remove the skate from this stance phase alone, with some swing samples on both sides.
        rows = slice(max(first - swing_samples, 0), end + swing_samples)
        this_stance = np.zeros(len(stance[rows]), bool)
        this_stance[first - rows.start : end - rows.start] = True
        position, rotation = draft.sole_position[rows, foot], draft.sole_rotation[rows, foot]
        planted, _ = remove_foot_skate(body.sole_vertices[foot], position, rotation, this_stance)
        correction = (planted - position)[this_stance]
        lift[first:end] = correction[:, 2]
        is_long_slide = np.linalg.norm(correction, axis=1).max() > LONG_SLIDE
        if is_long_slide and end - first > 3 * swing_samples:
            # A candidate swing is a window of `swing_samples`. The other foot must stand for half
            # of that window plus 0.02 s, both before and after the window's centre.
            half_swing = swing_samples // 2
            margin_s = 0.02 + half_swing / PLAN_RATE_HZ
            other_foot_stands = ramp_inside(stance[first:end, 1 - foot], margin_s) == 1
            # This is the distance that the foot slides within each window.
            shifts = correction[swing_samples:] - correction[:-swing_samples]
            slides = np.linalg.norm(shifts, axis=1) * other_foot_stands[half_swing:-half_swing]
            # A stance of at least `swing_samples` must remain before and after the window.
            slides = slides[swing_samples:-swing_samples]
            if slides.any():
                lift_off = first + swing_samples + int(np.argmax(slides))
                stance[lift_off : lift_off + swing_samples, foot] = False
                # Both remaining parts of the stance phase are examined again.
                pending += [[first, lift_off], [lift_off + swing_samples, end]]
    return lift
