"""Measure how closely a body follows a reference motion."""

import numpy as np

from simlab.evaluation.scores import Metrics
from simlab.lie import angles
from simlab.motion.reference_motion import ReferenceMotion
from simlab.records.truth import Truth
from simlab.support.arrays import rms, transposed
from simlab.support.messages import warn

# A policy that follows its reference has errors far below these. Position and yaw have no such
# limit, because many policies do not observe their position.
_WARNING_THRESHOLDS_DEG = {"tilt_error_deg": 25.0, "joint_error_deg": 25.0}


def motion_tracking_errors(truth: Truth | None, reference: ReferenceMotion) -> Metrics:
    """Return the RMSEs of the base's position, yaw and tilt, and of the joint angles.

    They compare the ground truth with the reference at the same instant, without any alignment. The
    tilt error is the angle between the two directions of gravity in the base's axes. The joint error
    is the root mean square over both the time and the joints.
    """
    assert truth and truth.joint_positions is not None
    desired = reference.at(truth.time)
    rotation_error = truth.base.rotation @ transposed(desired.base_rotation)
    tilt_error = np.arccos(rotation_error[:, 2, 2].clip(-1, 1))
    joint_error = truth.joint_positions - desired.joints
    return {
        "position_error_m": rms(truth.base.position - desired.base_position),
        "yaw_error_deg": rms(np.degrees(angles.heading(rotation_error))[:, None]),
        "tilt_error_deg": rms(np.degrees(tilt_error)[:, None]),
        "joint_error_deg": rms(np.degrees(joint_error).reshape(-1, 1)),
    }


def warn_of_poor_tracking(errors: Metrics, name: str) -> None:
    """Warn if the errors show that the body does another motion than its reference."""
    if any(errors[key] > threshold for key, threshold in _WARNING_THRESHOLDS_DEG.items()):
        warn(
            f"{name}: the body does not follow its reference motion. The RMSE of its tilt is "
            f"{errors['tilt_error_deg']:.0f}°, and that of its joint angles is "
            f"{errors['joint_error_deg']:.0f}°."
        )
