"""Bringing an estimate and the truth to the same frame of the body."""

import numpy as np

from simlab.bodies.recording import Recording
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, rotate


def measured_joints(recording: Recording, time: Array) -> tuple[Array, Array]:
    """Joint positions and velocities from the encoders; without encoders, the posture."""
    if encoders := recording.measurements.encoders:
        stamps = encoders.time
        return interpolate(stamps, encoders.position, time), interpolate(
            stamps, encoders.velocity, time
        )
    posture = np.tile(recording.body.posture, (len(time), 1))
    return posture, np.zeros_like(posture)


def true_frame_motion(recording: Recording, truth: Truth, frame: str) -> Motion:
    """The true motion of a frame. A real log's truth is of the base, so it needs the encoders."""
    body = recording.body
    if body.frame(frame) == body.frame("base"):
        return truth.base
    if truth.imu and body.frame(frame) == body.frame("imu"):
        return truth.imu
    positions, velocities = truth.joint_positions, truth.joint_velocities
    if positions is None:
        positions, velocities = measured_joints(recording, truth.time)
    return truth.base.carry(body.kinematics([frame], positions, velocities)[:, 0])


def estimated_base_motion(recording: Recording, time: Array, trajectory: Trajectory) -> Motion:
    """The base's motion that follows from an estimate of any frame, with measurements alone.

    The lever arm needs an angular velocity: the estimate's own, or else the gyroscope's.
    """
    body, imu, spin = recording.body, recording.measurements.imu, trajectory.angular_velocity
    joints = measured_joints(recording, time)
    if trajectory.joint_positions is not None and not recording.measurements.encoders:
        steps = np.maximum(np.gradient(time), 1e-6)[:, None]
        joints = (
            trajectory.joint_positions,
            np.gradient(trajectory.joint_positions, axis=0) / steps,
        )
    others = body.kinematics(["base", "imu"], *joints, reference=trajectory.frame)
    if spin is None:
        rate = interpolate(imu.time, imu.gyroscope, time) if imu else np.zeros((len(time), 3))
        if trajectory.gyroscope_bias is not None:
            rate = rate - trajectory.gyroscope_bias
        in_frame = rotate(others.rotation[:, 1], rate) - others.angular_velocity[:, 1]
        spin = rotate(trajectory.rotation, in_frame)
    own = Motion(trajectory.position, trajectory.rotation, trajectory.velocity, spin)
    return own.carry(others[:, 0])
