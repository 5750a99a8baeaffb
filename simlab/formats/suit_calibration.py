"""The file that holds a suit's calibration (docs/humans.md)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.lie import angles
from simlab.records.measurements import SuitStream
from simlab.support.config import Config, check_version, read_toml, validate

CALIBRATION_VERSION = 1
_HEAD = "# Each IMU reads Rz(heading) R mounting, where R is its segment's orientation.\n"


class _Imu(Config):
    heading_deg: float
    """The turn of its world about the vertical (°)."""
    mounting_rpy_deg: tuple[float, float, float]
    """Its axes in those of its segment (°)."""
    residual_deg: float = 0.0
    """What the fit left over (°)."""


class _CalibrationFile(Config):
    imus: dict[str, _Imu]
    """A table for each IMU, under its name."""


def calibration_to_dict(
    calibration: SuitCalibration, names: list[str]
) -> dict[str, dict[str, object]]:
    columns = (
        np.degrees(calibration.heading),
        np.degrees(angles.to_rpy(calibration.mounting)),
        calibration.residual_deg,
    )
    rows = zip(*(np.round(each, 4).tolist() for each in columns), strict=True)
    return {
        name: dict(zip(_Imu.model_fields, row, strict=True))
        for name, row in zip(names, rows, strict=True)
    }


def calibration_to_toml(calibration: SuitCalibration, names: list[str]) -> str:
    table = {"format_version": CALIBRATION_VERSION, "imus": calibration_to_dict(calibration, names)}
    return _HEAD + tomli_w.dumps(table)


def apply_calibration_file(recording: Recording, path: Path) -> Recording:
    """With its suit's readings as the model's frames would give them."""
    table, suit = read_toml(path), recording.measurements.suit
    check_version(table.pop("format_version", 1), CALIBRATION_VERSION, path)
    imus = validate(_CalibrationFile, table, path).imus
    if suit is None:
        raise InputError(f"{path}: it calibrates a suit, and the data has none.")
    if missing := [name for name in recording.body.suit if name not in imus]:
        raise InputError(f"{path}: imus: it lacks {', '.join(missing)}, which the suit has.")
    heading, mounting, residual = zip(
        *(dict(imus[name]).values() for name in recording.body.suit), strict=True
    )
    found = SuitCalibration(
        np.radians(heading), angles.from_rpy(np.radians(mounting)), np.array(residual)
    )
    readings = (
        found.rotations(suit.rotation),
        found.vectors(suit.accelerometer),
        found.vectors(suit.gyroscope),
    )
    return replace(
        recording,
        measurements=replace(recording.measurements, suit=SuitStream(suit.time, *readings)),
    )
