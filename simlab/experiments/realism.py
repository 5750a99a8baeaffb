"""The realistic world: what hardware adds, laid under whatever the user has set."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat

from simlab.bodies.body import Body
from simlab.records.sensor_spec import SensorSpec
from simlab.simulation.mismatch import ModelMismatch, parse_mismatch
from simlab.support.aliases import SCENARIO_OPTIONS, to_current_keys
from simlab.support.config import Config, check_version, merge_tables, read_toml, validate
from simlab.support.paths import PathLike

REALISM_VERSION = 1
BUILTIN_PRESET_PATH = Path(__file__).with_name("realistic.toml")
RealismLike = bool | PathLike | Mapping[str, Any]


class _RealismFile(Config):
    leg_length_m: PositiveFloat
    """The leg that options in millimetres are for (m). They grow with it."""
    options: dict[str, Any]
    """Those of every scenario."""
    sensors: dict[str, dict[str, Any]]
    """Keys of a sensor profile, which are laid under its own."""


@dataclass(frozen=True)
class RealismPreset:
    name: str
    values: _RealismFile

    def options_for(self, body: Body) -> dict[str, Any]:
        """Lengths grow with the leg. A human gets only what concerns the sensors."""
        scale, options = body.leg_length / self.values.leg_length_m, self.values.options
        if body.kind == "human":
            return {key: value for key, value in options.items() if key == "random_phase"}
        return {key: v * scale if key.endswith("_mm") else v for key, v in options.items()}

    def laid_under(self, spec: SensorSpec) -> SensorSpec:
        """Its streams, with the keys that it does not set itself."""
        own = {name: table for name, table in self.values.sensors.items() if name in spec.streams}
        return validate(
            SensorSpec, merge_tables(own, spec.model_dump(exclude_unset=True)), self.name
        )


def load_realism(given: RealismLike) -> RealismPreset | None:
    """The built-in values, with those of a file or of its content over them."""
    if given is False or given is None:
        return None
    where, changes = "realistic", dict(given) if isinstance(given, Mapping) else {}
    if not isinstance(given, bool | Mapping):
        where, changes = str(given), read_toml(Path(given))
    if isinstance(changes.get("options"), Mapping):
        changes["options"] = to_current_keys(changes["options"], SCENARIO_OPTIONS, where)
    table = merge_tables(read_toml(BUILTIN_PRESET_PATH), changes)
    check_version(table.pop("format_version"), REALISM_VERSION, where)
    file = validate(_RealismFile, table, where)
    validate(ModelMismatch, file.options, f"{where}: options")
    validate(SensorSpec, file.sensors, f"{where}: sensors")
    # A preset among the user's options counts with its values.
    own = parse_mismatch(changes.get("options", {}), f"{where}: options")
    options = file.options | own.model_dump(exclude_unset=True)
    options.pop("mismatch", None)
    return RealismPreset(Path(where).stem, file.model_copy(update={"options": options}))
