"""`simlab sync`: what a log's motion shows of its clocks and frames, and what it leaves open."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.loading import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.logs.agreement import AGREES
from simlab.formats.logs.delays import Delay, shifted, stream_delays
from simlab.formats.logs.legs import restlessness
from simlab.formats.logs.maps import TruthMap
from simlab.formats.logs.plausibility import implausibilities
from simlab.formats.logs.rewriting import write_changed
from simlab.formats.logs.strides import Strides
from simlab.formats.logs.track_fit import fit_track
from simlab.formats.logs.truth_fit import DELAY, LEVER, TILT, TURN, Misses, solve
from simlab.formats.logs.turning import Turning
from simlab.formats.recording import is_recording
from simlab.lie import angles, so3
from simlab.studies.opening import Log
from simlab.support.arrays import Array
from simlab.support.notices import warn
from simlab.support.places import PathLike

# A value is shown by the motion if its σ is under this.
_SHOWN = np.repeat([0.01, np.radians(2.0), np.radians(2.0), 0.02], [1, 2, 3, 3])
_STREAM_SHOWN, _TRACK_SHOWN = 0.05, np.array([0.05, 0.05, 0.05, np.radians(5.0)])
_CHANCE = 2.5  # σ


@dataclass(frozen=True)
class Found:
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
class Synced:
    """`found` has the truth's `time_offset_s`, `world_rpy_deg`, `marker_rpy_deg` and `marker_xyz_m`.

    The σ of a rotation is about each axis. `left_alone` names what keeps the value that it had.
    `offsets` has the `time_offset_s` of the encoders and the feet.
    """

    found: dict[str, Found]
    left_alone: list[str]
    warnings: list[str]
    offsets: dict[str, Found] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, Found]:
        """All of them, as `section.key`."""
        offsets = {f"{name}.time_offset_s": each for name, each in self.offsets.items()}
        return offsets | {f"truth.{key}": each for key, each in self.found.items()}

    def to_dict(self) -> dict[str, Any]:
        def plain(each: Found) -> dict[str, Any]:
            return {k: v[0] if len(v) == 1 else v for k, v in vars(each).items()}

        offsets = {name: {"time_offset_s": plain(each)} for name, each in self.offsets.items()}
        found = {key: plain(each) for key, each in self.found.items()}
        return found | offsets | {"left_alone": self.left_alone, "warnings": self.warnings}


def sync_log(
    path: Path, map: PathLike | None, body: BodyLike | None, out: PathLike | None
) -> Synced:
    if is_recording(path):
        raise InputError(f"{path}: this is a recording, whose truth needs no syncing.")
    log = Log.at(path, map)
    sections = log.mapping.sections
    if "imu" not in sections or not sections.keys() & {"truth", "encoders"}:
        raise InputError(f"{log.map_path or path}: sync needs [imu], and [truth] or [encoders].")
    # Read with the map's offset and world, but with the truth still the markers' own.
    unmounted = dict.fromkeys(["marker_xyz_m", "marker_rpy_deg"], (0.0,) * 3)
    section = log.mapping.truth
    markers = {"truth": section and section.model_copy(update=unmounted), "imu_truth": None}
    own = replace(log, mapping=log.mapping.model_copy(update=markers))
    recording = own.read(body, same_clock=False)
    for doubt in implausibilities(recording):
        warn(f"{path}: {doubt}")
    offsets = {}
    for name, (delay, sigma) in _delays(recording, str(path)).items():
        given, shown = sections[name].time_offset_s, sigma if sigma < _STREAM_SHOWN else np.nan
        offsets[name] = _number(np.array([given - delay]), given, np.array([shown]), 4)
        recording = shifted(recording, name, given - offsets[name].value[0])
    synced = Synced({}, [], [])
    if section:
        synced = (_fitted if recording.truth else _tracked)(recording, section, str(path))
    synced = replace(synced, offsets=offsets)
    if out is not None:
        found = synced.by_key.items()
        changes = {key: (f.written, f.remark) for key, f in found if set(f.sigma) != {None}}
        write_changed(log.map_path or log.mapping, changes, Path(out))
    return synced


def _delays(recording: Recording, source: str) -> dict[str, Delay]:
    if (strides := Strides.of(recording)) is None:
        return {}
    delays, found = stream_delays(strides)
    if doubt := restlessness(found):
        warn(f"{source}: {doubt}")
    return delays


def _tracked(recording: Recording, section: TruthMap, source: str) -> Synced:
    """Of a partial truth: its clock, and its markers' place and heading over the floor."""
    assert recording.track
    track = replace(recording.track, marker=np.array(section.marker_xyz_m))
    if (fit := fit_track(replace(recording, track=track), np.inf)) is None:
        raise InputError(
            f"{source}: for a partial truth, sync needs [encoders], and some seconds of both in which "
            "the body moves."
        )
    for doubt in fit.faults:
        warn(f"{source}: {doubt}")
    sigmas = np.where((fit.sigmas < _TRACK_SHOWN) & fit.follows, fit.sigmas, np.nan)
    offset, (roll, pitch, yaw) = section.time_offset_s, section.marker_rpy_deg
    lever = np.where(np.isnan(sigmas[1:3]), track.marker[:2], fit.values[1:3])
    heading = _number(np.degrees(fit.values[3:]), yaw, np.degrees(sigmas[3:]), 2)
    results = {
        "time_offset_s": _number(offset - fit.values[:1], offset, sigmas[:1], 4),
        "marker_rpy_deg": Found([roll, pitch, *heading.value], [None, None, *heading.sigma]),
        "marker_xyz_m": _number(
            np.append(lever, track.marker[2]), track.marker, np.append(sigmas[1:3], np.nan), 4
        ),
    }
    names = ["the truth's clock", *(f"the markers' place along the base's {axis}" for axis in "xy")]
    unseen = np.array([*names, "the markers' turn about the base's z"])[np.isnan(sigmas)].tolist()
    return Synced(results, ["the world, and the markers' height and tilt", *unseen], [])


