"""Identify the noise of an IMU at rest by Allan variance, and write it as a sensor profile."""

import json
from dataclasses import dataclass, field
from itertools import product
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
_MAX_JOINED_GAP_S = 5.0  # Samples are joined across a gap that is no longer than this.
# A sensor at rest stays below these limits for the change between its half-second means and for its σ.
_REST_LIMITS = {"gyroscope": (0.02, 0.1), "accelerometer": (0.2, 1.0)}


@dataclass(frozen=True)
class AllanResult:
    """The result of `simlab.allan`.

    Attributes:
        source: The name of the analysed file.
        rate_hz: The sampling rate. It may be unknown if the source is a table of Allan deviations.
        fits: The fits of the x, y and z axes, under the keys `gyroscope` and `accelerometer`.
        warnings: The warnings that were given.
    """

    source: str
    rate_hz: float | None
    fits: dict[str, list[AllanFit]]
    warnings: list[str] = field(default_factory=list)

    def term(self, sensor: str, name: str) -> list[float | None]:
        """Return one noise term for a sensor's three axes, with None where it is not identifiable."""
        return [fit.terms[name] for fit in self.fits[sensor]]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        terms = {
            sensor: {name: self.term(sensor, name) for name in fits[0].terms}
            for sensor, fits in self.fits.items()
        }
        duration = self.fits[INERTIAL_SENSORS[0]][0].curve.duration
        about = {"source": self.source, "rate_hz": self.rate_hz, "duration_s": duration}
        return about | terms | {"warnings": self.warnings}

    def profile(self) -> str:
        """Return a sensor profile as TOML text.

        Values that one log at rest cannot identify are copied from the profile `icub`, with a comment.
        """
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
            # The last term, the rate ramp, is left out because it describes the warm-up.
            names = (*ALLAN_TERMS[:-1], "markov_time_s")
            lines += [self._format_term(sensor, name) for name in names]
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

    def _format_term(self, sensor: str, name: str) -> str:
        """Return the profile's line for one noise term, with a comment on unidentifiable axes."""
        values = self.term(sensor, name)
        if not any(values):
            return f"# {name}: not identifiable"
        # An unidentified magnitude is written as 0. A correlation time is written as 1 s instead.
        placeholder = 1.0 if name == "markov_time_s" else 0.0
        numbers = ", ".join(f"{value or placeholder:.4e}" for value in values)
        line = f"{name} = [{numbers}]"
        if missing := [axis for axis, value in zip("xyz", values, strict=True) if value is None]:
            line += f"  # not identifiable, and left out, on {', '.join(missing)}"
        return line

    def kalibr(self) -> str:
        """Return the noise as Kalibr's YAML text, averaged over the axes that identify each term."""
        if self.rate_hz is None:
            raise InputError(
                f"{self.source}: Kalibr's format needs the IMU's rate, which a curve does not "
                "show. Give it with --rate-hz."
            )
        values = {"update_rate": round(self.rate_hz, 2)}
        for sensor in INERTIAL_SENSORS:
            for name in ("noise_density", "random_walk"):
                if not (identified := [each for each in self.term(sensor, name) if each]):
                    raise InputError(
                        f"{self.source}: Kalibr's format needs the {sensor}'s {name}, which is not "
                        "identifiable from this log. Record a longer one, or write a TOML profile."
                    )
                values[f"{sensor}_{name}"] = float(np.mean(identified))
        return KalibrImuNoise(**values).to_yaml()


def analyse_imu_noise(imu: ImuStream, source: str, progress: Progress) -> AllanResult:
    """Compute and fit the Allan deviation of all six axes of an IMU at rest."""
    imu, rate = _longest_segment(imu, source)
    if len(imu.time) < 100:
        raise InputError(
            f"{source}: {len(imu.time)} samples are too few; an Allan analysis takes 100 or more."
        )
    for sensor in INERTIAL_SENSORS:
        if problem := _describe_movement(sensor, getattr(imu, sensor), rate):
            warn(f"{source}: {problem}")
    fits: dict[str, list[AllanFit]] = {sensor: [] for sensor in INERTIAL_SENSORS}
    for done, (sensor, axis) in enumerate(product(INERTIAL_SENSORS, range(3))):
        progress("Allan deviation", done, 6)
        curve = allan_deviation(getattr(imu, sensor)[:, axis], rate)
        fits[sensor].append(fit_allan(curve.tau, curve.deviation, curve.duration))
    return _build_result(source, rate, fits)


