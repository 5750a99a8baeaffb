"""Estimate the time offsets and the motion-capture extrinsics of a log (`simlab sync`).

A value that the log's motion does not make observable keeps its value from the log map.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.loader import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.experiments.sources import MappedLog
from simlab.formats.recording import is_recording
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import AngularRateAlignment
from simlab.logs.alignment.inertial_windows import InertialWindows
from simlab.logs.alignment.mocap_calibration import (
    DELAY_INDICES,
    MARKER_POSITION_INDICES,
    MARKER_ROTATION_INDICES,
    WORLD_TILT_INDICES,
    MocapResiduals,
    solve_mocap_calibration,
)
from simlab.logs.alignment.time_offsets import (
    DelayEstimate,
    estimate_stream_delays,
    remove_stream_delay,
)
from simlab.logs.alignment.track_calibration import calibrate_track
from simlab.logs.checks.ground_truth import MAX_UNEXPLAINED_RATE_VARIANCE
from simlab.logs.checks.legs import check_zero_velocity
from simlab.logs.checks.units import check_units_and_signs
from simlab.logs.log_map import TruthMap
from simlab.logs.map_writer import write_updated_log_map
from simlab.support.arrays import Array
from simlab.support.messages import warn
from simlab.support.paths import PathLike

# A parameter counts as observable if its σ is below its limit. For full poses, the parameters are the
# delay (s), the world's tilt (rad), the marker's rotation (rad) and the marker's position (m).
_MAX_POSE_SIGMAS = np.repeat([0.01, np.radians(2.0), np.radians(2.0), 0.02], [1, 2, 3, 3])
# For position-only ground truth, they are the delay (s), the marker's x and y (m) and its yaw (rad).
_MAX_MARKER_SIGMAS = np.array([0.05, 0.05, 0.05, np.radians(5.0)])
_MAX_DELAY_SIGMA_S = 0.05
_SIGNIFICANT_SIGMAS = 2.5  # A correction is applied if it exceeds this many σ.
_PARAMETER_COUNT = 15  # The nine parameters above are followed by the six IMU biases.


@dataclass(frozen=True)
class SyncParameter:
    """The estimate of one key of the log map.

    Attributes:
        value: The value of each component.
        sigma: The σ of each component, or None if the motion does not make it observable.
    """

    value: list[float]
    sigma: list[float | None]

    @property
    def written(self) -> float | list[float]:
        """The value as it is written to the log map: a number or a list."""
        return self.value[0] if len(self.value) == 1 else self.value

    @property
    def remark(self) -> str:
        """The comment that states the σ in the log map."""
        return "σ " + ", ".join("not shown" if each is None else f"{each:g}" for each in self.sigma)


@dataclass(frozen=True)
class SyncResult:
    """The result of `simlab.sync`.

    Attributes:
        found: The ground truth's `time_offset_s`, `world_rpy_deg`, `marker_rpy_deg` and
            `marker_xyz_m`. The σ of a rotation is given about each axis.
        left_alone: Descriptions of the unobservable quantities, which keep their values.
        warnings: The warnings that were given.
        offsets: The `time_offset_s` of the encoders and of the feet.
    """

    found: dict[str, SyncParameter]
    left_alone: list[str]
    warnings: list[str]
    offsets: dict[str, SyncParameter] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, SyncParameter]:
        """All estimates, under keys of the form `section.key`."""
        offsets = {f"{name}.time_offset_s": each for name, each in self.offsets.items()}
        return offsets | {f"truth.{key}": each for key, each in self.found.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""

        def plain(each: SyncParameter) -> dict[str, Any]:
            return {k: v[0] if len(v) == 1 else v for k, v in vars(each).items()}

        offsets = {name: {"time_offset_s": plain(each)} for name, each in self.offsets.items()}
        found = {key: plain(each) for key, each in self.found.items()}
        return found | offsets | {"left_alone": self.left_alone, "warnings": self.warnings}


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
    # Apply the log map's time offset and world frame, but keep the poses in the marker frame.
    unmounted = dict.fromkeys(["marker_xyz_m", "marker_rpy_deg"], (0.0,) * 3)
    section = log.log_map.truth
    markers = {"truth": section and section.model_copy(update=unmounted), "imu_truth": None}
    marker_frame_log = replace(log, log_map=log.log_map.model_copy(update=markers))
    recording = marker_frame_log.read(body, same_clock=False)
    for problem in check_units_and_signs(recording):
        warn(f"{path}: {problem}")
    offsets = {}
    for name, (delay, sigma) in _estimate_delays(recording, str(path)).items():
        map_offset = sections[name].time_offset_s
        # A σ of NaN marks the delay as unobservable, so the log map's value is kept.
        observable_sigma = sigma if sigma < _MAX_DELAY_SIGMA_S else np.nan
        offsets[name] = _keep_unless_significant(
            np.array([map_offset - delay]), map_offset, np.array([observable_sigma]), 4
        )
        recording = remove_stream_delay(recording, name, map_offset - offsets[name].value[0])
    synced = SyncResult({}, [], [])
    if section:
        calibrate = _calibrate_poses if recording.truth else _calibrate_marker
        synced = calibrate(recording, section, str(path))
    synced = replace(synced, offsets=offsets)
    if out is not None:
        parameters = synced.by_key.items()
        # A key is written only if at least one of its components is observable.
        changes = {key: (f.written, f.remark) for key, f in parameters if set(f.sigma) != {None}}
        write_updated_log_map(log.map_path or log.log_map, changes, Path(out))
    return synced


def _estimate_delays(recording: Recording, source: str) -> dict[str, DelayEstimate]:
    """Estimate the delays of the encoders and the feet relative to the IMU."""
    if (windows := InertialWindows.from_recording(recording)) is None:
        return {}
    delays, stance = estimate_stream_delays(windows)
    if problem := check_zero_velocity(stance):
        warn(f"{source}: {problem}")
    return delays


def _calibrate_marker(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    """Calibrate position-only ground truth: its time offset, and the marker's planar pose."""
    assert recording.track
    track = replace(recording.track, marker=np.array(section.marker_xyz_m))
    if (fit := calibrate_track(replace(recording, track=track), np.inf)) is None:
        raise InputError(
            f"{source}: for a partial truth, sync needs [encoders], and some seconds of both in which "
            "the body moves."
        )
    for problem in fit.warnings:
        warn(f"{source}: {problem}")
    # The four fitted values are the delay, the marker's x and y, and its yaw. From here on, a σ of
    # NaN marks a value as unobservable.
    sigmas = np.where(
        (fit.sigmas < _MAX_MARKER_SIGMAS) & fit.matches_leg_odometry, fit.sigmas, np.nan
    )
    offset = section.time_offset_s
    roll, pitch, yaw = section.marker_rpy_deg
    lever = np.where(np.isnan(sigmas[1:3]), track.marker[:2], fit.values[1:3])
    heading = _keep_unless_significant(np.degrees(fit.values[3:]), yaw, np.degrees(sigmas[3:]), 2)
    results = {
        "time_offset_s": _keep_unless_significant(offset - fit.values[:1], offset, sigmas[:1], 4),
        "marker_rpy_deg": SyncParameter(
            [roll, pitch, *heading.value], [None, None, *heading.sigma]
        ),
        "marker_xyz_m": _keep_unless_significant(
            np.append(lever, track.marker[2]), track.marker, np.append(sigmas[1:3], np.nan), 4
        ),
    }
    names = ["the truth's clock", *(f"the markers' place along the base's {axis}" for axis in "xy")]
    unobservable = np.array([*names, "the markers' turn about the base's z"])[
        np.isnan(sigmas)
    ].tolist()
    return SyncResult(results, ["the world, and the markers' height and tilt", *unobservable], [])


