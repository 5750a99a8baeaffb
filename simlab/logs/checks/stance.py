"""The motion of the feet in stance, which the comparisons of the legs and of the feet share.

They rest on the zero-velocity constraint: a foot that carries the body does not move.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES
from simlab.logs.alignment.inertial_windows import InertialWindows, gaussian_smooth
from simlab.logs.alignment.time_offsets import (
    OffsetEstimate,
    estimate_encoder_offset,
    estimate_foot_sensor_offset,
    refine_encoder_offset,
)
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.inertial import (
    body_rate,
    mean_specific_force,
    smooth_where_covered,
)
from simlab.records.motion import SIDES
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array

_STANCE_QUANTILE = 0.2  # A foot is in stance for at least this fraction of a window, even in a run.
SMOOTHING_S = 0.02
MAX_UPRIGHT_TILT_DEG = 40
_STILL_LEGS_M = 0.002  # Legs are still if their soles vary by less than this relative to the base.
_MIN_JOINT_RATE = 0.4  # rad/s. It keeps the noise of slow legs from counting as slip.
MIN_CARRIED_M = 0.15
# The limit for an early stream is larger, because the IMU's own low-pass filter delays the IMU.
_MIN_LATE_S, _MIN_EARLY_S = 0.008, 0.02
_MIN_OFFSET_SIGMAS = 4.0
MAX_STANCE_SPEED = 0.3  # This is a fraction of the top speed. A real Booster T1 shows up to 0.22.


class FootMotion(NamedTuple):
    """The feet's motion in a level frame, shape (windows, time, feet, ...). NaN is unmeasurable."""

    velocity: Array
    angular_velocity: Array
    rotation: Array


def is_upright(excerpt: Excerpt) -> Array:
    """Return whether the body is upright throughout each window, so that its feet should carry it."""
    if not excerpt["imu"]:
        return np.ones(len(excerpt.time), bool)
    up = mean_specific_force(excerpt, 0.3)
    up /= np.linalg.norm(up, axis=-1, keepdims=True)
    standing_up = excerpt.recording.body.standing_imu_rotation[2]
    min_cosine = np.cos(np.radians(MAX_UPRIGHT_TILT_DEG))
    # A body that never changes its attitude is taken to be upright, with a wrongly mapped IMU.
    never_falls = (up @ up[0, 0]).min() > min_cosine
    return np.asarray(never_falls | ((up @ standing_up).min(axis=1) > min_cosine))


def _legs_move(excerpt: Excerpt) -> Array:
    joints = gaussian_smooth(excerpt.sample("encoders", excerpt["encoders"].position))[:, ::10]
    soles = excerpt.recording.body.kinematics(SOLES, np.concatenate(joints)).position
    return np.asarray(soles.reshape(*joints.shape[:2], -1).std(axis=1).max(axis=1) > _STILL_LEGS_M)


def travel_with_still_legs(excerpt: Excerpt) -> Array:
    """Return how far the base moves (m) in each window in which the legs do not, as on a gantry."""
    travel = np.linalg.norm(np.ptp(excerpt.true_imu.position, axis=1), axis=-1)
    is_measured = is_upright(excerpt) & excerpt.covers_fully("encoders")
    return np.where(is_measured, travel * ~_legs_move(excerpt), np.nan)


def foot_motion(excerpt: Excerpt, reference: str) -> FootMotion:
    """Return the feet's motion according to the encoders and either the "imu" or the "truth"."""
    return excerpt.compute_once(("feet", reference), lambda: _measure_feet(excerpt, reference))


def _measure_feet(excerpt: Excerpt, reference: str) -> FootMotion:
    is_measured = is_upright(excerpt)
    if reference == "imu":
        stance = excerpt.integrated_imu.estimate_stance()
        soles, velocity = stance.soles, stance.residuals
        is_measured &= excerpt.covers_fully("imu", "encoders")
    else:
        imu = excerpt.true_imu
        windows = InertialWindows(
            excerpt.recording, excerpt.time, imu.rotation, imu.angular_velocity, imu.velocity
        )
        _, soles, _, velocity = windows.foot_kinematics()
    velocity, rate = (
        smooth_where_covered(excerpt, f"encoders {reference}", values, SMOOTHING_S)
        for values in (velocity, body_rate(soles.rotation))
    )
    velocity[~is_measured] = rate[~is_measured] = np.nan
    return FootMotion(velocity, rate, soles.rotation)


