"""Read and write Kalibr's `imu.yaml`, and read the variants of OpenVINS and VINS."""

import math
import re
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, PositiveFloat

from simlab.errors import InputError, unknown_name
from simlab.records.noise_spec import MAX_RATE_HZ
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
_NOISE_CONVENTIONS = ("density", "per-sample")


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
            "a random walk. Run `simlab allan` on this file, with the curves that imu_utils wrote "
            "beside it, or on the log."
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
    convention = _noise_convention(scalars, noise, path)
    # VINS multiplies each value by dt in every step, where a density is multiplied by √dt.
    factor = 1 / math.sqrt(noise.update_rate) if convention == "per-sample" else 1.0
    triads = {
        name: {
            term: factor * getattr(noise, f"{name}_{term}")
            for term in ("noise_density", "random_walk")
        }
        for name in ("accelerometer", "gyroscope")
    }
    return {"rate_hz": limit_sample_rate(noise.update_rate, path), **triads}


def _noise_convention(scalars: dict[str, Any], noise: KalibrImuNoise, path: Path) -> str:
    """Return whether a file's values are densities or a σ per sample, and warn if that is assumed."""
    convention = str(scalars.get("noise_convention", "density")).lower()
    if convention not in _NOISE_CONVENTIONS:
        raise unknown_name("noise_convention", convention, _NOISE_CONVENTIONS, path)
    if "noise_convention" not in scalars and scalars.keys() & {"acc_n", "gyr_n"}:
        root_rate = math.sqrt(noise.update_rate)
        warn(
            f"{path}: acc_n and gyr_n are read as noise densities, so at {noise.update_rate:g} Hz one "
            f"sample has a σ of {noise.accelerometer_noise_density * root_rate:.3g} m/s² and "
            f"{noise.gyroscope_noise_density * root_rate:.3g} rad/s. VINS itself uses them as the σ "
            f"of one sample, which is {root_rate:.3g} times less noise. Add `noise_convention: "
            "per-sample` to the file for that, or `noise_convention: density` to confirm this."
        )
    return convention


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
    # allan_variance_ros writes Python's `repr` of each value, which names its type since NumPy 2.
    text = re.sub(r"np\.float64\((.*?)\)", r"\1", text)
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
