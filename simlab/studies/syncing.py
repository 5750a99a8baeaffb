"""`simlab sync`: what a log's motion shows of its truth's clock and frames, and what it leaves open."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.loading import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.logs.agreement import AGREES
from simlab.formats.logs.maps import TruthMap
from simlab.formats.logs.plausibility import implausibilities
from simlab.formats.logs.rewriting import write_changed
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
_CHANCE = 2.5  # σ


@dataclass(frozen=True)
class Found:
    """A key of the map's `[truth]`. A σ of None marks what the motion does not show."""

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
    """`found` has `time_offset_s`, `world_rpy_deg`, `marker_rpy_deg` and `marker_xyz_m`.

    The σ of a rotation is about each axis. `left_alone` names what keeps the value that it had.
    """

    found: dict[str, Found]
    left_alone: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        found = {
            key: {k: v[0] if len(v) == 1 else v for k, v in vars(each).items()}
            for key, each in self.found.items()
        }
        return found | {"left_alone": self.left_alone, "warnings": self.warnings}


def sync_log(
    path: Path, map: PathLike | None, body: BodyLike | None, out: PathLike | None
) -> Synced:
    if is_recording(path):
        raise InputError(f"{path}: this is a recording, whose truth needs no syncing.")
    log = Log.at(path, map)
    if log.mapping.imu is None or (section := log.mapping.truth) is None:
        raise InputError(f"{log.map_path or path}: sync needs both [imu] and [truth].")
    # Read with the map's offset and world, but with the truth still the markers' own.
    markers = section.model_copy(
        update=dict.fromkeys(["marker_xyz_m", "marker_rpy_deg"], (0.0,) * 3)
    )
    unmounted = replace(
        log, mapping=log.mapping.model_copy(update={"truth": markers, "imu_truth": None})
    )
    recording = unmounted.read(body, same_clock=False)
    for doubt in implausibilities(recording):
        warn(f"{path}: {doubt}")
    synced = _fitted(recording, section, str(path))
    shown = {
        key: each for key, each in synced.found.items() if any(s is not None for s in each.sigma)
    }
    if out is not None:
        changes = {key: (each.written, each.remark) for key, each in shown.items()}
        write_changed(log.map_path or log.mapping, changes, Path(out))
    return synced


def _fitted(recording: Recording, section: TruthMap, source: str) -> Synced:
    turning, given = Turning(recording), np.zeros(15)
    given[TURN] = so3.log(angles.from_rpy(np.radians(section.marker_rpy_deg)))
    given[LEVER], start, fit = section.marker_xyz_m, given, turning.best_fit()
    if (agrees := fit.misfit < AGREES) and abs(far := round(fit.delay)) > 2 and recording.truth:
        # Another epoch goes first, and leaves the fit a small number.
        nearer = replace(recording, truth=replace(recording.truth, time=recording.truth.time - far))
        shifted = section.model_copy(update={"time_offset_s": section.time_offset_s - far})
        return _fitted(nearer, shifted, source)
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


def _synced(section: TruthMap, values: Array, sigmas: Array, level: Array) -> Synced:
    def found(value: Array, sigma: Array, digits: int) -> Found:
        known = [None if np.isnan(each) else float(f"{each:.2g}") for each in sigma]
        return Found((np.round(value, digits) + 0.0).tolist(), known)

    def number(value: Array, given: ArrayLike, sigma: Array, digits: int) -> Found:
        return found(value if _differs(value - given, sigma) else np.ravel(given), sigma, digits)

    def turn(rotation: Array, given: Array, sigma: Array) -> Found:
        squared = so3.nearest(np.round(rotation))  # to right angles, if it is near any
        for plain in (given, squared):
            if not _differs(so3.log(rotation @ plain.T), sigma):
                rotation = plain
                break
        return found(np.degrees(angles.to_rpy(rotation)), np.degrees(sigma), 3)

    world, marker = angles.from_rpy(np.radians([section.world_rpy_deg, section.marker_rpy_deg]))
    levelled, offset = so3.exp([*values[TILT], 0.0]) @ level @ world, section.time_offset_s
    if np.isnan(sigmas[TILT]).any():
        sigmas[TILT] = np.nan
    results = {
        "time_offset_s": number(offset - values[DELAY], offset, sigmas[DELAY], 5),
        "world_rpy_deg": turn(levelled, world, np.append(sigmas[TILT], np.nan)),
        "marker_rpy_deg": turn(so3.exp(values[TURN]), marker, sigmas[TURN]),
        "marker_xyz_m": number(values[LEVER], section.marker_xyz_m, sigmas[LEVER], 4),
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
