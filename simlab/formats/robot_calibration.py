"""The TOML file that stores the calibration of a robot (see docs/calibration.md)."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import Field

from simlab.bodies.body import SOLES, Body
from simlab.bodies.calibration import AngleErrorDeg, RobotCalibration, StrideScale
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.messages import warn

ROBOT_CALIBRATION_VERSION = 1
# A recording that has been corrected holds the values under this key of its metadata.
CALIBRATION_KEY = "robot_calibration"
# Two models are of the same robot if their IMUs' poses agree within these tolerances.
_POSITION_TOLERANCE_M = 0.03
_ROTATION_TOLERANCE_DEG = 10.0


class _Robot(Config):
    """The robot to which a calibration belongs."""

    name: str
    """The robot's name."""
    leg_joints: list[str]
    """The joints of the left leg, and then those of the right leg."""
    imu_xyz: tuple[float, float, float]
    """The IMU's position in the left sole's frame when all joint angles are zero (m)."""
    imu_quaternion_xyzw: tuple[float, float, float, float]
    """The IMU's orientation in that frame."""

    @classmethod
    def of(cls, body: Body) -> "_Robot":
        """Describe a body by its legs and by the pose of its IMU."""
        zero = np.zeros((1, len(body.joints)))
        imu = body.kinematics(["imu"], zero, reference=SOLES[0])[0, 0]
        return cls(
            name=body.name,
            leg_joints=[body.joint_names[i] for i in np.concatenate(body.leg_joint_indices)],
            imu_xyz=imu.position.round(4).tolist(),
            imu_quaternion_xyzw=angles.to_quaternion_xyzw(imu.rotation).round(4).tolist(),
        )


class _RobotCalibrationFile(Config):
    """The contents of a robot's calibration file."""

    stride_scale: StrideScale = 1.0
    """The true length of a stride divided by the length that the encoders give."""
    imu_mount_rpy_deg: tuple[AngleErrorDeg, AngleErrorDeg, AngleErrorDeg] = (0.0, 0.0, 0.0)
    """The roll, pitch and yaw by which the IMU is rotated from its pose in the model (°). The axes
    point forward, left and up when the robot stands."""
    joint_offsets_deg: dict[str, AngleErrorDeg] = Field(default={})
    """The angle by which each named encoder reads too high (°)."""
    robot: _Robot
    """The robot that was calibrated. The file is refused for any other."""


def calibration_values(calibration: RobotCalibration) -> dict[str, Any]:
    """Return the calibration under the keys of its file, which are also scenario options."""
    return {
        "stride_scale": calibration.stride_scale,
        "imu_mount_rpy_deg": list(calibration.imu_mount_rpy_deg),
        "joint_offsets_deg": dict(calibration.joint_offsets_deg),
    }


def robot_calibration_to_toml(calibration: RobotCalibration, body: Body, remarks: list[str]) -> str:
    """Return the text of the calibration file, which begins with the remarks as comments."""
    table = {
        "format_version": ROBOT_CALIBRATION_VERSION,
        **calibration_values(calibration),
        "robot": _Robot.of(body).model_dump(),
    }
    comments = "".join(f"# {' '.join(remark.split())}\n" for remark in remarks)
    return comments + tomli_w.dumps(table)


def is_robot_calibration(table: Mapping[str, Any]) -> bool:
    """Return whether the contents of a calibration file are a robot's, and not a suit's."""
    return "imus" not in table and not table.keys().isdisjoint(_RobotCalibrationFile.model_fields)


def holds_robot_calibration(path: Path) -> bool:
    """Return whether a file exists, is valid TOML, and is the calibration of a robot."""
    try:
        return is_robot_calibration(read_toml(path))
    except InputError:
        return False


def apply_robot_calibration(recording: Recording, table: dict[str, Any], path: Path) -> Recording:
    """Return the recording with its IMU's and encoders' readings corrected.

    Args:
        recording: The uncorrected data.
        table: The contents of the calibration file.
        path: The file's name, for messages.
    """
    check_version(table.pop("format_version", 1), ROBOT_CALIBRATION_VERSION, path)
    file = validate(_RobotCalibrationFile, table, path)
    _check_same_robot(file.robot, recording.body, path)
    if CALIBRATION_KEY in recording.metadata:
        raise InputError(f"{path}: this recording is already calibrated. Use the original log.")
    calibration = RobotCalibration(
        file.stride_scale, file.imu_mount_rpy_deg, file.joint_offsets_deg
    )
    try:
        measurements = calibration.correct(recording.body, recording.measurements)
    except InputError as error:
        raise InputError(f"{path}: joint_offsets_deg: {error}") from error
    metadata = recording.metadata | {CALIBRATION_KEY: calibration_values(calibration)}
    return replace(recording, measurements=measurements, metadata=metadata)


def _check_same_robot(calibrated: _Robot, body: Body, path: Path) -> None:
    """Raise an error if the body has other legs, or its IMU elsewhere, than the calibrated robot."""
    if not np.linalg.norm(calibrated.imu_quaternion_xyzw):
        raise InputError(f"{path}: robot.imu_quaternion_xyzw: a quaternion cannot be zero.")
    given = _Robot.of(body)
    refusal = f"{path}: this calibration is for the robot {calibrated.name}, but the data is from"
    if given.leg_joints != calibrated.leg_joints:
        raise InputError(f"{refusal} {body.name}, whose legs have other joints.")
    distance = np.linalg.norm(np.subtract(given.imu_xyz, calibrated.imu_xyz))
    first, second = (
        angles.from_quaternion_xyzw(robot.imu_quaternion_xyzw) for robot in (given, calibrated)
    )
    angle_deg = np.degrees(np.linalg.norm(so3.log(first.T @ second)))
    if distance > _POSITION_TOLERANCE_M or angle_deg > _ROTATION_TOLERANCE_DEG:
        raise InputError(
            f"{refusal} {body.name}, whose IMU's pose above the left sole differs by "
            f"{distance:.2f} m and {angle_deg:.0f}°."
        )
    if given.name != calibrated.name:
        warn(
            f"{path}: this calibration is for the robot {calibrated.name}, and is applied to "
            f"{body.name}, which has the same legs. It is valid only if both are the same machine."
        )
