"""Short windows over which the ground truth and the encoders give each foot's displacement.

A foot that carries the body must be at rest in the ground truth's world frame.
"""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, latest_index

STANCE_WINDOW_S = 0.2
_WINDOWS_PER_SECOND = 20
_MIN_WINDOWS = 15
_MAX_WINDOWS = 400
_MIN_LOAD_FRACTION = 0.3  # A foot is loaded if it carries more of the total normal force.


@dataclass(frozen=True)
class StanceWindows:
    """The joint positions at the start and the end of each window.

    Attributes:
        body: The robot or human.
        times: The start and the end on the sensors' clock (s), shape (windows, 2).
        joints: The joint positions (rad), shape (windows, 2, joints).
        loaded: Whether each foot is loaded throughout, shape (windows, feet). It is None if the log
            has no force sensors.
    """

    body: Body
    times: Array
    joints: Array
    loaded: Array | None

    @classmethod
    def from_recording(cls, recording: Recording, offset: float = 0.0) -> "StanceWindows | None":
        """Spread windows over the time that the encoders share with ground truth late by `offset`.

        The result is None if they share too little time.
        """
        truth, encoders = recording.truth, recording.measurements.encoders
        if truth is None or encoders is None:
            return None
        first = max(truth.time[0] - offset, encoders.time[0])
        last = min(truth.time[-1] - offset, encoders.time[-1]) - STANCE_WINDOW_S
        count = int(np.clip((last - first) * _WINDOWS_PER_SECOND, 0, _MAX_WINDOWS))
        times = np.linspace(first, last, count)[:, None] + [0.0, STANCE_WINDOW_S]
        covered = is_covered(truth.time, times.ravel() + offset)
        covered &= is_covered(encoders.time, times.ravel())
        times = times[covered.reshape(-1, 2).all(axis=1)]
        if len(times) < _MIN_WINDOWS:
            return None
        joints = measured_joints(recording, times.ravel())[0].reshape(*times.shape, -1)
        return cls(recording.body, times, joints, _find_loaded_feet(recording, times))

    def soles_in_base(self) -> Motion:
        """Return the soles' poses in the base frame, shape (windows, 2, feet)."""
        return _in_pairs(self.body.kinematics(SOLES, self.joints.reshape(self.times.size, -1)))


def _in_pairs(motion: Motion) -> Motion:
    """Reshape a motion whose rows alternate between start and end to shape (windows, 2)."""
    return motion[np.arange(len(motion.position)).reshape(-1, 2)]


def _find_loaded_feet(recording: Recording, times: Array) -> Array | None:
    """Return whether each foot is loaded at five instants across each window.

    The shape is (windows, feet). The result is None if the log has no force sensors.
    """
    feet = recording.measurements.feet
    if feet is None:
        return None
    sample_times = times[:, :1] + np.linspace(0, STANCE_WINDOW_S, 5)
    force = np.abs(feet.wrench[latest_index(feet.time, sample_times), :, 2])
    return np.all(force > _MIN_LOAD_FRACTION * force.sum(axis=-1, keepdims=True), axis=1)
