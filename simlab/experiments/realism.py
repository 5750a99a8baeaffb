"""Load the sim-to-real preset of `--realistic`, which adds the imperfections of real hardware.

A sensor's key is taken from the first of these that sets it: the user's own sensor profile, the
user's realistic-world file, the built-in sensor profile, and the built-in preset.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat

from simlab.bodies.body import Body
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import (
    SensorsLike,
    load_sensors,
    override_sensor_spec,
    read_user_keys,
)
from simlab.simulation.mismatch import ModelMismatch, parse_mismatch
from simlab.support.aliases import SCENARIO_OPTIONS, to_current_keys
from simlab.support.config import (
    Config,
    check_version,
    merge_tables,
    read_toml,
    remove_keys,
    validate,
)
from simlab.support.paths import PathLike

REALISM_VERSION = 1
BUILTIN_PRESET_PATH = Path(__file__).with_name("realistic.toml")
RealismLike = bool | PathLike | Mapping[str, Any]


class _RealismFile(Config):
    """The schema of a realistic-world file."""

    leg_length_m: PositiveFloat
    """The leg length for which options in millimetres are given (m). They scale with the leg."""
    options: dict[str, Any]
    """Values for the options that every scenario accepts."""
    sensors: dict[str, dict[str, Any]]
    """Values for the keys of a sensor profile. A key in your own profile takes precedence."""


@dataclass(frozen=True)
class RealismPreset:
    """A named set of model mismatches and sensor errors.

    Attributes:
        name: Its name in results.
        values: The built-in values, updated with the user's.
        user_options: The names of the options that the user wrote.
        user_sensors: The sensor tables that the user wrote.
    """

    name: str
    values: _RealismFile
    user_options: tuple[str, ...] = ()
    user_sensors: Mapping[str, Any] = field(default_factory=dict)

    def options_for(self, body: Body) -> dict[str, Any]:
        """Return the preset's scenario options, with lengths scaled to the body's leg length.

        For a human, only the option that concerns the sensors applies.
        """
        scale = body.leg_length / self.values.leg_length_m
        options = self.values.options
        if body.kind == "human":
            return {key: value for key, value in options.items() if key == "random_phase"}
        return options | {key: options[key] * scale for key in options if key.endswith("_mm")}

    def applied_to(self, spec: SensorSpec) -> SensorSpec:
        """Return a sensor profile in which the preset supplies the keys that `spec` does not set."""
        preset_tables = {
            name: table for name, table in self.values.sensors.items() if name in spec.streams
        }
        merged = merge_tables(preset_tables, spec.model_dump(exclude_unset=True))
        return validate(SensorSpec, merged, self.name)


def load_sensors_in_world(sensors: SensorsLike, realism: RealismPreset | None) -> SensorSpec:
    """Load a sensor profile, and replace its built-in values by those of the user's realistic world.

    The world adds no sensor that the profile lacks, so that one file can serve robots and humans.
    """
    spec = load_sensors(sensors)
    if not (realism and realism.user_sensors):
        return spec
    tables = {
        name: table
        for name, table in realism.user_sensors.items()
        if getattr(spec, name) is not None or name == "commands"  # The scene adds the commands.
    }
    changes = remove_keys(tables, read_user_keys(sensors))
    return override_sensor_spec(spec, changes, f"realistic world {realism.name}: sensors")


def load_realism(given: RealismLike | RealismPreset) -> RealismPreset | None:
    """Load the built-in preset, updated with the values of a file or a mapping. False gives None."""
    if given is False or given is None:
        return None
    if isinstance(given, RealismPreset):
        return given
    where = "realistic"
    changes = dict(given) if isinstance(given, Mapping) else {}
    if not isinstance(given, bool | Mapping):
        where, changes = str(given), read_toml(Path(given))
    if isinstance(changes.get("options"), Mapping):
        changes["options"] = to_current_keys(changes["options"], SCENARIO_OPTIONS, where)
    table = merge_tables(read_toml(BUILTIN_PRESET_PATH), changes)
    check_version(table.pop("format_version"), REALISM_VERSION, where)
    file = validate(_RealismFile, table, where)
    # These two calls are made only for their checks.
    validate(ModelMismatch, file.options, f"{where}: options")
    validate(SensorSpec, file.sensors, f"{where}: sensors")
    # If the user's options name a mismatch preset, expand it so that its values take precedence.
    user_mismatch = parse_mismatch(changes.get("options", {}), f"{where}: options")
    user_options = user_mismatch.model_dump(exclude_unset=True, exclude={"mismatch"})
    options = file.options | user_options
    options.pop("mismatch", None)
    values = file.model_copy(update={"options": options})
    return RealismPreset(Path(where).stem, values, tuple(user_options), changes.get("sensors", {}))
