"""The gap between a model and the machine: options that every scenario takes."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from simlab.errors import unknown_name
from simlab.support.config import Config, validate

PRESETS: dict[str, dict[str, float]] = {
    "none": {},
    # Gives the built-in estimators about the errors that they have on the real iCub's walk.
    "icub-hardware": {
        "backlash_deg": 0.4,
        "compliance_deg": 0.7,
        "link_error": 0.015,
        "imu_mount_deg": 1.0,
        "imu_mount_mm": 5.0,
        "ground_sink_mm": 0.3,
    },
}


class Conditions(Config):
    """`mismatch` names a preset, which the other options then change."""

    mismatch: str = "none"
    # Between each encoder and its link: the whole play, and the twist under a torque of the
    # body's weight times a tenth of its leg length.
    backlash_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    compliance_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    # σ of errors in the model that estimators are given, drawn for each run.
    link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0  # relative
    imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    # How far one flat foot sinks under the whole body.
    ground_sink_mm: Annotated[float, Field(ge=0, le=20)] = 0.0


def conditions_from(given: Mapping[str, Any], where: str) -> Conditions:
    preset = str(given.get("mismatch", "none"))
    if preset not in PRESETS:
        raise unknown_name("mismatch preset", preset, PRESETS, where)
    own = {key: value for key, value in given.items() if key in Conditions.model_fields}
    return validate(Conditions, PRESETS[preset] | own, where)
