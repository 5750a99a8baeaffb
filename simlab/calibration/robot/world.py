"""The fitted world: a realistic world with the errors that a robot's calibration has found.

The simulation adds to its ideal readings exactly the errors that the calibration removes from a log,
so the world needs no fit of its own, and it does not depend on the gait.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.bodies.calibration import RobotCalibration
from simlab.bodies.recording import Recording
from simlab.experiments.comparison import Comparison, adapt_comparison_to_recording
from simlab.experiments.realism import REALISM_VERSION
from simlab.formats.robot_calibration import calibration_values
from simlab.harness.registry import load_estimators
from simlab.records.noise_spec import MAX_RATE_HZ
from simlab.records.timestamps import sampling_period
from simlab.sensors.profile_loader import load_sensors
from simlab.support.config import CONFIG_LIMIT
from simlab.support.files import read_text
from simlab.support.messages import format_count, suppress_warnings

FILTERS = ("invariant-kio", "invekf", "ocekf", "diligent-kio")
TUNING = "hardware"
_FILE_BEGINNING = "# The realistic world of the robot"
# A measured rate that is within this fraction of a round number is taken to be that number.
_RATE_TOLERANCE = 0.02


def fitted_world(calibration: RobotCalibration, logs: Sequence[Recording]) -> dict[str, Any]:
    """Return the tables of the realistic-world file for a calibration and its logs."""
    options = calibration_values(calibration)
    if any(calibration.imu_mount_rpy_deg):
        # The built-in world draws a random mounting error because the real one is unknown. Keeping
        # it beside the fitted one would count that error twice.
        options["imu_mount_deg"] = 0.0
    sensors: dict[str, dict[str, Any]] = {
        stream: {"rate_hz": _nominal_rate(logs, stream)} for stream in ("imu", "encoders")
    }
    # The simulated robot gets the sensors from which a replay of the logs detects contact.
    detector = prepare_filters(logs[0]).settings["contact"]
    if detector in ("flags", "wrenches"):
        sensors["feet"] = {"rate_hz": _nominal_rate(logs, "feet")}
    else:
        sensors["feet"] = {"enabled": False}
    if detector == "torques":
        typical_encoders = load_sensors("proprioceptive").encoders
        sensors["encoders"]["torque"] = typical_encoders.model_dump(exclude_unset=True)["torque"]
    return {"format_version": REALISM_VERSION, "options": options, "sensors": sensors}


def fitted_world_to_toml(calibration: RobotCalibration, logs: Sequence[Recording]) -> str:
    """Return the text of the realistic-world file for a calibration and its logs."""
    robot = " ".join(logs[0].body.name.split())
    comments = (
        f"{_FILE_BEGINNING} {robot}, fitted to {format_count(len(logs), 'log')}. "
        "Use it with --realistic=FILE.\n"
        "# The options add the errors that the robot's calibration removes. The sensor tables give\n"
        "# the logs' sampling rates, and the sensors from which contact is detected in them.\n"
        "# All other values are those of the built-in realistic world.\n"
    )
    return comments + tomli_w.dumps(fitted_world(calibration, logs))


def is_fitted_world(path: Path) -> bool:
    """Return whether a file begins like the text of `fitted_world_to_toml`."""
    return read_text(path, CONFIG_LIMIT).startswith(_FILE_BEGINNING)


def prepare_filters(log: Recording) -> Comparison:
    """Return the Kalman filters with the contact detector that a replay of the log would use."""
    comparison = Comparison.from_arguments(load_estimators(list(FILTERS)), TUNING, None)
    with suppress_warnings():
        return adapt_comparison_to_recording(comparison, log, "the log")


def _nominal_rate(logs: Sequence[Recording], stream: str) -> float:
    """Return a stream's median sampling rate in the logs, rounded and within the simulation's limit."""
    streams = filter(None, (getattr(log.measurements, stream) for log in logs))
    rate_hz = 1 / np.median([sampling_period(each.time) for each in streams])
    one_digit, two_digits = float(f"{rate_hz:.1g}"), float(f"{rate_hz:.2g}")
    rounded = one_digit if abs(one_digit / rate_hz - 1) < _RATE_TOLERANCE else two_digits
    return min(rounded, float(MAX_RATE_HZ))
