"""Estimate the time offsets and the motion-capture extrinsics of a log (`simlab sync`).

An estimated time offset is positive if a stream's timestamps are late. It is therefore subtracted
from the log map's `time_offset_s`, which is the correction that is added to the timestamps.

A value that the log's motion does not make observable keeps its value from the log map. So does
every value of a stream that still disagrees with the IMU after the estimates have been applied.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.loader import BodyLike
from simlab.bodies.recording import Recording
from simlab.calibration.sync_result import SyncParameter, SyncResult
from simlab.calibration.sync_validation import reject_failed_estimates
from simlab.errors import InputError
from simlab.experiments.sources import MappedLog
from simlab.formats.recording import is_recording
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import AngularRateAlignment
from simlab.logs.alignment.inertial_windows import InertialWindows
from simlab.logs.alignment.mocap_calibration import (
    MARKER_POSITION_INDICES,
    MARKER_ROTATION_INDICES,
    OFFSET_INDICES,
    WORLD_TILT_INDICES,
    MocapResiduals,
    solve_mocap_calibration,
)
from simlab.logs.alignment.partial_truth_calibration import calibrate_partial_truth
from simlab.logs.alignment.time_offsets import estimate_stream_offsets, remove_stream_offset
from simlab.logs.map_sections import TruthMap
from simlab.logs.map_writer import write_updated_log_map
from simlab.support.arrays import Array
from simlab.support.messages import warn
from simlab.support.paths import PathLike

# A parameter counts as observable if its σ is below its limit. For full poses, the parameters are the
# time offset (s), the world's tilt (rad), the marker's rotation (rad) and the marker's position (m).
_MAX_POSE_SIGMAS = np.repeat([0.01, np.radians(2.0), np.radians(2.0), 0.02], [1, 2, 3, 3])
# For partial ground truth, they are the time offset (s), the marker's x and y (m) and its yaw (rad).
_MAX_PARTIAL_TRUTH_SIGMAS = np.array([0.05, 0.05, 0.05, np.radians(5.0)])
_MAX_OFFSET_SIGMA_S = 0.05
# A fit means nothing if it leaves this fraction of the gyroscope's variance unexplained.
_MAX_UNEXPLAINED_RATE_VARIANCE = 0.5
_SIGNIFICANT_SIGMAS = 2.5  # A correction is applied if it exceeds this many σ.
_PARAMETER_COUNT = 15  # The nine parameters above are followed by the six IMU biases.


def synchronise_log(
    path: Path, map: PathLike | None, body: BodyLike | None, out: PathLike | None
) -> SyncResult:
    """Estimate the offsets and extrinsics of a log, and write an updated log map to `out`."""
    if is_recording(path):
        raise InputError(f"{path}: this is a recording, whose truth needs no syncing.")
    log = MappedLog.open(path, map)
    sections = log.log_map.sections
    if "imu" not in sections or not sections.keys() & {"truth", "encoders"}:
        raise InputError(f"{log.map_path or path}: sync needs [imu], and [truth] or [encoders].")
    recording = _read_in_marker_frame(log, body)
    windows = InertialWindows.from_recording(recording)
    estimates = estimate_stream_offsets(windows) if windows else {}
    offsets = {}
    for name, (offset, sigma) in estimates.items():
        given_offset = sections[name].time_offset_s
        # A σ of NaN marks the offset as unobservable, so the log map's value is kept.
        observable_sigma = sigma if sigma < _MAX_OFFSET_SIGMA_S else np.nan
        offsets[name] = _keep_unless_significant(
            given_offset - offset, given_offset, observable_sigma
        )
        recording = remove_stream_offset(recording, name, given_offset - offsets[name].value[0])
    synced = SyncResult({}, [], [])
    if section := log.log_map.truth:
        calibrate = _calibrate_full_truth if recording.truth else _calibrate_partial_truth
        synced = calibrate(recording, section, str(path))
    synced = reject_failed_estimates(replace(synced, offsets=offsets), log, body)
    if out is not None:
        # A key is written only if at least one of its components is observable.
        changes = {
            key: (parameter.written, parameter.remark)
            for key, parameter in synced.by_key.items()
            if set(parameter.sigma) != {None}
        }
        write_updated_log_map(log.map_path or log.log_map, changes, Path(out))
    return synced


def _read_in_marker_frame(log: MappedLog, body: BodyLike | None) -> Recording:
    """Read a log without applying the markers' pose on the base, which is to be estimated.

    The log map's time offset and world frame are still applied. `[imu_truth]` is not read.
    """
    no_marker_pose = dict.fromkeys(["marker_xyz_m", "marker_rpy_deg"], (0.0,) * 3)
    truth = log.log_map.truth and log.log_map.truth.model_copy(update=no_marker_pose)
    log_map = log.log_map.model_copy(update={"truth": truth, "imu_truth": None})
    return replace(log, log_map=log_map).read(body, same_clock=False)


def _calibrate_partial_truth(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    """Calibrate partial ground truth: its time offset, and the marker's planar pose."""
    assert recording.track
    given_position = np.array(section.marker_xyz_m)
    partial_truth = replace(recording.track, marker=given_position)
    if (fit := calibrate_partial_truth(replace(recording, track=partial_truth), np.inf)) is None:
        raise InputError(
            f"{source}: for a partial truth, sync needs [encoders], and some seconds of both in which "
            "the body moves."
        )
    is_observable = (fit.sigmas < _MAX_PARTIAL_TRUTH_SIGMAS) & fit.matches_leg_odometry
    # A σ of NaN marks a value as unobservable. The marker's height always is.
    offset_sigma, x_sigma, y_sigma, yaw_sigma = np.where(is_observable, fit.sigmas, np.nan)
    position_sigma = np.array([x_sigma, y_sigma, np.nan])
    position = np.where(np.isnan(position_sigma), given_position, [*fit.marker_xy, 0.0])
    offset = section.time_offset_s
    roll, pitch, given_yaw = section.marker_rpy_deg
    yaw = _keep_unless_significant(np.degrees(fit.yaw_error), given_yaw, np.degrees(yaw_sigma), 2)
    results = {
        "time_offset_s": _keep_unless_significant(offset - fit.time_offset, offset, offset_sigma),
        "marker_rpy_deg": SyncParameter([roll, pitch, *yaw.value], [None, None, *yaw.sigma]),
        "marker_xyz_m": _keep_unless_significant(position, given_position, position_sigma),
    }
    names = ["the truth's clock", *(f"the markers' place along the base's {axis}" for axis in "xy")]
    names.append("the markers' turn about the base's z")
    unobservable = np.array(names)[~is_observable].tolist()
    return SyncResult(results, ["the world, and the markers' height and tilt", *unobservable], [])