def _speed_in_stance(excerpt: Excerpt, velocity: Array, length: float) -> Array:
    """Return each foot's speed while it is slowest, relative to the top speed of the legs.

    That is the norm of the joint velocities times `length`. No change of the joints' signs or order
    affects it, so a correction cannot seem to help by making the swing faster.
    """
    slow = np.nanquantile(np.linalg.norm(velocity, axis=-1), _STANCE_QUANTILE, axis=1)
    legs = np.concatenate(excerpt.recording.body.leg_joint_indices)
    joints = excerpt.sample("encoders", excerpt["encoders"].position)[..., legs]
    rates = np.linalg.norm(gaussian_smooth(joints, order=1), axis=-1)
    top_speed = length * (np.quantile(rates, 0.9, axis=1, keepdims=True) + _MIN_JOINT_RATE)
    return np.where(_legs_move(excerpt)[:, None], slow / top_speed, np.nan)


def stance_speed(reference: str, excerpt: Excerpt) -> Array:
    """Return the relative speed of each foot in stance, shape (windows, feet)."""
    return _speed_in_stance(
        excerpt, foot_motion(excerpt, reference).velocity, excerpt.recording.body.leg_length / 2
    )


def stance_rotation(reference: str, excerpt: Excerpt) -> Array:
    """Return the relative angular speed of each foot in stance, shape (windows, feet)."""
    body = excerpt.recording.body
    # A sole without length or width, or without an ankle roll joint, rightly rotates in stance.
    has_length, has_width = (np.ptp(body.sole_vertices, axis=1)[:, :2] > 0).T
    fixed_axes = np.column_stack([has_width & ~body.rolling_soles, has_length, has_length])
    rate = foot_motion(excerpt, reference).angular_velocity * fixed_axes
    return _speed_in_stance(excerpt, rate, length=1.0)


def stance_mask(velocity: Array) -> Array:
    """Return the grid points at which each foot is slowest, shape (windows, time, feet)."""
    speed = np.linalg.norm(velocity, axis=-1)
    return np.asarray(speed <= np.nanquantile(speed, _STANCE_QUANTILE, axis=1, keepdims=True))


def name_feet(excerpt: Excerpt) -> list[str]:
    """Return the names of the feet in messages."""
    return [f"the {side} foot" for side in SIDES]


def _estimate_offset(stream: str, excerpt: Excerpt, search: bool = True) -> OffsetEstimate:
    """Return the time by which a stream is late relative to the IMU, or 0 if that is insignificant."""
    measured = np.asarray(np.isfinite(stance_speed("imu", excerpt)).all(axis=1))
    # Forces that are zero throughout, as after a control has discarded them, have no timing.
    if not measured.any() or (stream == "feet" and not excerpt["feet"].wrench.any()):
        return OffsetEstimate(0.0, np.inf)
    windows = excerpt.integrated_imu.select(measured)
    if stream == "feet":
        offset = estimate_foot_sensor_offset(windows, windows.estimate_stance())
    else:
        offset = estimate_encoder_offset(windows)[0] if search else refine_encoder_offset(windows)
    # Below 100 Hz, an IMU misses parts of each impact, and can seem early by over a period.
    min_late = _MIN_LATE_S + 1.75 * max(sampling_period(excerpt["imu"].time) - 0.01, 0)
    is_small = -max(_MIN_EARLY_S, min_late) < offset.value < min_late
    is_significant = not is_small and abs(offset.value) > _MIN_OFFSET_SIGMAS * offset.sigma
    return offset if is_significant else OffsetEstimate(0.0, offset.sigma)


def time_offset(stream: str, excerpt: Excerpt) -> Array:
    """Return the size of a stream's time offset, which is known only if the stance feet are at rest."""
    if (stance_speed("imu", excerpt) > MAX_STANCE_SPEED).any():
        return np.array(np.nan)
    offset = _estimate_offset(stream, excerpt, search=False)
    return np.array(abs(offset.value) if np.isfinite(offset.sigma) else np.nan)


def sensor_delays(stream: str, excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the corrections of a significant time offset between a stream and the IMU."""
    if not excerpt["imu"]:
        return
    offset = excerpt.compute_once(("offset", stream), lambda: _estimate_offset(stream, excerpt))
    if offset.value:
        # The less certain the time offset is, the fewer decimals are advised.
        decimals = 3 if offset.sigma < 0.005 else 2
        yield from corrections.delays(excerpt, stream, offset.value, decimals)
