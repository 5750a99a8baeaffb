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
_STEP_SAMPLES = 20  # the duration of the swing phase that replaces a long slide


def fit_soles(body: Body, draft: MotionDraft) -> MotionDraft:
    """Pitch the soles onto the floor, turn long slides into steps, and adjust the pelvis's height."""
    draft = _pitch_soles_to_floor(body, draft)
    stance = draft.stance.copy()
    lifts = np.column_stack([_split_sliding_stances(body, draft, stance, foot) for foot in (0, 1)])
    # The pelvis follows the remaining height error of the stance feet, or the knees would absorb it.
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

    def touching_pitch(ankle_height: Array) -> Array:
        # The toe moves on a circle about the ankle. This finds the pitch at which it meets the
        # floor.
        sine = np.clip(ankle_height / np.hypot(toe_x, toe_z), -1, 1)
        return np.asarray(np.arcsin(sine) - np.arctan2(-toe_z, toe_x))

    # `toe_up` ≤ 0 would lift a toe out of the floor, at most until the sole is level. `toe_down` ≥
    # 0 would lower a hovering toe to `_MAX_HOVER` above the floor.
    toe_up = np.minimum(np.maximum(touching_pitch(ankle[..., 2]), 0) - pitch, 0)
    toe_down = np.maximum(touching_pitch(ankle[..., 2] - _MAX_HOVER) - np.maximum(pitch, 0), 0)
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
    """Insert a swing phase into `stance` where a foot slides most while the other foot stands.

    Returns:
        The height (m) by which the removal of foot skate will lift this foot in stance, shape (N,).
    """
    step = _STEP_SAMPLES
    lift = np.zeros(len(stance))
    pending = true_intervals(stance[:, foot])
    while pending:
        first, end = pending.pop()
        rows = slice(max(first - step, 0), end + step)
        this_stance = np.zeros(len(stance[rows]), bool)
        this_stance[first - rows.start : end - rows.start] = True
        position, rotation = draft.sole_position[rows, foot], draft.sole_rotation[rows, foot]
        planted, _ = remove_foot_skate(body.sole_vertices[foot], position, rotation, this_stance)
        correction = (planted - position)[this_stance]
        lift[first:end] = correction[:, 2]
        if np.linalg.norm(correction, axis=1).max() > LONG_SLIDE and end - first > 3 * step:
            margin_s = 0.02 + step / (2 * PLAN_RATE_HZ)
            other_foot_stands = ramp_inside(stance[first:end, 1 - foot], margin_s) == 1
            # This is the slide within each window of `step` samples. A window qualifies if the
            # other foot stands throughout it, and if it leaves `step` samples of stance on both
            # sides.
            slides = np.linalg.norm(correction[step:] - correction[:-step], axis=1)
            slides = (slides * other_foot_stands[step // 2 : -step // 2])[step:-step]
            if slides.any():
                lift_off = first + step + int(np.argmax(slides))
                stance[lift_off : lift_off + step, foot] = False
                # Both remaining parts of the stance phase are examined again.
                pending += [[first, lift_off], [lift_off + step, end]]
    return lift