def _calibrate_full_truth(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    """Calibrate full-pose ground truth: its time offset, the world's tilt and the marker's pose.

    The angular velocities of the gyroscope and of the ground truth are aligned first. If they
    agree, this gives the initial time offset and marker rotation for a joint fit of all parameters.
    Otherwise those two keep the log map's values.
    """
    rate_alignment = AngularRateAlignment(recording)
    given = np.zeros(_PARAMETER_COUNT)
    given[MARKER_ROTATION_INDICES] = so3.log(angles.from_rpy(np.radians(section.marker_rpy_deg)))
    given[MARKER_POSITION_INDICES] = section.marker_xyz_m
    start = given
    fit = rate_alignment.best_fit()
    rates_agree = fit.unexplained_variance < _MAX_UNEXPLAINED_RATE_VARIANCE
    if rates_agree and abs(whole_seconds := round(fit.time_offset)) > 2 and recording.truth:
        # The clocks have different epochs. Remove the whole seconds, and fit only the remainder.
        truth = replace(recording.truth, time=recording.truth.time - whole_seconds)
        shifted_offset = section.time_offset_s - whole_seconds
        shifted = section.model_copy(update={"time_offset_s": shifted_offset})
        return _calibrate_full_truth(replace(recording, truth=truth), shifted, source)
    if rates_agree:
        mirrored = ", about mirrored axes" if np.linalg.det(fit.axes) < 0 else ""
        # This rejects a scale outside about 0.7 to 1.4.
        if mirrored or abs(np.log(fit.scale)) > 0.35:
            raise InputError(
                f"{source}: the gyroscope reads {fit.scale:.2g} times the truth's rate{mirrored}, "
                "which no clock or frame explains. Check its unit, columns and signs, and the "
                "quaternion's order."
            )
        start = given.copy()
        start[OFFSET_INDICES], start[MARKER_ROTATION_INDICES] = fit.time_offset, so3.log(fit.axes)
        if fit.ambiguous:
            warn(
                f"{source}: the motion repeats, and other offsets fit as well. The least is taken."
            )
    free = np.ones(_PARAMETER_COUNT, bool)
    free[np.concatenate([OFFSET_INDICES, MARKER_ROTATION_INDICES])] = rates_agree
    solution = _solve_observable_parameters(recording, rate_alignment, start, given, free, source)
    return _build_result(section, *solution)


def _solve_observable_parameters(
    recording: Recording,
    alignment: AngularRateAlignment,
    start: Array,
    given: Array,
    free: Array,
    source: str,
) -> tuple[Array, Array, Array]:
    """Fit the parameters, fix the unobservable ones, and repeat until all free ones are observable.

    Args:
        recording: A log with an IMU and full ground truth.
        alignment: The angular rates of that log.
        start: The initial parameters.
        given: The parameters according to the log map, which a fixed parameter keeps.
        free: A mask of the parameters to fit. It is changed in place.
        source: The file that an error message starts with.

    Returns:
        The parameters, their σ (NaN for a fixed one), and the rotation that approximately levels the
        ground truth's world frame, to which the fitted tilt is relative.
    """
    is_world_tilt = np.isin(np.arange(_PARAMETER_COUNT), WORLD_TILT_INDICES)
    while True:
        start = np.where(free, start, given)
        residuals = MocapResiduals(recording, alignment, start, source)
        values, sigmas = solve_mocap_calibration(residuals, start, free)
        # The first nine parameters exclude the IMU biases. The negation also catches a σ of NaN.
        unobservable = free[:9] & ~(sigmas[:9] < _MAX_POSE_SIGMAS)
        if not unobservable.any():
            return values, np.where(free, sigmas, np.nan), residuals.levelling_rotation
        # The world's tilt is fixed last, because fixing the marker's pose can make it observable.
        others = unobservable & ~is_world_tilt[:9]
        free[:9] &= ~(others if others.any() else unobservable)
        # The next fit starts from this solution, except that the world's tilt starts at zero.
        start = np.where(is_world_tilt, 0.0, values)


def _rounded_parameter(value: Array, sigma: Array, digits: int) -> SyncParameter:
    """Round a value and its σ for the log map. A σ that is NaN becomes None."""
    rounded_sigma = [None if np.isnan(item) else float(f"{item:.2g}") for item in sigma]
    # Adding 0.0 turns −0.0 into 0.0.
    return SyncParameter((np.round(value, digits) + 0.0).tolist(), rounded_sigma)


def _keep_unless_significant(
    estimate: ArrayLike, given: ArrayLike, sigma: ArrayLike, digits: int = 4
) -> SyncParameter:
    """Return the log map's `given` value, unless the estimate differs significantly from it.

    The result is rounded to `digits` decimals.
    """
    estimate, given, sigma = np.ravel(estimate), np.ravel(given), np.ravel(sigma)
    value = estimate if _is_significant(estimate - given, sigma) else given
    return _rounded_parameter(value, sigma, digits)


def _build_result(
    section: TruthMap, values: Array, sigmas: Array, levelling_rotation: Array
) -> SyncResult:
    """Convert the solved parameter vector and its σ to the keys of the log map.

    A σ of NaN marks an unobservable parameter. The fitted tilt of the world is applied after
    `levelling_rotation`, which is applied after the log map's own rotation of the world.
    """

    def rotation_parameter(rotation: Array, given: Array, sigma: Array) -> SyncParameter:
        # The log map's rotation is preferred, and then an axis-aligned one, unless the estimate
        # differs significantly from it.
        axis_aligned = so3.nearest(np.round(rotation))  # This is the nearest axis-aligned rotation.
        for simpler_rotation in (given, axis_aligned):
            if not _is_significant(so3.log(rotation @ simpler_rotation.T), sigma):
                rotation = simpler_rotation
                break
        return _rounded_parameter(np.degrees(angles.to_rpy(rotation)), np.degrees(sigma), 3)

    given_world = angles.from_rpy(np.radians(section.world_rpy_deg))
    given_marker = angles.from_rpy(np.radians(section.marker_rpy_deg))
    fitted_world = so3.exp([*values[WORLD_TILT_INDICES], 0.0]) @ levelling_rotation @ given_world
    given_offset = section.time_offset_s
    # The world's tilt counts as observable only if it is so about both axes.
    if np.isnan(sigmas[WORLD_TILT_INDICES]).any():
        sigmas[WORLD_TILT_INDICES] = np.nan
    results = {
        "time_offset_s": _keep_unless_significant(
            given_offset - values[OFFSET_INDICES], given_offset, sigmas[OFFSET_INDICES], 5
        ),
        "world_rpy_deg": rotation_parameter(
            fitted_world, given_world, np.append(sigmas[WORLD_TILT_INDICES], np.nan)
        ),
        "marker_rpy_deg": rotation_parameter(
            so3.exp(values[MARKER_ROTATION_INDICES]), given_marker, sigmas[MARKER_ROTATION_INDICES]
        ),
        "marker_xyz_m": _keep_unless_significant(
            values[MARKER_POSITION_INDICES], section.marker_xyz_m, sigmas[MARKER_POSITION_INDICES]
        ),
    }
    names = ["the truth's clock", "the world's tilt about x", "the world's tilt about y"]
    for quantity in ("turn about", "place along"):
        names += [f"the markers' {quantity} the base's {axis}" for axis in "xyz"]
    unobservable = [name for name, sigma in zip(names, sigmas, strict=False) if np.isnan(sigma)]
    return SyncResult(results, ["the world's heading, which no IMU sees", *unobservable], [])


def _is_significant(change: Array, sigma: Array) -> bool:
    """Return whether a correction is larger than noise could explain.

    Applying a smaller correction would add as much error as it removes.

    One significant component is enough. A component whose σ is NaN is tested against the largest σ
    of the others.
    """
    if np.isnan(sigma).all():
        return False
    sigma = np.nan_to_num(sigma, nan=np.nanmax(sigma))
    return bool((np.abs(change) > _SIGNIFICANT_SIGMAS * sigma).any())
