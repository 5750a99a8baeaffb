"""From an IMU at rest to a sensor profile."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.calibration.allan_tables import read_allan_table
from simlab.errors import InputError
from simlab.logs.preprocessing import warn_about_gaps
from simlab.records.measurements import ImuStream, slice_stream
from simlab.records.sensor_spec import PROFILE_VERSION
from simlab.records.timestamps import find_gaps
from simlab.sensors.allan import ALLAN_TERMS, AllanFit, allan_deviation, fit_allan
from simlab.sensors.kalibr import KalibrImuNoise, limit_sample_rate
from simlab.sensors.profile_loader import load_sensors
from simlab.support.arrays import Array
from simlab.support.messages import warn
from simlab.support.progress import Progress

INERTIAL_SENSORS = ("gyroscope", "accelerometer")
_LONGEST_JOINED = 5.0  # s
# What a sensor at rest stays under: the change between its half-second means, and its scatter.
_REST = {"gyroscope": (0.02, 0.1), "accelerometer": (0.2, 1.0)}


@dataclass(frozen=True)
class AllanResult:
    """`fits` has the x, y and z axes of the gyroscope and of the accelerometer."""

    source: str
    rate_hz: float | None  # which a curve does not show
    fits: dict[str, list[AllanFit]]
    warnings: list[str] = field(default_factory=list)

    def term(self, sensor: str, name: str) -> list[float | None]:
        return [fit.terms[name] for fit in self.fits[sensor]]

    def to_dict(self) -> dict[str, Any]:
        terms = {
            sensor: {name: self.term(sensor, name) for name in fits[0].terms}
            for sensor, fits in self.fits.items()
        }
        duration = self.fits[INERTIAL_SENSORS[0]][0].curve.duration
        about = {"source": self.source, "rate_hz": self.rate_hz, "duration_s": duration}
        return about | terms | {"warnings": self.warnings}

    def profile(self) -> str:
        """A TOML profile. What one log at rest cannot show is taken from `icub`, and says so."""
        others = load_sensors("icub").model_dump(exclude_unset=True, exclude={"name", "source"})
        defaults = others.pop("imu")
        lines = [
            f"format_version = {PROFILE_VERSION}",
            f"source = {json.dumps('Allan analysis of ' + self.source, ensure_ascii=False)}",
        ]
        if self.rate_hz is None:
            warn(
                f"{self.source}: a curve does not show the IMU's rate. The profile has icub's, "
                "unless you give --rate-hz."
            )
        rate = limit_sample_rate(self.rate_hz or defaults["rate_hz"], self.source)
        lines += ["", "[imu]", f"rate_hz = {round(rate, 2)}"]
        for sensor in INERTIAL_SENSORS:
            lines += ["", f"[imu.{sensor}]"]
            for name in (
                *ALLAN_TERMS[:-1],
                "markov_time_s",
            ):  # a ramp is the warm-up's, not the sensor's
                values, absent = self.term(sensor, name), 1.0 if name == "markov_time_s" else 0.0
                unseen = ", ".join(
                    axis for axis, value in zip("xyz", values, strict=True) if value is None
                )
                numbers = ", ".join(f"{value or absent:.4e}" for value in values)
                remark = f"  # not identifiable, and left out, on {unseen}" if unseen else ""
                lines.append(
                    f"{name} = [{numbers}]{remark}"
                    if any(values)
                    else f"# {name}: not identifiable"
                )
            lines.append(
                f"turn_on_bias = {defaults[sensor]['turn_on_bias']}  # not measured: icub's"
            )
        return "\n".join(
            [
                *lines,
                "",
                "# The other sensors are those of the icub profile.",
                tomli_w.dumps(others),
            ]
        )

    def kalibr(self) -> str:
        """Kalibr's YAML, with the mean of the axes on which a term was identified."""
        if self.rate_hz is None:
            raise InputError(
                f"{self.source}: Kalibr's format needs the IMU's rate, which a curve does not "
                "show. Give it with --rate-hz."
            )
        values = {"update_rate": round(self.rate_hz, 2)}
        for sensor in INERTIAL_SENSORS:
            for name in ("noise_density", "random_walk"):
                if not (found := [each for each in self.term(sensor, name) if each]):
                    raise InputError(
                        f"{self.source}: Kalibr's format needs the {sensor}'s {name}, which is not "
                        "identifiable from this log. Record a longer one, or write a TOML profile."
                    )
                values[f"{sensor}_{name}"] = float(np.mean(found))
        return KalibrImuNoise(**values).to_yaml()


