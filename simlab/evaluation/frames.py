"""Express an estimate and the ground truth in the same frame of the body."""

from dataclasses import replace
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import BIASES, CENTROIDAL_QUANTITIES
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, rotate, rotate_inverse


def measured_joints(recording: Recording, time: Array) -> tuple[Array, Array]:
    """Return the encoders' joint positions and velocities at `time`, or else the default posture."""
    if encoders := recording.measurements.encoders:
        stamps = encoders.time
        positions = interpolate(stamps, encoders.position, time)
        return positions, interpolate(stamps, encoders.velocity, time)
    posture = np.tile(recording.body.posture, (len(time), 1))
    return posture, np.zeros_like(posture)


def true_frame_motion(recording: Recording, truth: Truth, frame: str) -> Motion:
    """Return the true motion of a frame of the body.

    A real log has ground truth for the base only, so other frames are computed from the encoders.
    """
    body = recording.body
    if body.frame(frame) == body.frame("base"):
        return truth.base
    if truth.imu and body.frame(frame) == body.frame("imu"):
        return truth.imu
    positions, velocities = truth.joint_positions, truth.joint_velocities
    if positions is None:
        positions, velocities = measured_joints(recording, truth.time)
    return truth.base.carry(body.kinematics([frame], positions, velocities)[:, 0])


def true_quantities(truth: Truth, time: Array, motion: Motion) -> Trajectory:
    """Return the true value of every quantity that the ground truth has, in an estimate's fields.

    Args:
        truth: The ground truth at its own timestamps.
        time: The times of the estimates (s).
        motion: The true motion of the estimated frame at those times.
    """
    values: dict[str, Any] = {
        name: getattr(truth, name, None) for name in (*BIASES, *CENTROIDAL_QUANTITIES)
    }
    if truth.external_wrench is not None:
        values["external_force"] = truth.external_wrench[:, :3]
    values = {name: array for name, array in values.items() if array is not None}
    if not np.array_equal(truth.time, time):
        # `Truth.at` would average the force over the whole interval between two keyframes.
        values = {name: interpolate(truth.time, array, time) for name, array in values.items()}
    values["body_velocity"] = rotate_inverse(motion.rotation, motion.velocity)
    return Trajectory(motion.position, motion.rotation, motion.velocity, **values)


def can_score_as_base(recording: Recording, trajectory: Trajectory) -> bool:
    """Return whether an estimated pose is converted to the base before it is scored.

    The conversion needs the joints between the two frames. If they are neither measured nor
    estimated, the estimate is scored in its own frame, provided that its true motion is known.
    """
    if recording.measurements.encoders or trajectory.joint_positions is not None:
        return True
    if recording.truth is None or recording.truth.joint_positions is None:
        return True
    # With every joint moving, a frame is at rest relative to the base only if it is fixed to it.
    posture = recording.body.posture[None]
    # All joints get different, mostly irrational rates, so that their effects cannot cancel.
    rates = np.sqrt(np.arange(2, posture.size + 2))[None]
    relative = recording.body.kinematics([trajectory.frame], posture, rates)
    return not (relative.velocity.any() or relative.angular_velocity.any())


def estimated_base_motion(recording: Recording, time: Array, trajectory: Trajectory) -> Motion:
    """Convert an estimate of any frame to the motion of the base, without using ground truth.

    The velocity due to the lever arm needs an angular velocity. That is the estimator's own if it
    provides one, and the gyroscope's otherwise. Without an estimated velocity, the result's is zero.
    """
    body, imu = recording.body, recording.measurements.imu
    angular_velocity = trajectory.angular_velocity
    joints = measured_joints(recording, time)
    if trajectory.joint_positions is not None and not recording.measurements.encoders:
        intervals = np.maximum(np.gradient(time), 1e-6)[:, None]
        velocities = np.gradient(trajectory.joint_positions, axis=0) / intervals
        joints = (trajectory.joint_positions, velocities)
    # These are the motions of the base and of the IMU relative to the estimated frame.
    relative = body.kinematics(["base", "imu"], *joints, reference=trajectory.frame)
    relative_base, relative_imu = relative[:, 0], relative[:, 1]
    if angular_velocity is None:
        rate = interpolate(imu.time, imu.gyroscope, time) if imu else np.zeros((len(time), 3))
        if trajectory.gyroscope_bias is not None:
            rate = rate - trajectory.gyroscope_bias
        # The gyroscope also measures the IMU's rotation relative to the estimated frame, which
        # comes from the joints between them and is subtracted.
        in_frame = rotate(relative_imu.rotation, rate) - relative_imu.angular_velocity
        angular_velocity = rotate(trajectory.rotation, in_frame)
    zeros = np.zeros((len(time), 3))
    velocity = zeros if trajectory.velocity is None else trajectory.velocity
    frame = Motion(trajectory.position, trajectory.rotation, velocity, angular_velocity)
    base = frame.carry(relative_base)
    return replace(base, velocity=zeros) if trajectory.velocity is None else base