def _fitted(recording: Recording, section: TruthMap, source: str) -> Synced:
    turning, given = Turning(recording), np.zeros(15)
    given[TURN] = so3.log(angles.from_rpy(np.radians(section.marker_rpy_deg)))
    given[LEVER], start, fit = section.marker_xyz_m, given, turning.best_fit()
    if (agrees := fit.misfit < AGREES) and abs(far := round(fit.delay)) > 2 and recording.truth:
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
        start[DELAY], start[TURN] = fit.delay, so3.log(fit.axes)
        if fit.ambiguous:
            warn(
                f"{source}: the motion repeats, and other offsets fit as well. The least is taken."
            )
    free = np.ones(15, bool)
    free[np.concatenate([DELAY, TURN])] = agrees
    # What turns out not to be shown goes back to the map's value, and the rest is fitted again.
    while True:
        start = np.where(free, start, given)
        misses = Misses(recording, turning, start, source)
        values, sigmas = solve(misses, start, free)
        unseen = free[:9] & ~(sigmas[:9] < _SHOWN)
        if not unseen.any():
            return _synced(section, values, np.where(free, sigmas, np.nan), misses.level)
        # The world's tilt is judged last, since markers that are left alone are taken to be right.
        others = unseen & ~np.isin(np.arange(9), TILT)
        free[:9] &= ~(others if others.any() else unseen)
        start = np.where(np.isin(np.arange(15), TILT), 0.0, values)


def _found(value: Array, sigma: Array, digits: int) -> Found:
    known = [None if np.isnan(each) else float(f"{each:.2g}") for each in sigma]
    return Found((np.round(value, digits) + 0.0).tolist(), known)


def _number(value: Array, given: ArrayLike, sigma: Array, digits: int) -> Found:
    return _found(value if _differs(value - given, sigma) else np.ravel(given), sigma, digits)


def _synced(section: TruthMap, values: Array, sigmas: Array, level: Array) -> Synced:
    def turn(rotation: Array, given: Array, sigma: Array) -> Found:
        squared = so3.nearest(np.round(rotation))  # to right angles, if it is near any
        for plain in (given, squared):
            if not _differs(so3.log(rotation @ plain.T), sigma):
                rotation = plain
                break
        return _found(np.degrees(angles.to_rpy(rotation)), np.degrees(sigma), 3)

    world, marker = angles.from_rpy(np.radians([section.world_rpy_deg, section.marker_rpy_deg]))
    levelled, offset = so3.exp([*values[TILT], 0.0]) @ level @ world, section.time_offset_s
    if np.isnan(sigmas[TILT]).any():
        sigmas[TILT] = np.nan
    results = {
        "time_offset_s": _number(offset - values[DELAY], offset, sigmas[DELAY], 5),
        "world_rpy_deg": turn(levelled, world, np.append(sigmas[TILT], np.nan)),
        "marker_rpy_deg": turn(so3.exp(values[TURN]), marker, sigmas[TURN]),
        "marker_xyz_m": _number(values[LEVER], section.marker_xyz_m, sigmas[LEVER], 4),
    }
    names = ["the truth's clock", "the world's tilt about x", "the world's tilt about y"]
    for what in ("turn about", "place along"):
        names += [f"the markers' {what} the base's {axis}" for axis in "xyz"]
    unseen = [name for name, sigma in zip(names, sigmas, strict=False) if np.isnan(sigma)]
    return Synced(results, ["the world's heading, which no IMU sees", *unseen], [])


def _differs(change: Array, sigma: Array) -> bool:
    """A correction that chance could give would add as much error as it takes away."""
    if np.isnan(sigma).all():
        return False
    return bool((np.abs(change) > _CHANCE * np.nan_to_num(sigma, nan=np.nanmax(sigma))).any())