def analyse_imu_noise(imu: ImuStream, source: str, progress: Progress) -> AllanResult:
    imu, rate = _evenly_spaced(imu, source)
    if len(imu.time) < 100:
        raise InputError(
            f"{source}: {len(imu.time)} samples are too few; an Allan analysis takes 100 or more."
        )
    for doubt in filter(
        None, (_movement(sensor, getattr(imu, sensor), rate) for sensor in INERTIAL_SENSORS)
    ):
        warn(f"{source}: {doubt}")
    fits: dict[str, list[AllanFit]] = {sensor: [] for sensor in INERTIAL_SENSORS}
    for done, (sensor, axis) in enumerate(
        (sensor, axis) for sensor in INERTIAL_SENSORS for axis in range(3)
    ):
        progress("Allan deviation", done, 6)
        curve = allan_deviation(getattr(imu, sensor)[:, axis], rate)
        fits[sensor].append(fit_allan(curve.tau, curve.deviation, curve.duration))
    return _result(source, rate, fits)


def _evenly_spaced(imu: ImuStream, source: str) -> tuple[ImuStream, float]:
    """The longest stretch between long gaps, over which the bias would have walked on; and its rate."""
    gaps = find_gaps(imu.time)
    ends = np.concatenate(
        [[0], gaps.index_before[gaps.missing_s > _LONGEST_JOINED] + 1, [len(imu.time)]]
    )
    first, end = ends[np.argmax(np.diff(ends)) :][:2]
    used = f"Only its longest stretch of {imu.time[end - 1] - imu.time[first]:.4g} s is analysed."
    warn_about_gaps(
        imu.time, "the IMU", source, used if len(ends) > 2 else "The samples are joined across."
    )
    imu = slice_stream(imu, slice(first, end))
    return imu, _rate(imu.time)


def _rate(time: Array) -> float:
    """By a line through the stamps, less the time of missing samples, so bursts do not bend it."""
    lost, rows = find_gaps(time, 0.6), np.arange(0, len(time), len(time) // 100_000 + 1)
    skipped = np.append(0.0, np.cumsum(lost.missing_s))[np.searchsorted(lost.index_before, rows)]
    return float(1 / np.polyfit(rows, time[rows] - skipped, 1)[0]) if len(rows) > 1 else 0.0


def analyse_allan_table(path: Path, rate_hz: float | None) -> AllanResult | None:
    """The fit of a table of τ and six deviations; None if the file is not such a table."""
    if (curves := read_allan_table(path)) is None:
        return None
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"rate_hz must be above zero, not {rate_hz}.")
    try:
        fits = {
            name: [fit_allan(curves["tau"][:, 0], each) for each in curves[name].T]
            for name in INERTIAL_SENSORS
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return _result(path.name, rate_hz, fits)


def _result(source: str, rate_hz: float | None, fits: dict[str, list[AllanFit]]) -> AllanResult:
    if drifting := [
        name for name in INERTIAL_SENSORS if any(fit.terms["rate_ramp"] for fit in fits[name])
    ]:
        warn(
            f"{source}: the bias of the {' and the '.join(drifting)} drifts steadily, as in a warm-up. "
            "That is fitted as rate_ramp and kept out of the profile, but it can hide the random "
            "walk: record again once the IMU is warm."
        )
    return AllanResult(source, rate_hz, fits)


def _movement(sensor: str, values: Array, rate: float) -> str | None:
    size = min(max(round(rate / 2), 1), len(values) // 4)
    means = values[: len(values) // size * size].reshape(-1, size, 3).mean(axis=1)
    changes = np.linalg.norm(np.diff(means, axis=0), axis=1)
    white = np.median(np.abs(np.diff(values[:100_000], axis=0))) / 0.95
    most_change, most_scatter = _REST[sensor]
    turning = sensor == "gyroscope" and np.linalg.norm(means.mean(axis=0)) > 0.2
    shaking = max(values[:, axis].std() for axis in range(3)) > max(most_scatter, 3 * white)
    if changes.max() > most_change + 10 * white / np.sqrt(size) or turning or shaking:
        when = np.argmax(changes) * size / rate
        return f"the IMU is not at rest: see the {sensor} at t = {when:.1f} s."
    return None
