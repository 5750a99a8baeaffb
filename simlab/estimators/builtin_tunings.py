"""The built-in tunings, and the loading of tuning files."""

from pathlib import Path
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.contact.tuning_keys import TorqueContactTuning
from simlab.estimators.legged.invariant_kio.retired_keys import (
    RETIRED_DEFAULTS,
    RETIRED_KEYS,
    find_retired_keys,
)
from simlab.estimators.matched_tuning import match_tuning_to_sensors
from simlab.estimators.tuning import Tuning
from simlab.records.sensor_spec import SensorSpec
from simlab.support.aliases import to_current_tuning
from simlab.support.config import merge_tables, read_toml, validate
from simlab.support.messages import warn
from simlab.support.paths import PathLike, files_by_name, find_file

TuningLike = Tuning | PathLike | dict[str, Any]


def builtin_tunings() -> dict[str, Path]:
    return files_by_name(Path(__file__).parent / "tunings", ".toml")


def _to_table(tuning: Tuning, bases: list[str]) -> dict[str, Any]:
    """Convert a tuning to the table of a tuning file that loads with the same values.

    A file that sets a retired key causes a warning, and the built-in tunings give those keys
    different values. The table therefore takes the first of `bases` that agrees with the tuning on
    the most retired keys, and it sets only the retired keys on which the two differ.
    """
    values = tuning.model_dump()

    def find_inherited_keys(base: str) -> dict[str, set[str]]:
        base_values = merge_tables(RETIRED_DEFAULTS, read_toml(builtin_tunings()[base]))
        return {
            section: {key for key in keys if values[section][key] == base_values[section][key]}
            for section, keys in RETIRED_KEYS.items()
        }

    inherited = {base: find_inherited_keys(base) for base in bases}
    closest = max(bases, key=lambda base: sum(map(len, inherited[base].values())))
    left_out: dict[str, Any] = {"notes": True, **inherited[closest]}
    return {"base": closest} | tuning.model_dump(exclude=left_out)


def read_tuning_overrides(
    tuning: TuningLike | None, simulated: bool
) -> tuple[dict[str, Any], Path]:
    """A tuning as a file would give it, with its `base` named; and where it came from."""
    builtins, default = builtin_tunings(), "matched" if simulated else "hardware"
    if isinstance(tuning, Tuning):
        # `matched` needs a sensor specification, so it can be a base only for simulated data.
        other_bases = sorted(builtins.keys() - {default, "matched"})
        changes, path = _to_table(tuning, [default, *other_bases]), Path("custom")
    elif isinstance(tuning, dict):
        changes, path = tuning, Path("custom")
    else:
        path = find_file("tuning", tuning or default, builtins)
        changes = {"base": path.stem} if path in builtins.values() else read_toml(path)
    if (base := str(changes.get("base", default))) not in builtins:
        raise unknown_name("base tuning", base, builtins, path)
    return {"base": base} | to_current_tuning(changes, path), path


def load_tuning(
    tuning: TuningLike | None, sensors: SensorSpec | None, estimator: str | None = None
) -> Tuning:
    """A built-in tuning by name, or a TOML file or dict of changes to the one named by its `base`.

    The default, also for `base`, is `matched` if there is a sensor specification, else `hardware`.
    A built-in tuning may have other values for one `estimator`, under its name in `[only]`.
    """
    if isinstance(tuning, Tuning):
        return tuning
    changes, path = read_tuning_overrides(tuning, sensors is not None)
    table = read_toml(builtin_tunings()[base := changes.pop("base")])
    table = to_current_tuning(merge_tables(table, table.pop("only", {}).get(estimator, {})), base)
    table = merge_tables(
        {"torques": TorqueContactTuning().model_dump()}, table
    )  # so that one threshold may change
    if base == "matched":
        if sensors is None:
            raise InputError(
                "the matched tuning needs a sensor specification, which a real log does not have. "
                "Use hardware, thesis or a tuning file."
            )
        matched, table["notes"] = match_tuning_to_sensors(sensors)
        for section, values in matched.items():
            floors = table.setdefault(section, {})
            floors |= {key: max(value, floors.get(key, 0)) for key, value in values.items()}
    loaded = validate(Tuning, merge_tables(table | {"name": path.stem}, changes), path)
    if retired := find_retired_keys(changes):
        warn(
            f"{path}: {', '.join(retired)}: invariant-kio no longer reads "
            f"{'these keys' if retired[1:] else 'this key'}. docs/invariant-kio.md says what to set."
        )
    return loaded