def _calibrate_poses(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    """Calibrate full-pose ground truth: its time offset, the world's tilt and the marker's pose.

    The angular velocities of the gyroscope and of the ground truth are aligned first. If they
    agree, this gives the initial delay and marker rotation for a joint fit of all parameters.
    Otherwise those two keep the log map's values.
    """
    rate_alignment = AngularRateAlignment(recording)
    given = np.zeros(_PARAMETER_COUNT)
    given[MARKER_ROTATION_INDICES] = so3.log(angles.from_rpy(np.radians(section.marker_rpy_deg)))
    given[MARKER_POSITION_INDICES] = section.marker_xyz_m
    start = given
    fit = rate_alignment.best_fit()
    rates_agree = fit.unexplained_variance < MAX_UNEXPLAINED_RATE_VARIANCE
    if rates_agree and abs(whole_seconds := round(fit.delay)) > 2 and recording.truth:
        # The clocks have different epochs. Remove the whole seconds, and fit only the remainder.
        nearer = replace(
            recording, truth=replace(recording.truth, time=recording.truth.time - whole_seconds)
        )
        moved = section.model_copy(update={"time_offset_s": section.time_offset_s - whole_seconds})
        return _calibrate_poses(nearer, moved, source)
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
        start[DELAY_INDICES], start[MARKER_ROTATION_INDICES] = fit.delay, so3.log(fit.axes)
        if fit.ambiguous:
            warn(
                f"{source}: the motion repeats, and other offsets fit as well. The least is taken."
            )
    free = np.ones(_PARAMETER_COUNT, bool)
    free[np.concatenate([DELAY_INDICES, MARKER_ROTATION_INDICES])] = rates_agree
    # Unobservable parameters are fixed at the log map's values, and the others are fitted again.
    while True:
        start = np.where(free, start, given)
        residuals = MocapResiduals(recording, rate_alignment, start, source)
        values, sigmas = solve_mocap_calibration(residuals, start, free)
        # The first nine parameters exclude the IMU biases. The negation also catches a σ of NaN.
        unobservable = free[:9] & ~(sigmas[:9] < _MAX_POSE_SIGMAS)
        if not unobservable.any():
            return _build_result(
                section, values, np.where(free, sigmas, np.nan), residuals.levelling_rotation
            )
        # The world's tilt is fixed last, because fixing the marker's pose can make it observable.
        others = unobservable & ~np.isin(np.arange(9), WORLD_TILT_INDICES)
        free[:9] &= ~(others if others.any() else unobservable)
        # The next fit starts from this solution, except that the world's tilt starts at zero.
        start = np.where(np.isin(np.arange(_PARAMETER_COUNT), WORLD_TILT_INDICES), 0.0, values)


def _rounded_parameter(value: Array, sigma: Array, digits: int) -> SyncParameter:
    """Round a value and its σ for the log map. A σ that is NaN becomes None."""
    known = [None if np.isnan(each) else float(f"{each:.2g}") for each in sigma]
    # Adding 0.0 turns −0.0 into 0.0.
    return SyncParameter((np.round(value, digits) + 0.0).tolist(), known)


def _keep_unless_significant(
    value: Array, given: ArrayLike, sigma: Array, digits: int
) -> SyncParameter:
    """Return the estimate if it differs significantly from the `given` value, and else that value."""
    return _rounded_parameter(
        value if _is_significant(value - given, sigma) else np.ravel(given), sigma, digits
    )


def _build_result(section: TruthMap, values: Array, sigmas: Array, level: Array) -> SyncResult:
    """Convert the solved parameter vector and its σ to the keys of the log map."""

    def rotation_parameter(rotation: Array, given: Array, sigma: Array) -> SyncParameter:
        # The log map's rotation is preferred, and then an axis-aligned one, unless the estimate
        # differs significantly from it.
        axis_aligned = so3.nearest(np.round(rotation))  # This is the nearest axis-aligned rotation.
        for simpler_rotation in (given, axis_aligned):
            if not _is_significant(so3.log(rotation @ simpler_rotation.T), sigma):
                rotation = simpler_rotation
                break
        return _rounded_parameter(np.degrees(angles.to_rpy(rotation)), np.degrees(sigma), 3)

    world, marker = angles.from_rpy(np.radians([section.world_rpy_deg, section.marker_rpy_deg]))
    levelled = so3.exp([*values[WORLD_TILT_INDICES], 0.0]) @ level @ world
    offset = section.time_offset_s
    if np.isnan(sigmas[WORLD_TILT_INDICES]).any():
        sigmas[WORLD_TILT_INDICES] = np.nan
    results = {
        "time_offset_s": _keep_unless_significant(
            offset - values[DELAY_INDICES], offset, sigmas[DELAY_INDICES], 5
        ),
        "world_rpy_deg": rotation_parameter(
            levelled, world, np.append(sigmas[WORLD_TILT_INDICES], np.nan)
        ),
        "marker_rpy_deg": rotation_parameter(
            so3.exp(values[MARKER_ROTATION_INDICES]), marker, sigmas[MARKER_ROTATION_INDICES]
        ),
        "marker_xyz_m": _keep_unless_significant(
            values[MARKER_POSITION_INDICES],
            section.marker_xyz_m,
            sigmas[MARKER_POSITION_INDICES],
            4,
        ),
    }
    names = ["the truth's clock", "the world's tilt about x", "the world's tilt about y"]
    for what in ("turn about", "place along"):
        names += [f"the markers' {what} the base's {axis}" for axis in "xyz"]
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
    return bool(
        (np.abs(change) > _SIGNIFICANT_SIGMAS * np.nan_to_num(sigma, nan=np.nanmax(sigma))).any()
    )
