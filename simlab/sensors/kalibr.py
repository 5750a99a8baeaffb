"""Kalibr's `imu.yaml`, and OpenVINS's form of it."""

import re
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, PositiveFloat

from simlab.errors import InputError
from simlab.support.config import CONFIG_LIMIT, NESTING_LIMIT, validate
from simlab.support.files import read_text


class Kalibr(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    accelerometer_noise_density: PositiveFloat
    accelerometer_random_walk: PositiveFloat
    gyroscope_noise_density: PositiveFloat
    gyroscope_random_walk: PositiveFloat
    update_rate: PositiveFloat

    def text(self) -> str:
        # YAML 1.1 reads an exponent as a number only after a decimal point.
        return "".join(f"{key}: {value:.6e}\n" for key, value in self) + "rostopic: /imu0\n"


def read_kalibr(path: Path) -> dict[str, Any]:
    """The `imu` table of a sensor profile."""
    table = _lowered(_parse(path), path)
    if {"gyr", "gyr_w", "gyr_n"} & table.keys():
        raise InputError(
            f"{path}: this is imu_utils's format, whose gyr_w and acc_w are bias instability and not "
            "a random walk. Run `simlab allan` on the log, or write a TOML profile."
        )
    table = _lowered(table["imu0"], path) if "imu0" in table else table
    scalars = {key: value for key, value in table.items() if not isinstance(value, list | dict)}
    found = validate(
        Kalibr,
        {"update_rate": scalars["rate_hz"]} | scalars if "rate_hz" in scalars else scalars,
        path,
    )
    triads = {
        name: {term: getattr(found, f"{name}_{term}") for term in ("noise_density", "random_walk")}
        for name in ("accelerometer", "gyroscope")
    }
    return {"rate_hz": found.update_rate, **triads}


def _parse(path: Path) -> Any:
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


def _lowered(table: Any, path: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(
            f"{path}: expected keys such as gyroscope_noise_density, as Kalibr has them."
        )
    return {str(key).strip().lower(): value for key, value in table.items()}
