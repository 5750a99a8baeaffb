"""Read and write Kalibr's `imu.yaml`, and read the variants of OpenVINS and VINS."""

import re
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, PositiveFloat

from simlab.errors import InputError
from simlab.records.sensor_spec import MAX_RATE_HZ
from simlab.support.config import CONFIG_LIMIT, NESTING_LIMIT, validate
from simlab.support.files import read_text
from simlab.support.messages import warn

# This maps short keys, such as VINS's `acc_n` and `gyr_w`, to Kalibr's.
_KEY_ALIASES = {"rate_hz": "update_rate"} | {
    f"{sensor[:3]}_{letter}": f"{sensor}_{term}"
    for sensor in ("accelerometer", "gyroscope")
    for letter, term in (("n", "noise_density"), ("w", "random_walk"))
}
_DEFAULT_RATE_HZ = 100


class KalibrImuNoise(BaseModel):
    """The noise parameters of an IMU under Kalibr's names, in SI units."""

    model_config = ConfigDict(allow_inf_nan=False)

    accelerometer_noise_density: PositiveFloat
    accelerometer_random_walk: PositiveFloat
    gyroscope_noise_density: PositiveFloat
    gyroscope_random_walk: PositiveFloat
    update_rate: PositiveFloat

    def to_yaml(self) -> str:
        """Return the parameters as the text of Kalibr's `imu.yaml`."""
        # YAML 1.1 reads an exponent as a number only after a decimal point.
        return "".join(f"{key}: {value:.6e}\n" for key, value in self) + "rostopic: /imu0\n"


def read_kalibr(path: Path) -> dict[str, Any]:
    """Read an IMU noise file, and return it as the table `imu` of a sensor profile."""
    table = _with_lowercase_keys(_parse(path), path)
    if "gyr" in table:
        raise InputError(
            f"{path}: this is imu_utils's format, whose gyr_w and acc_w are bias instability and not "
            "a random walk. Run `simlab allan` on the log, or write a TOML profile."
        )
    table = _with_lowercase_keys(table["imu0"], path) if "imu0" in table else table
    scalars = {key: value for key, value in table.items() if not isinstance(value, list | dict)}
    renamed = {_KEY_ALIASES[key]: value for key, value in scalars.items() if key in _KEY_ALIASES}
    if "gyr_n" in scalars and "update_rate" not in renamed | scalars:
        renamed["update_rate"] = _DEFAULT_RATE_HZ
        warn(
            f"{path}: VINS's file has no rate, so {_DEFAULT_RATE_HZ} Hz is taken. Add "
            "update_rate to it."
        )
    noise = validate(KalibrImuNoise, renamed | scalars, path)
    triads = {
        name: {term: getattr(noise, f"{name}_{term}") for term in ("noise_density", "random_walk")}
        for name in ("accelerometer", "gyroscope")
    }
    return {"rate_hz": limit_sample_rate(noise.update_rate, path), **triads}


def limit_sample_rate(rate_hz: float, source: object) -> float:
    """Limit a rate to that of the simulation, with a warning if it is higher."""
    if rate_hz > MAX_RATE_HZ:
        warn(
            f"{source}: its rate of {rate_hz:g} Hz is capped at the simulation's {MAX_RATE_HZ} Hz. "
            "Noise densities hold at any rate."
        )
    return min(rate_hz, MAX_RATE_HZ)


def _parse(path: Path) -> Any:
    """Parse a YAML file with all values as text, and refuse one that is nested too deeply."""
    # OpenCV starts its files with a directive that is not valid YAML.
    text = re.sub(r"(?m)^%YAML:.*", "", read_text(path, CONFIG_LIMIT)).replace("\t", "  ")
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                event, yaml.CollectionEndEvent
            )
            if depth > NESTING_LIMIT:
                raise InputError(f"{path}: nested deeper than the limit of {NESTING_LIMIT} levels.")
        # This loader makes only text, lists and tables, whatever tags the file has.
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())[:200]}") from None


def _with_lowercase_keys(table: Any, path: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(
            f"{path}: expected keys such as gyroscope_noise_density, as Kalibr has them."
        )
    return {str(key).strip().lower(): value for key, value in table.items()}
