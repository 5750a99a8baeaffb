"""The result of an Allan analysis."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.calibration.allan.fit import AllanFit
from simlab.calibration.allan.profile import format_profile
from simlab.calibration.allan.sensor_kinds import INERTIAL_SENSORS
from simlab.calibration.allan.sensor_noise import SensorNoise
from simlab.errors import InputError
from simlab.sensors.kalibr import KalibrImuNoise


@dataclass(frozen=True)
class AllanResult:
    """The result of `simlab.allan`.

    Attributes:
        source: The name of the analysed file.
        sensors: The noise of each analysed sensor. The keys are `gyroscope`, `accelerometer`,
            `joint_position`, `joint_velocity`, `joint_torque`, `foot_force`, `foot_torque`,
            `foot_gyroscope`, `foot_accelerometer`, `wrist_force` and `wrist_torque`.
        velocity_by_differencing: Whether the log's joint velocities are computed from its positions.
            They then have no noise of their own, and are not among `sensors`.
        warnings: The warnings that were given.
    """

    source: str
    sensors: dict[str, SensorNoise]
    velocity_by_differencing: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def rate_hz(self) -> float | None:
        """The rate of the IMU's stream, or else of the first one. It may be unknown for a table."""
        return next(iter(self.sensors.values())).stream_rate_hz

    @property
    def fits(self) -> dict[str, list[AllanFit]]:
        """The fits of the IMU's x, y and z axes, under the keys `gyroscope` and `accelerometer`."""
        return {name: self.sensors[name].fits for name in INERTIAL_SENSORS if name in self.sensors}

    def term(self, sensor: str, name: str) -> list[float | None]:
        """Return one noise term for a sensor's axes or joints, with None where not identifiable."""
        return self.sensors[sensor].term(name)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        first_fit = next(iter(self.sensors.values())).fits[0]
        terms = {
            name: {term: sensor.term(term) for term in first_fit.terms}
            for name, sensor in self.sensors.items()
        }
        return {
            "source": self.source,
            "rate_hz": self.rate_hz,
            "duration_s": first_fit.curve.duration,
            **terms,
            "details": {name: _details(sensor) for name, sensor in self.sensors.items()},
            "velocity_by_differencing": self.velocity_by_differencing,
            "warnings": self.warnings,
        }

    def profile(self) -> str:
        """Return a sensor profile as TOML text.

        Sensors and values that the log does not show are copied from the profile `icub`.
        """
        return format_profile(self.sensors, self.source, self.velocity_by_differencing)

    def kalibr(self) -> str:
        """Return the noise as Kalibr's YAML text, averaged over the axes that identify each term."""
        if not self.fits:
            raise InputError(
                f"{self.source}: Kalibr's format is for an IMU, and none was analysed."
            )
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


def _details(sensor: SensorNoise) -> dict[str, Any]:
    """Return what the JSON says about a sensor besides its terms. Lists have an entry per channel."""
    return {
        "channels": sensor.channels,
        "stream_rate_hz": sensor.stream_rate_hz,
        "sample_rate_hz": sensor.sample_rate_hz,
        "bandwidth_hz": [fit.bandwidth_hz for fit in sensor.fits],
        "intervals": {
            name: [fit.intervals.get(name) for fit in sensor.fits]
            for name in (*sensor.fits[0].terms, "bandwidth_hz")
        },
        "vibrations_hz": [list(fit.vibrations_hz) for fit in sensor.fits],
        "misfit": [fit.misfit._asdict() if fit.misfit else None for fit in sensor.fits],
    }