def _longest_segment(imu: ImuStream, source: str) -> tuple[ImuStream, float]:
    """Return the longest segment without a long gap, and its sampling rate.

    Segments are not joined across a long gap, because the bias keeps drifting during it.
    """
    gaps = find_gaps(imu.time)
    boundaries = np.concatenate(
        [[0], gaps.index_before[gaps.missing_s > _MAX_JOINED_GAP_S] + 1, [len(imu.time)]]
    )
    # These are the two consecutive boundaries with the most samples between them.
    first, end = boundaries[np.argmax(np.diff(boundaries)) :][:2]
    consequence = (
        f"Only its longest segment of {imu.time[end - 1] - imu.time[first]:.4g} s is analysed."
    )
    warn_about_gaps(
        imu.time,
        "the IMU",
        source,
        consequence if len(boundaries) > 2 else "The samples are joined across.",
    )
    imu = slice_stream(imu, slice(first, end))
    return imu, _estimate_rate(imu.time)


def _estimate_rate(time: Array) -> float:
    """Estimate the sampling rate by a line fit to the timestamps, after removing the gaps."""
    gaps = find_gaps(time, 0.6)
    # At most 100,000 evenly spaced samples are fitted. The slope of the line is the period.
    rows = np.arange(0, len(time), len(time) // 100_000 + 1)
    # This is the total time that is missing before each of these samples.
    missing_before_s = np.append(0.0, np.cumsum(gaps.missing_s))[
        np.searchsorted(gaps.index_before, rows)
    ]
    return (
        float(1 / np.polyfit(rows, time[rows] - missing_before_s, 1)[0]) if len(rows) > 1 else 0.0
    )


def analyse_allan_table(path: Path, rate_hz: float | None) -> AllanResult | None:
    """Fit a table of τ and six Allan deviations. Return None if the file is not such a table."""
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
    return _build_result(path.name, rate_hz, fits)


def _build_result(
    source: str, rate_hz: float | None, fits: dict[str, list[AllanFit]]
) -> AllanResult:
    """Build the result, and warn if a bias drifts as it does during warm-up."""
    if drifting := [
        name for name in INERTIAL_SENSORS if any(fit.terms["rate_ramp"] for fit in fits[name])
    ]:
        warn(
            f"{source}: the bias of the {' and the '.join(drifting)} drifts steadily, as in a warm-up. "
            "That is fitted as rate_ramp and kept out of the profile, but it can hide the random "
            "walk: record again once the IMU is warm."
        )
    return AllanResult(source, rate_hz, fits)


def _describe_movement(sensor: str, values: Array, rate: float) -> str | None:
    """Return a warning if the readings of a sensor show that the IMU moved, or None."""
    # The readings are averaged in blocks of half a second, or shorter ones to get four blocks.
    block_size = min(max(round(rate / 2), 1), len(values) // 4)
    block_means = (
        values[: len(values) // block_size * block_size].reshape(-1, block_size, 3).mean(axis=1)
    )
    changes = np.linalg.norm(np.diff(block_means, axis=0), axis=1)
    # For white noise, the median absolute difference between two samples is 0.95 σ.
    white_noise_sigma = np.median(np.abs(np.diff(values[:100_000], axis=0))) / 0.95
    max_change, max_sigma = _REST_LIMITS[sensor]
    # A steady rotation does not change the means, so a mean above 0.2 rad/s is tested too.
    turning = sensor == "gyroscope" and np.linalg.norm(block_means.mean(axis=0)) > 0.2
    shaking = max(values[:, axis].std() for axis in range(3)) > max(
        max_sigma, 3 * white_noise_sigma
    )
    # The noise of a block's mean has σ / √block_size, and ten times that is tolerated.
    if (
        changes.max() > max_change + 10 * white_noise_sigma / np.sqrt(block_size)
        or turning
        or shaking
    ):
        when = np.argmax(changes) * block_size / rate
        return f"the IMU is not at rest: see the {sensor} at t = {when:.1f} s."
    return None
