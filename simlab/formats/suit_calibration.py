"""The TOML file that stores the calibration of an inertial suit (see docs/suits.md)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.lie import angles
from simlab.support.config import Config, check_version, validate

CALIBRATION_VERSION = 1
_HEADER = "# Each IMU reads Rz(heading) R mounting, where R is its segment's orientation.\n"


class _ImuCalibration(Config):
    """The calibration of one IMU."""

    heading_deg: float
    """The rotation of the IMU's world frame about the vertical (°)."""
    mounting_rpy_deg: tuple[float, float, float]
    """The roll, pitch and yaw of the IMU's frame in the frame of its segment (°)."""
    residual_deg: float = 0.0
    """The orientation error that remained after the fit (°)."""


class _CalibrationFile(Config):
    """The contents of a suit's calibration file."""

    imus: dict[str, _ImuCalibration]
    """A table for each IMU, under its name."""


def calibration_to_dict(
    calibration: SuitCalibration, names: list[str]
) -> dict[str, dict[str, object]]:
    """Return the table of each IMU as the file stores it. `names` are those of the IMUs."""
    columns = {
        "heading_deg": np.degrees(calibration.heading),
        "mounting_rpy_deg": np.degrees(angles.to_rpy(calibration.mounting)),
        "residual_deg": calibration.residual_deg,
    }
    return {
        name: {key: np.round(values[index], 4).tolist() for key, values in columns.items()}
        for index, name in enumerate(names)
    }


def calibration_to_toml(calibration: SuitCalibration, names: list[str]) -> str:
    """Return the text of the calibration file. `names` are those of the IMUs."""
    table = {"format_version": CALIBRATION_VERSION, "imus": calibration_to_dict(calibration, names)}
    return _HEADER + tomli_w.dumps(table)


def apply_suit_calibration(recording: Recording, table: dict[str, Any], path: Path) -> Recording:
    """Return the recording with its suit's readings transformed into the body model's frames.

    `table` holds the contents of the calibration file `path`.
    """
    check_version(table.pop("format_version", 1), CALIBRATION_VERSION, path)
    imus_by_name = validate(_CalibrationFile, table, path).imus
    suit = recording.measurements.suit
    if suit is None:
        raise InputError(f"{path}: this file calibrates a suit, but the data has no suit.")
    if missing := [name for name in recording.body.suit if name not in imus_by_name]:
        raise InputError(f"{path}: imus: there is no table for the suit's {', '.join(missing)}.")
    imus = [imus_by_name[name] for name in recording.body.suit]
    calibration = SuitCalibration(
        np.radians([imu.heading_deg for imu in imus]),
        angles.from_rpy(np.radians([imu.mounting_rpy_deg for imu in imus])),
        np.array([imu.residual_deg for imu in imus]),
    )
    calibrated = replace(
        suit,
        rotation=calibration.rotations(suit.rotation),
        accelerometer=calibration.vectors(suit.accelerometer),
        gyroscope=calibration.vectors(suit.gyroscope),
    )
    return replace(recording, measurements=replace(recording.measurements, suit=calibrated))
