"""`simlab sync`: what a log's motion shows of its clocks and frames, and what it leaves open."""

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

# A value is shown by the motion if its σ is under this.
_SHOWN = np.repeat([0.01, np.radians(2.0), np.radians(2.0), 0.02], [1, 2, 3, 3])
_STREAM_SHOWN, _TRACK_SHOWN = 0.05, np.array([0.05, 0.05, 0.05, np.radians(5.0)])
_CHANCE = 2.5  # σ


@dataclass(frozen=True)
class SyncParameter:
    """A key of the map. A σ of None marks what the motion does not show."""

    value: list[float]
    sigma: list[float | None]

    @property
    def written(self) -> float | list[float]:
        return self.value[0] if len(self.value) == 1 else self.value

    @property
    def remark(self) -> str:
        return "σ " + ", ".join("not shown" if each is None else f"{each:g}" for each in self.sigma)


@dataclass(frozen=True)
class SyncResult:
    """`found` has the truth's `time_offset_s`, `world_rpy_deg`, `marker_rpy_deg` and `marker_xyz_m`.

    The σ of a rotation is about each axis. `left_alone` names what keeps the value that it had.
    `offsets` has the `time_offset_s` of the encoders and the feet.
    """

    found: dict[str, SyncParameter]
    left_alone: list[str]
    warnings: list[str]
    offsets: dict[str, SyncParameter] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, SyncParameter]:
        """All of them, as `section.key`."""
        offsets = {f"{name}.time_offset_s": each for name, each in self.offsets.items()}
        return offsets | {f"truth.{key}": each for key, each in self.found.items()}

    def to_dict(self) -> dict[str, Any]:
        def plain(each: SyncParameter) -> dict[str, Any]:
            return {k: v[0] if len(v) == 1 else v for k, v in vars(each).items()}

        offsets = {name: {"time_offset_s": plain(each)} for name, each in self.offsets.items()}
        found = {key: plain(each) for key, each in self.found.items()}
        return found | offsets | {"left_alone": self.left_alone, "warnings": self.warnings}


def synchronise_log(
    path: Path, map: PathLike | None, body: BodyLike | None, out: PathLike | None
) -> SyncResult:
    if is_recording(path):
        raise InputError(f"{path}: this is a recording, whose truth needs no syncing.")
    log = MappedLog.open(path, map)
    sections = log.log_map.sections
    if "imu" not in sections or not sections.keys() & {"truth", "encoders"}:
        raise InputError(f"{log.map_path or path}: sync needs [imu], and [truth] or [encoders].")
    # Read with the map's offset and world, but with the truth still the markers' own.
    unmounted = dict.fromkeys(["marker_xyz_m", "marker_rpy_deg"], (0.0,) * 3)
    section = log.log_map.truth
    markers = {"truth": section and section.model_copy(update=unmounted), "imu_truth": None}
    own = replace(log, log_map=log.log_map.model_copy(update=markers))
    recording = own.read(body, same_clock=False)
    for doubt in check_units_and_signs(recording):
        warn(f"{path}: {doubt}")
    offsets = {}
    for name, (delay, sigma) in _delays(recording, str(path)).items():
        given, shown = sections[name].time_offset_s, sigma if sigma < _STREAM_SHOWN else np.nan
        offsets[name] = _number(np.array([given - delay]), given, np.array([shown]), 4)
        recording = remove_stream_delay(recording, name, given - offsets[name].value[0])
    synced = SyncResult({}, [], [])
    if section:
        synced = (_fitted if recording.truth else _tracked)(recording, section, str(path))
    synced = replace(synced, offsets=offsets)
    if out is not None:
        found = synced.by_key.items()
        changes = {key: (f.written, f.remark) for key, f in found if set(f.sigma) != {None}}
        write_updated_log_map(log.map_path or log.log_map, changes, Path(out))
    return synced


def _delays(recording: Recording, source: str) -> dict[str, DelayEstimate]:
    if (strides := InertialWindows.from_recording(recording)) is None:
        return {}
    delays, found = estimate_stream_delays(strides)
    if doubt := check_zero_velocity(found):
        warn(f"{source}: {doubt}")
    return delays


