"""The systematic errors of a robot's encoders and IMU, and how to remove them from its readings.

The same three kinds of parameter describe a calibration, which removes the errors from a log, and a
simulated world, which adds them to ideal readings.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from simlab.bodies.body import MIN_LEG_JOINTS, SOLES, Body
from simlab.lie import angles, so3
from simlab.records.measurements import EncoderStream, ImuStream, Measurements
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

# These are the values that a calibration file and a scenario's options accept.
StrideScale = Annotated[float, Field(ge=0.5, le=2, strict=True)]
AngleErrorDeg = Annotated[float, Field(ge=-30, le=30, strict=True)]

_IK_ITERATIONS = 3
# These two are fractions of the leg's length. The damping keeps a straight knee from jumping, and
# the lever converts a sole's rotation to a length.
_IK_DAMPING = 0.03
_IK_ROTATION_LEVER = 0.3
_SAMPLES_PER_BATCH = 20_000  # This bounds the memory of the Jacobians.


@dataclass(frozen=True)
class RobotCalibration:
    """The systematic errors of a robot's sensors. The defaults describe a robot without any.

    Attributes:
        stride_scale: The true length of a stride divided by the length that the encoders give.
        imu_mount_rpy_deg: The roll, pitch and yaw by which the IMU is rotated from its pose in the
            model (°). The axes point forward, left and up when the robot stands.
        joint_offsets_deg: The angle by which each named encoder reads too high (°).
    """

    stride_scale: float = 1.0
    imu_mount_rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    joint_offsets_deg: Mapping[str, float] = field(default_factory=dict)

    def correct(self, body: Body, measurements: Measurements) -> Measurements:
        """Return the measurements that the sensors would give without these errors."""
        imu, encoders = measurements.imu, measurements.encoders
        if imu:
            imu = rotate_imu_readings(imu, self.imu_rotation(body))
        if encoders:
            encoders = offset_joints(encoders, -self.joint_offsets(body))
            encoders = scale_strides(body, encoders, self.stride_scale)
        return replace(measurements, imu=imu, encoders=encoders)

    def distort_imu(self, body: Body, ideal: ImuStream) -> ImuStream:
        """Add these errors to an IMU's ideal readings. `correct` removes them again."""
        if not any(self.imu_mount_rpy_deg):
            return ideal
        return rotate_imu_readings(ideal, self.imu_rotation(body).T)

    def distort_encoders(self, body: Body, ideal: EncoderStream) -> EncoderStream:
        """Add these errors to the encoders' ideal readings. `correct` removes them again."""
        scaled = scale_strides(body, ideal, 1 / self.stride_scale)
        return offset_joints(scaled, self.joint_offsets(body)) if self.joint_offsets_deg else scaled

    def imu_rotation(self, body: Body) -> Array:
        """Return the rotation from the real IMU's axes to those of the model's IMU frame."""
        standing = body.standing_imu_rotation
        mounting = angles.from_rpy(np.radians(self.imu_mount_rpy_deg))
        return np.asarray(standing.T @ mounting @ standing)

    def joint_offsets(self, body: Body) -> Array:
        """Return the offset of each of the body's joints (rad)."""
        offsets = np.zeros(len(body.joints))
        for name, degrees in self.joint_offsets_deg.items():
            offsets[body.joint(name)] = np.radians(degrees)
        return offsets


def rotate_imu_readings(imu: ImuStream, rotation: Array) -> ImuStream:
    """Express an IMU's readings in other axes. `rotation` maps the present axes to those."""
    return replace(
        imu,
        accelerometer=imu.accelerometer @ rotation.T,
        gyroscope=imu.gyroscope @ rotation.T,
        attitude=None if imu.attitude is None else imu.attitude @ rotation.T,
    )


def offset_joints(encoders: EncoderStream, change: Array) -> EncoderStream:
    """Add `change` to the joint positions (rad), and to any targets, so that their difference stays."""
    target = None if encoders.target is None else encoders.target + change
    return replace(encoders, position=encoders.position + change, target=target)


def scale_strides(body: Body, encoders: EncoderStream, scale: float) -> EncoderStream:
    """Return the joint readings for which each sole moves `scale` times as far horizontally.

    A sole's horizontal displacement from its place in the standing posture, relative to the base, is
    multiplied by `scale`. Its height and its orientation stay. Each reading is changed on its own, so
    the correction is causal.
    """
    if scale == 1:
        return encoders
    positions, velocities = encoders.position.copy(), encoders.velocity.copy()
    for start in range(0, len(positions), _SAMPLES_PER_BATCH):
        rows = slice(start, start + _SAMPLES_PER_BATCH)
        _move_soles(body, positions[rows], velocities[rows], scale)
    return replace(offset_joints(encoders, positions - encoders.position), velocity=velocities)


def _move_soles(body: Body, positions: Array, velocities: Array, scale: float) -> None:
    """Change joint positions and velocities in place, by damped least-squares inverse kinematics."""
    up = body.standing_rotation[2]
    stretch = np.eye(3) + (scale - 1) * (np.eye(3) - np.outer(up, up))
    standing = body.kinematics(SOLES, body.posture[None]).position
    measured = body.kinematics(SOLES, positions, velocities)
    target_position = standing + (measured.position - standing) @ stretch
    target_velocity = measured.velocity @ stretch
    jacobian = np.empty((len(positions), 2, 6, len(body.joints)))
    for _ in range(_IK_ITERATIONS):
        soles = body.kinematics(SOLES, positions, velocities, jacobian=jacobian)
        # The Jacobians are in the soles' own axes, and so are both errors.
        R = soles.rotation
        pose_error = [
            rotate_inverse(R, target_position - soles.position),
            so3.log(transposed(R) @ measured.rotation),
        ]
        twist_error = [
            rotate_inverse(R, target_velocity - soles.velocity),
            rotate_inverse(R, measured.angular_velocity - soles.angular_velocity),
        ]
        for foot, leg in enumerate(body.leg_joint_indices):
            inverse = _damped_inverse(jacobian[:, foot][..., leg], body.leg_length)
            positions[:, leg] += rotate(inverse, np.concatenate(pose_error, axis=-1)[:, foot])
            velocities[:, leg] += rotate(inverse, np.concatenate(twist_error, axis=-1)[:, foot])


def _damped_inverse(J: Array, leg_length: float) -> Array:
    """Return (JᵀWJ + λ²I)⁻¹ JᵀW for one leg's Jacobians J, whose shape is (time, 6, joints)."""
    joint_count = J.shape[-1]
    # A leg without an ankle cannot keep its foot's orientation, so only the position counts.
    lever = _IK_ROTATION_LEVER * leg_length if joint_count >= MIN_LEG_JOINTS else 0.0
    weighted = transposed(J) * np.repeat([1.0, lever**2], 3)
    damping = (_IK_DAMPING * leg_length) ** 2 * np.eye(joint_count)
    return np.linalg.solve(weighted @ J + damping, weighted)
