"""The gap between a model and the machine: options that every scenario takes."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field

from simlab.errors import unknown_name
from simlab.support.aliases import SCENARIO_OPTIONS, to_current_keys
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


class ModelMismatch(Config):
    """`mismatch` names a preset, which the other options then change."""

    mismatch: str = "none"
    """A preset, which the other options then change."""
    backlash_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The whole play between each encoder and its link (°)."""
    compliance_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The twist between each encoder and its link, under the weight × a tenth of the leg (°)."""
    sole_deflection_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """σ of a sole's tilt under the whole weight, which no encoder sees (°)."""
    link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """σ of each link's relative error in the model that estimators get, drawn for each run."""
    imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """σ of the IMU's turn in the model that estimators get (°)."""
    imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """σ of the IMU's place in the model that estimators get (mm)."""
    ground_sink_mm: Annotated[float, Field(ge=0, le=20)] = 0.0
    """How far one flat foot sinks under the whole body (mm)."""
    friction: Annotated[float, Field(gt=0, le=10)] | None = None
    """The ground's coefficient. By default the scenario's."""
    body_mass_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """σ of each link's relative mass in the body that is simulated, drawn for each seed."""
    body_link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """σ of each link's relative length in the body that is simulated."""
    body_imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """σ of the IMU's turn on the body that is simulated (°)."""
    body_imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """σ of the IMU's place on the body that is simulated (mm)."""
    body_gain_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """σ of each drive's relative error in torque."""
    random_phase: bool = False
    """Whether each run samples the motion at other instants."""

    def active_options(self, keys: Collection[str]) -> dict[str, Any]:
        """Those of them that are in effect."""
        return {key: value for key, value in self if key in keys and value}


PLANT_OPTIONS = tuple(key for key in ModelMismatch.model_fields if key.startswith("body_"))
PHYSICS_OPTIONS = ("ground_sink_mm", "friction", *PLANT_OPTIONS)  # those that change the truth


def parse_mismatch(given: Mapping[str, Any], where: str) -> ModelMismatch:
    given = to_current_keys(given, SCENARIO_OPTIONS, where)
    preset = str(given.get("mismatch", "none"))
    if preset not in PRESETS:
        raise unknown_name("mismatch preset", preset, PRESETS, where)
    own = {key: value for key, value in given.items() if key in ModelMismatch.model_fields}
    return validate(ModelMismatch, PRESETS[preset] | own, where)