def _tracked(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    """Of a partial truth: its clock, and its markers' place and heading over the floor."""
    assert recording.track
    track = replace(recording.track, marker=np.array(section.marker_xyz_m))
    if (fit := calibrate_track(replace(recording, track=track), np.inf)) is None:
        raise InputError(
            f"{source}: for a partial truth, sync needs [encoders], and some seconds of both in which "
            "the body moves."
        )
    for doubt in fit.warnings:
        warn(f"{source}: {doubt}")
    sigmas = np.where((fit.sigmas < _TRACK_SHOWN) & fit.matches_leg_odometry, fit.sigmas, np.nan)
    offset, (roll, pitch, yaw) = section.time_offset_s, section.marker_rpy_deg
    lever = np.where(np.isnan(sigmas[1:3]), track.marker[:2], fit.values[1:3])
    heading = _number(np.degrees(fit.values[3:]), yaw, np.degrees(sigmas[3:]), 2)
    results = {
        "time_offset_s": _number(offset - fit.values[:1], offset, sigmas[:1], 4),
        "marker_rpy_deg": SyncParameter(
            [roll, pitch, *heading.value], [None, None, *heading.sigma]
        ),
        "marker_xyz_m": _number(
            np.append(lever, track.marker[2]), track.marker, np.append(sigmas[1:3], np.nan), 4
        ),
    }
    names = ["the truth's clock", *(f"the markers' place along the base's {axis}" for axis in "xy")]
    unseen = np.array([*names, "the markers' turn about the base's z"])[np.isnan(sigmas)].tolist()
    return SyncResult(results, ["the world, and the markers' height and tilt", *unseen], [])


def _fitted(recording: Recording, section: TruthMap, source: str) -> SyncResult:
    turning, given = AngularRateAlignment(recording), np.zeros(15)
    given[MARKER_ROTATION_INDICES] = so3.log(angles.from_rpy(np.radians(section.marker_rpy_deg)))
    given[MARKER_POSITION_INDICES], start, fit = section.marker_xyz_m, given, turning.best_fit()
    if (
        (agrees := fit.unexplained_variance < MAX_UNEXPLAINED_RATE_VARIANCE)
        and abs(far := round(fit.delay)) > 2
        and recording.truth
    ):
        # Another epoch goes first, and leaves the fit a small number.
        nearer = replace(recording, truth=replace(recording.truth, time=recording.truth.time - far))
        moved = section.model_copy(update={"time_offset_s": section.time_offset_s - far})
        return _fitted(nearer, moved, source)
    if agrees:
        mirrored = ", about mirrored axes" if np.linalg.det(fit.axes) < 0 else ""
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
    free = np.ones(15, bool)
    free[np.concatenate([DELAY_INDICES, MARKER_ROTATION_INDICES])] = agrees
    # What turns out not to be shown goes back to the map's value, and the rest is fitted again.
    while True:
        start = np.where(free, start, given)
        misses = MocapResiduals(recording, turning, start, source)
        values, sigmas = solve_mocap_calibration(misses, start, free)
        unseen = free[:9] & ~(sigmas[:9] < _SHOWN)
        if not unseen.any():
            return _synced(
                section, values, np.where(free, sigmas, np.nan), misses.levelling_rotation
            )
        # The world's tilt is judged last, since markers that are left alone are taken to be right.
        others = unseen & ~np.isin(np.arange(9), WORLD_TILT_INDICES)
        free[:9] &= ~(others if others.any() else unseen)
        start = np.where(np.isin(np.arange(15), WORLD_TILT_INDICES), 0.0, values)


def _found(value: Array, sigma: Array, digits: int) -> SyncParameter:
    known = [None if np.isnan(each) else float(f"{each:.2g}") for each in sigma]
    return SyncParameter((np.round(value, digits) + 0.0).tolist(), known)


def _number(value: Array, given: ArrayLike, sigma: Array, digits: int) -> SyncParameter:
    return _found(value if _differs(value - given, sigma) else np.ravel(given), sigma, digits)


def _synced(section: TruthMap, values: Array, sigmas: Array, level: Array) -> SyncResult:
    def turn(rotation: Array, given: Array, sigma: Array) -> SyncParameter:
        squared = so3.nearest(np.round(rotation))  # to right angles, if it is near any
        for plain in (given, squared):
            if not _differs(so3.log(rotation @ plain.T), sigma):
                rotation = plain
                break
        return _found(np.degrees(angles.to_rpy(rotation)), np.degrees(sigma), 3)

    world, marker = angles.from_rpy(np.radians([section.world_rpy_deg, section.marker_rpy_deg]))
    levelled, offset = (
        so3.exp([*values[WORLD_TILT_INDICES], 0.0]) @ level @ world,
        section.time_offset_s,
    )
    if np.isnan(sigmas[WORLD_TILT_INDICES]).any():
        sigmas[WORLD_TILT_INDICES] = np.nan
    results = {
        "time_offset_s": _number(offset - values[DELAY_INDICES], offset, sigmas[DELAY_INDICES], 5),
        "world_rpy_deg": turn(levelled, world, np.append(sigmas[WORLD_TILT_INDICES], np.nan)),
        "marker_rpy_deg": turn(
            so3.exp(values[MARKER_ROTATION_INDICES]), marker, sigmas[MARKER_ROTATION_INDICES]
        ),
        "marker_xyz_m": _number(
            values[MARKER_POSITION_INDICES],
            section.marker_xyz_m,
            sigmas[MARKER_POSITION_INDICES],
            4,
        ),
    }
    names = ["the truth's clock", "the world's tilt about x", "the world's tilt about y"]
    for what in ("turn about", "place along"):
        names += [f"the markers' {what} the base's {axis}" for axis in "xyz"]
    unseen = [name for name, sigma in zip(names, sigmas, strict=False) if np.isnan(sigma)]
    return SyncResult(results, ["the world's heading, which no IMU sees", *unseen], [])


def _differs(change: Array, sigma: Array) -> bool:
    """A correction that chance could give would add as much error as it takes away."""
    if np.isnan(sigma).all():
        return False
    return bool((np.abs(change) > _CHANCE * np.nan_to_num(sigma, nan=np.nanmax(sigma))).any())
