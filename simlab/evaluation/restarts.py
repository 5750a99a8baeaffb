"""Carry an estimator's drift across the gaps of a log, so that restarts do not remove it.

A restart at the ground truth removes the error that has accumulated so far. Each later segment of the
estimate is therefore rotated and shifted, so that it continues from the end of
the previous one. The result is the trajectory of an estimator that made no error during the gaps.
A restart also resets the velocity, the tilt and the biases, so its errors are only lower bounds.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from simlab.evaluation.covariances import complete_base_state, error_convention
from simlab.evaluation.observability import unobservable_directions
from simlab.lie import angles
from simlab.records.estimate import Trajectory, concatenate_trajectories, slice_trajectory
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR, Motion
from simlab.support.arrays import Array, rotate, transposed

_STREAMS_THAT_OBSERVE_TILT = {"imu", "foot_imus", "suit"}
# These fields of an estimate are given in the world frame.
_POINTS = ("position", "sole_positions", "com_position")
_VECTORS = ("velocity", "angular_velocity", "com_velocity", "angular_momentum", "external_force")
_ROTATIONS = ("rotation", "sole_rotations")


class SegmentEnds(NamedTuple):
    """The first and the last scored sample of a segment. Each array has one row for each of the two.

    Attributes:
        estimated: The estimated positions (m).
        true: The true positions (m).
        rotation_errors: The rotation matrices from the true world to the estimated one, in the
            directions that drift.
    """

    estimated: Array
    true: Array
    rotation_errors: Array


def split_at_restarts(time: Array, restarts: Sequence[float]) -> list[Array]:
    """Return the indices of the samples in each segment that has any."""
    segment = np.searchsorted(restarts, time, side="right")
    return [np.flatnonzero(segment == number) for number in np.unique(segment)]


def chain_segments(segments: Sequence[SegmentEnds]) -> list[Motion]:
    """Return the rigid transformation that makes each segment continue from the previous one."""
    zero = np.zeros(3)
    transformations = [Motion(zero, np.eye(3), zero, zero)]
    for before, after in pairwise(segments):
        previous = transformations[-1]
        end = previous.position + previous.rotation @ before.estimated[-1]
        rotation_error = previous.rotation @ before.rotation_errors[-1]
        # The true displacement during the gap is applied in the direction that the estimator
        # would have believed it to have.
        start = end + rotation_error @ (after.true[0] - before.true[-1])
        rotation = rotation_error @ after.rotation_errors[0].T
        transformations.append(Motion(start - rotation @ after.estimated[0], rotation, zero, zero))
    return transformations


def carry_drift(
    time: Array,
    estimate: Trajectory,
    truth: Motion,
    restarts: Sequence[float],
    needs: Collection[str],
) -> Trajectory:
    """Return an estimate whose errors in the unobservable directions continue across each restart.

    Args:
        time: The timestamps (s).
        estimate: The estimator's output. Its covariances do not apply to the result.
        truth: The true motion of the estimated frame.
        restarts: The times at which the estimator was restarted (s).
        needs: The streams that the estimator reads, which decide what it can observe.
    """
    unobservable = unobservable_directions(needs)
    if not unobservable:
        return estimate
    segments = split_at_restarts(time, restarts)
    if only_integrates_imu(time, estimate, restarts):
        return _carry_inertial_errors(time, estimate, truth, segments)
    state = complete_base_state(estimate, truth)
    ends = []
    for rows in segments:
        both = rows[[0, -1]]
        errors = state.rotation[both] @ transposed(truth.rotation[both])
        if not _STREAMS_THAT_OBSERVE_TILT.isdisjoint(needs):
            yaw_errors = angles.heading(errors) if "yaw" in unobservable else np.zeros(2)
            errors = angles.about_z(yaw_errors)
        ends.append(SegmentEnds(state.position[both], truth.position[both], errors))
    parts = [
        _transform(slice_trajectory(estimate, rows), transformation)
        for rows, transformation in zip(segments, chain_segments(ends), strict=True)
    ]
    return concatenate_trajectories(parts)


def _transform(estimate: Trajectory, transformation: Motion) -> Trajectory:
    """Apply a rigid transformation of the world to every quantity that is given in the world."""
    rotation = transformation.rotation
    changed: dict[str, Any] = {}
    for name in (*_POINTS, *_VECTORS, *_ROTATIONS):
        values = getattr(estimate, name)
        if values is not None:
            changed[name] = rotation @ values if name in _ROTATIONS else rotate(rotation, values)
        if values is not None and name in _POINTS:
            changed[name] += transformation.position
    return replace(estimate, **changed)


def only_integrates_imu(time: Array, estimate: Trajectory, restarts: Sequence[float]) -> bool:
    """Return whether an estimator's own covariance shows that nothing corrects its velocity.

    A tilt error θ then causes a velocity error of g θ T after the time T. Such an estimator also
    reports no innovations.
    """
    if estimate.covariance is None or (estimate.nis is not None and np.any(estimate.nis)):
        return False
    longest = max(split_at_restarts(time, restarts), key=len)
    ends = slice_trajectory(estimate, longest[[0, -1]])
    if any(getattr(ends, name) is None for name in ("position", "rotation", "velocity")):
        return False
    to_world = error_convention(ends).to_world(ends)
    first, last = np.diagonal(to_world @ ends.covariance @ transposed(to_world), axis1=1, axis2=2)
    # The entries 3 and 4 are the variances of the tilt, and 6 and 7 are those of the horizontal
    # velocity.
    uncorrected_growth = (GRAVITY * np.ptp(time[longest])) ** 2 * first[3:5].sum()
    return bool(0 < uncorrected_growth / 2 < last[6:8].sum() - first[6:8].sum())


def _carry_inertial_errors(
    time: Array, estimate: Trajectory, truth: Motion, segments: Sequence[Array]
) -> Trajectory:
    """Carry the errors in position, rotation and velocity of a pure integration of the IMU.

    Two integrations of the same readings differ by a constant rotation Q, and by a constant
    acceleration g − Q g. This gives the integration that would have continued from the previous
    segment from the one that was restarted at the ground truth.
    """
    position, rotation = estimate.position.copy(), estimate.rotation.copy()
    velocity, gravity = estimate.velocity.copy(), np.array(GRAVITY_VECTOR)
    for before, rows in pairwise(segments):
        end = before[-1]
        rotation_error = rotation[end] @ truth.rotation[end].T
        velocity_error = velocity[end] - rotation_error @ truth.velocity[end]
        position_error = position[end] - rotation_error @ truth.position[end]
        acceleration_error = gravity - rotation_error @ gravity
        elapsed = (time[rows] - time[end])[:, None]
        rotation[rows] = rotation_error @ rotation[rows]
        velocity[rows] = rotate(rotation_error, velocity[rows])
        velocity[rows] += velocity_error + acceleration_error * elapsed
        position[rows] = rotate(rotation_error, position[rows]) + position_error
        position[rows] += velocity_error * elapsed + acceleration_error * elapsed**2 / 2
    return replace(estimate, position=position, rotation=rotation, velocity=velocity)
