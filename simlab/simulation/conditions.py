"""The gap between a model and the machine: options that every scenario takes."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field

from simlab.errors import unknown_name
from simlab.support.config import Config, validate

PRESETS: dict[str, dict[str, float]] = {
    "none": {},
    # Gives errors of about the size of those on the real iCub's walk, but not their ranking.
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
    # σ of the tilt of a sole under the whole weight, which no encoder sees. It is drawn for each run.
    sole_play_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    # σ of errors in the model that estimators are given, drawn for each run.
    link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0  # relative
    imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    # How far one flat foot sinks under the whole body.
    ground_sink_mm: Annotated[float, Field(ge=0, le=20)] = 0.0
    friction: Annotated[float, Field(gt=0, le=10)] | None = None  # of the ground
    # σ of errors in the body that is simulated, drawn once for each seed.
    body_mass_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0  # relative, of each link
    body_link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    body_imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    body_imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    body_gain_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0  # relative, of each drive's torque
    # Whether each run samples the motion at other instants.
    random_phase: bool = False

    def among(self, keys: Collection[str]) -> dict[str, Any]:
        """Those of them that are in effect."""
        return {key: value for key, value in self if key in keys and value}


OF_THE_BODY = tuple(key for key in Conditions.model_fields if key.startswith("body_"))
PHYSICAL = ("ground_sink_mm", "friction", *OF_THE_BODY)  # those that change the truth


def conditions_from(given: Mapping[str, Any], where: str) -> Conditions:
    preset = str(given.get("mismatch", "none"))
    if preset not in PRESETS:
        raise unknown_name("mismatch preset", preset, PRESETS, where)
    own = {key: value for key, value in given.items() if key in Conditions.model_fields}
    return validate(Conditions, PRESETS[preset] | own, where)
