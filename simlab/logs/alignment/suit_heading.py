"""Rotate the world frame of a calibrated suit about the vertical, to match that of the ground truth."""

from dataclasses import replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import true_frame_motion
from simlab.lie import angles
from simlab.records.timestamps import is_covered
from simlab.support.arrays import transposed
from simlab.support.messages import warn

_START_DURATION_S = 0.5
_MIN_OFFSET = np.radians(2)  # A smaller difference is within the accuracy of a calibration.


def align_suit_heading(recording: Recording, source: str) -> Recording:
    """Return the recording with its suit in the heading of the ground truth, and warn if it changed.

    A calibration from poses points the world's x axis where the wearer faced, whereas the ground
    truth has the axes of the laboratory. One angle is applied to all IMUs. It is measured at the
    start only, like an estimator's initial state, so a later drift of the heading is still scored.
    """
    suit, truth = recording.measurements.suit, recording.truth
    if suit is None or truth is None:
        return recording
    rows = np.flatnonzero(is_covered(truth.time, suit.time))
    if not len(rows):
        return recording
    time = suit.time[rows]
    # The first IMU is the one on the base, if the suit has one there.
    first_frame = next(iter(recording.body.suit.values()))
    true_rotation = true_frame_motion(recording, truth.at(time), first_frame).rotation
    suit_to_truth = true_rotation @ transposed(suit.rotation[rows, 0])
    offset = angles.heading(suit_to_truth[time <= time[0] + _START_DURATION_S].mean(axis=0))
    # A calibration from ground truth is right on average, even if it is slightly off at the start.
    mean_offset = angles.heading(suit_to_truth.mean(axis=0))
    if min(abs(offset), abs(mean_offset)) < _MIN_OFFSET:
        return recording
    warn(
        f"{source}: the heading of the calibrated suit differs from that of the ground truth by "
        f"{np.degrees(abs(offset)):.0f}°, as is usual after a calibration from poses. The suit's "
        "orientations were rotated about the vertical to match the ground truth at the start."
    )
    rotated = replace(suit, rotation=angles.about_z(offset) @ suit.rotation)
    return replace(recording, measurements=replace(recording.measurements, suit=rotated))
