"""Load sensor profiles."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import unknown_name
from simlab.records.noise_spec import NoiseSpec
from simlab.records.sensor_spec import PROFILE_VERSION, SensorSpec
from simlab.sensors.kalibr import read_kalibr
from simlab.support.config import check_version, merge_tables, read_toml, validate
from simlab.support.messages import warn
from simlab.support.paths import PathLike, files_by_name, find_file

SensorsLike = SensorSpec | PathLike | Mapping[str, Any]


def builtin_profiles() -> dict[str, Path]:
    """Return the files of the built-in sensor profiles by name."""
    return files_by_name(Path(__file__).parent / "profiles", ".toml")


def default_profile(kind: str) -> str:
    """Return the name of the default profile for a `robot` or a `human`."""
    return "suit" if kind == "human" else "icub"


def load_sensors(sensors: SensorsLike) -> SensorSpec:
    """Load a built-in profile by name, a TOML file, a mapping, or an IMU's Kalibr or OpenVINS file.

    The key `base` may name a built-in profile to start from. A YAML file replaces the IMU's noise in
    the profile `icub`.
    """
    if isinstance(sensors, SensorSpec):
        return sensors
    if isinstance(sensors, Mapping):
        return validate(
            SensorSpec, _merge_with_base({"name": "given", **sensors}, "sensors"), "sensors"
        )
    path = find_file("sensor profile", sensors, builtin_profiles())
    if path.suffix.lower() in (".yaml", ".yml"):
        named = {"name": path.stem, "source": path.name, "imu": read_kalibr(path)}
        return validate(
            SensorSpec, merge_tables(_read_profile_table(builtin_profiles()["icub"]), named), path
        )
    return validate(SensorSpec, _read_profile_table(path), path)


def read_user_keys(sensors: SensorsLike) -> dict[str, Any]:
    """Return the tables that the user wrote in a profile, without those of a built-in profile."""
    if isinstance(sensors, SensorSpec):
        is_builtin = sensors.name in builtin_profiles() and sensors == load_sensors(sensors.name)
        return {} if is_builtin else sensors.model_dump(exclude_unset=True)
    if isinstance(sensors, Mapping):
        return dict(sensors)
    path = find_file("sensor profile", sensors, builtin_profiles())
    if path in builtin_profiles().values():
        return {}
    is_kalibr = path.suffix.lower() in (".yaml", ".yml")
    return {"imu": read_kalibr(path)} if is_kalibr else read_toml(path)


def override_sensor_spec(spec: SensorSpec, changes: Mapping[str, Any], where: str) -> SensorSpec:
    """Return a profile with nested `changes` applied. `where` names their source in errors."""
    return validate(SensorSpec, merge_tables(spec.model_dump(exclude_unset=True), changes), where)


def arrange_for_joints(spec: SensorSpec, joint_names: Sequence[str]) -> SensorSpec:
    """Return a profile whose lists with a value for each joint follow the order of `joint_names`.

    A joint that the profile does not list gets the values of the joint with the median noise density.
    """
    listed = spec.encoders.joints
    if not listed or listed == tuple(joint_names):
        return spec
    if unlisted := [name for name in joint_names if name not in listed]:
        warn(
            f"sensor profile {spec.name}: encoders.joints does not list {', '.join(unlisted)}. These "
            "joints get the noise of the listed joint with the median noise density."
        )
    changes: dict[str, Any] = {"joints": tuple(joint_names)}
    for table_name, table in spec.encoders:
        if not isinstance(table, NoiseSpec):
            continue
        densities = np.broadcast_to(table.noise_density, len(listed))
        median_index = np.argsort(densities)[len(listed) // 2]
        indices = [listed.index(name) if name in listed else median_index for name in joint_names]
        lists = {key: values for key, values in table if isinstance(values, tuple)}
        changes[table_name] = {key: [values[i] for i in indices] for key, values in lists.items()}
    return override_sensor_spec(spec, {"encoders": changes}, f"sensor profile {spec.name}")


def _read_profile_table(path: Path) -> dict[str, Any]:
    return _merge_with_base({"name": path.stem} | read_toml(path), path)


def _merge_with_base(table: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """Check the format version, and merge a table onto the built-in profile that it names."""
    check_version(table.pop("format_version", 1), PROFILE_VERSION, path)
    if "base" not in table:
        return table
    base, builtins = str(table.pop("base")), builtin_profiles()
    if base not in builtins:
        raise unknown_name("base profile", base, builtins, path)
    return merge_tables(_read_profile_table(builtins[base]), table)
