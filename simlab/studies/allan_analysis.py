"""From an IMU at rest to a sensor profile."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.errors import InputError, SimlabWarning
from simlab.formats.tables.reader import TextTable, bare
from simlab.records.measurements import Imu
from simlab.records.specification import PROFILE_VERSION
from simlab.sensors.allan import TERMS, AllanFit, allan_deviation, fit_allan
from simlab.sensors.catalogue import load_sensors
from simlab.sensors.kalibr import Kalibr
from simlab.support.arrays import Array
from simlab.support.progress import Progress

SENSORS = ("gyroscope", "accelerometer")
# What a sensor at rest stays under: the change between its half-second means, and its scatter.
_REST = {"gyroscope": (0.02, 0.1), "accelerometer": (0.2, 1.0)}


@dataclass(frozen=True)
class AllanResult:
    """`fits` has the x, y and z axes of the gyroscope and of the accelerometer."""

    source: str
    rate_hz: float
    fits: dict[str, list[AllanFit]]

    def term(self, sensor: str, name: str) -> list[float | None]:
        return [fit.terms[name] for fit in self.fits[sensor]]

    def to_dict(self) -> dict[str, Any]:
        terms = {
            sensor: {name: self.term(sensor, name) for name in fits[0].terms}
            for sensor, fits in self.fits.items()
        }
        duration = self.fits[SENSORS[0]][0].curve.duration
        return {"source": self.source, "rate_hz": self.rate_hz, "duration_s": duration, **terms}

    def profile(self) -> str:
        """A TOML profile. What one log at rest cannot show is taken from `icub`, and says so."""
        others = load_sensors("icub").model_dump(exclude_unset=True, exclude={"name", "source"})
        defaults = others.pop("imu")
        lines = [
            f"format_version = {PROFILE_VERSION}",
            f"source = {json.dumps('Allan analysis of ' + self.source, ensure_ascii=False)}",
        ]
        lines += ["", "[imu]", f"rate_hz = {min(round(self.rate_hz, 2), 1000)}"]
        for sensor in SENSORS:
            lines += ["", f"[imu.{sensor}]"]
            for name in (*TERMS, "markov_time_s"):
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
        values = {"update_rate": round(self.rate_hz, 2)}
        for sensor in SENSORS:
            for name in ("noise_density", "random_walk"):
                if not (found := [each for each in self.term(sensor, name) if each]):
                    raise InputError(
                        f"{self.source}: Kalibr's format needs the {sensor}'s {name}, which is not "
                        "identifiable from this log. Record a longer one, or write a TOML profile."
                    )
                values[f"{sensor}_{name}"] = float(np.mean(found))
        return Kalibr(**values).text()


def analyse(imu: Imu, source: str, progress: Progress) -> AllanResult:
    rate = (len(imu.time) - 1) / (imu.time[-1] - imu.time[0])
    if len(imu.time) < 100:
        raise InputError(
            f"{source}: {len(imu.time)} samples are too few; an Allan analysis takes 100 or more."
        )
    doubts = [_movement(sensor, getattr(imu, sensor), rate) for sensor in SENSORS]
    steps = np.diff(imu.time[:1_000_000])
    if (lost := steps[steps > 2.5 * np.median(steps)].sum() / steps.sum()) > 0.01:
        doubts.append(
            f"{lost:.0%} of its time lies in gaps, and the analysis takes the samples as evenly spaced."
        )
    for doubt in filter(None, doubts):
        warnings.warn(f"{source}: {doubt}", SimlabWarning, stacklevel=2)
    fits: dict[str, list[AllanFit]] = {sensor: [] for sensor in SENSORS}
    for done, (sensor, axis) in enumerate(
        (sensor, axis) for sensor in SENSORS for axis in range(3)
    ):
        progress("Allan deviation", done, 6)
        curve = allan_deviation(getattr(imu, sensor)[:, axis], rate)
        fits[sensor].append(fit_allan(curve.tau, curve.deviation, curve.duration))
    return AllanResult(source, float(rate), fits)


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


def analyse_curves(path: Path) -> AllanResult | None:
    """The fit of a table of τ and six deviations in SI units; None if the file is not such a table."""
    if path.suffix.lower() not in (".csv", ".txt", ".tsv"):
        return None
    table = TextTable(path)
    names = next(
        ([bare(each) for each in row] for row in table.headers if bare(row[0]) in ("tau", "taus")),
        None,
    )
    if names is None:
        return None
    groups = {"tau": [1]}
    for sensor, prefix in zip(SENSORS, ("gyr", "acc"), strict=True):
        groups[sensor] = [
            number for number, name in enumerate(names, start=1) if name.startswith(prefix)
        ]
        if len(groups[sensor]) != 3 or any(
            "deg" in table.headers[0][n - 1].lower() for n in groups[sensor]
        ):
            raise InputError(
                f"{path}, header row: expected three columns in SI units that start with {prefix}."
            )
    _, values = table.read(None, 1.0, groups)
    tau = values["tau"][:, 0]
    try:
        fits = {sensor: [fit_allan(tau, each) for each in values[sensor].T] for sensor in SENSORS}
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return AllanResult(path.name, float(1 / tau[0]), fits)
