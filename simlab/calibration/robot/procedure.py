"""Calibrate a robot from its recordings, and check the result with the default filter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.calibration import RobotCalibration
from simlab.bodies.recording import Recording
from simlab.calibration.robot.fit import (
    FittedParameter,
    fit_calibration,
    has_single_distance,
    leaves_out_whole_logs,
)
from simlab.calibration.robot.logs import MIN_DURATION_S, CalibrationLog
from simlab.calibration.robot.result import CHECKING_ESTIMATOR, ERROR_LABELS, RobotCalibrationResult
from simlab.errors import InputError
from simlab.evaluation.scores import Score
from simlab.formats.robot_calibration import CALIBRATION_KEY
from simlab.support.messages import collected_warnings, join_words, warn
from simlab.support.progress import Progress

# A warning is given if the calibration multiplies an error by this factor, and adds this much to it.
# A stated distance is less accurate than ground truth, so a small change of its error means nothing.
_WORSE_FACTOR = 1.2
_WORSE_M = {"position_m": 0.002, "height_drift_m": 0.002, "distance_error_m": 0.05}


def calibrate_recordings(
    recordings: Mapping[str, Recording], replay: Callable[[Recording], Score], progress: Progress
) -> RobotCalibrationResult:
    """Fit the calibration of one robot.

    Args:
        recordings: The robot's logs, by their names in messages.
        replay: A function that scores `CHECKING_ESTIMATOR` on a recording.
        progress: The callback that receives the current step.
    """
    body = _check_recordings(recordings)
    has_reading_warnings = bool(collected_warnings())
    logs, errors = {}, []
    for index, (name, recording) in enumerate(recordings.items()):
        progress("Detecting contacts", index, len(recordings))
        score = replay(recording)
        if score.trace is None:
            warn(f"{name} is left out, because {CHECKING_ESTIMATOR} diverges on it.")
        elif log := CalibrationLog.from_recording(recording, score.trace):
            logs[name] = log
            errors.append(_errors(score))
        else:
            warn(
                f"{name} is left out, because it has no {MIN_DURATION_S} s in which the robot "
                "walks or stands and no stream has a gap."
            )
    if not logs:
        raise InputError("no log can be used for a calibration. The warnings give the reasons.")
    calibration, parameters = fit_calibration(body, list(logs.values()), progress)
    progress("Checking the calibration")
    calibrated_errors = []
    for name in logs:
        measurements = calibration.correct(body, recordings[name].measurements)
        score = replay(replace(recordings[name], measurements=measurements))
        calibrated_errors.append(_errors(score))
    before, after = _medians(errors, errors), _medians(calibrated_errors, errors)
    for key, error in after.items():
        if error > max(_WORSE_FACTOR * before[key], before[key] + _WORSE_M[key]):
            warn(
                f"the calibration raises the median {ERROR_LABELS[key]} of {CHECKING_ESTIMATOR} on "
                f"its own logs from {before[key]:.3g} to {error:.3g} m. Do not use it unless it helps "
                "on other logs. Check whether the feet slip, and whether the ground truth is right."
            )
    notes = _describe_method(list(logs.values())) + _describe_parameters(calibration, parameters)
    if has_reading_warnings and calibration != RobotCalibration():
        notes.append(
            "Reading the logs gave warnings. If they are about the log map or the ground truth, "
            "correct that and calibrate again, because the fit takes such errors for the robot's."
        )
    by_name = {parameter.name: parameter for parameter in parameters}
    return RobotCalibrationResult(body.name, list(logs), calibration, by_name, before, after, notes)


def _check_recordings(recordings: Mapping[str, Recording]) -> Body:
    """Return the body, or raise an error unless all are uncalibrated recordings of one robot."""
    first_name, first = next(iter(recordings.items()))
    for name, recording in recordings.items():
        if missing := recording.measurements.lacking(["imu", "encoders"]):
            raise InputError(
                f"{name}: a robot's calibration needs an IMU and encoders, but this has no "
                f"{' and no '.join(missing)}."
            )
        if CALIBRATION_KEY in recording.metadata:
            raise InputError(f"{name}: this recording is already calibrated. Use the original log.")
        body = recording.body
        if (body.name, body.joint_names) != (first.body.name, first.body.joint_names):
            raise InputError(
                f"{name} and {first_name} have different bodies, {body.name} and {first.body.name}. "
                "A calibration belongs to one robot with one set of joints."
            )
    return first.body


def _errors(score: Score) -> dict[str, float]:
    """Return those errors of `ERROR_LABELS` that the score has."""
    errors = (score.ate or {}) | score.metrics.get("facts", {})
    return {key: errors[key] for key in ERROR_LABELS if key in errors}


def _medians(
    errors: Sequence[dict[str, float]], uncalibrated: Sequence[dict[str, float]]
) -> dict[str, float]:
    """Return the median of each error, over the logs that have it without the calibration.

    An error that only the calibrated run lacks counts as infinite, because the filter diverged.
    """
    medians = {}
    for key in ERROR_LABELS:
        pairs = zip(errors, uncalibrated, strict=True)
        if values := [each.get(key, np.inf) for each, reference in pairs if key in reference]:
            medians[key] = float(np.median(values))
    return medians


def _describe_method(logs: Sequence[CalibrationLog]) -> list[str]:
    """Return sentences on what the fit assumed, and on how it was validated."""
    notes = []
    floors = {log.level_floor for log in logs}
    if "planar" in floors:
        notes.append(
            "The ground truth is planar, so the floor is assumed to be level. A slope would be "
            "taken for an error of the robot, so on a slope set level_floor = false under [facts] in "
            "the log map."
        )
    if floors == {""}:
        notes.append(
            "The floor is not known to be level. If it is, set level_floor = true under [facts] in "
            "the log map, which identifies more of the joint offsets."
        )
    if not leaves_out_whole_logs(logs):
        notes.append(
            "With fewer than three logs, the parameters are chosen by leaving out a few seconds at a "
            "time. This does not show whether they also hold for another walk."
        )
    if has_single_distance(logs):
        notes.append("Only one stated distance is used, so nothing checks it.")
    return notes


def _describe_parameters(
    calibration: RobotCalibration, parameters: Sequence[FittedParameter]
) -> list[str]:
    """Return sentences on the parameters that the logs do not determine."""
    notes = [
        f"{each.name} is not separable from {join_words(each.not_separable_from)}. Correcting it "
        "explains these logs most simply, but the physical error may be shared among them."
        for each in parameters
        if each.not_separable_from
    ]
    if any(calibration.imu_mount_rpy_deg[:2]):
        notes.append(
            "The IMU's roll and pitch include any accelerometer bias, at 0.6° for each 0.1 m/s². "
            "If that bias changes between power cycles, calibrate on logs from several of them."
        )
    if any(each.status == "not identified" for each in parameters):
        notes.append("A parameter that these logs do not identify is left at its nominal value.")
    if calibration == RobotCalibration():
        notes.append("No parameter helps on left-out data, so the calibration changes nothing.")
    return notes
