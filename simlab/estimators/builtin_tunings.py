"""The complete schema of a tuning, the built-in tunings, and the loading of tuning files."""

from pathlib import Path
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.centroidal.tuning_keys import CentroidalTuning
from simlab.estimators.contact.tuning_keys import (
    ContactThresholds,
    KinematicContactTuning,
    TorqueContactTuning,
)
from simlab.estimators.legged.invariant_kio.retired_keys import (
    RETIRED_DEFAULTS,
    RETIRED_KEYS,
    find_retired_keys,
)
from simlab.estimators.legged.invariant_kio.tuning_keys import (
    ImuSamplingTuning,
    SlipTuning,
    StanceTuning,
)
from simlab.estimators.legged.odometry_kio.tuning_keys import OdometryTuning
from simlab.estimators.legged.swa_tuning_keys import SwaTuning
from simlab.estimators.legged.tilt_tuning_keys import TiltTuning
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.estimators.matched_tuning import match_tuning_to_sensors
from simlab.estimators.tuning import Tuning
from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning, WearableTuning
from simlab.records.sensor_spec import SensorSpec
from simlab.support.aliases import to_current_tuning
from simlab.support.config import merge_tables, read_toml, validate
from simlab.support.messages import warn
from simlab.support.paths import PathLike, files_by_name, find_file

TuningLike = Tuning | PathLike | dict[str, Any]


class CompleteTuning(Tuning):
    """A tuning with the shared tables and the table of every built-in estimator and detector.

    To give a new built-in estimator its own keys, declare its table beside it and add one field here.
    """

    contact: ContactThresholds
    """The thresholds of contact detection from foot sensors."""
    torques: TorqueContactTuning = TorqueContactTuning()
    """The settings of contact detection from joint torques."""
    kinematics: KinematicContactTuning = KinematicContactTuning()
    """The settings of contact detection from the IMU and the encoders alone."""
    stance: StanceTuning = StanceTuning()
    """The contact model of `invariant-kio`, which describes how a stance foot may move."""
    slip: SlipTuning = SlipTuning()
    """The slip detection of `invariant-kio`."""
    imu: ImuSamplingTuning = ImuSamplingTuning()
    """How `invariant-kio` models the IMU's bandwidth, aliasing and time offset."""
    wearable: WearableTuning = WearableTuning()
    """The filter settings of `wearable-kio`."""
    suit: SuitNoiseTuning = SuitNoiseTuning()
    """The errors that `wearable-kio` assumes for the IMUs of a suit."""
    swa: SwaTuning = SwaTuning()
    """The settings of the simple weighted averaging (SWA) estimators."""
    centroidal: CentroidalTuning = CentroidalTuning()
    """The errors that `centroidal-kf` assumes for the model and the foot wrenches."""
    tilt: TiltTuning = TiltTuning()
    """How `tilt-kf` allows for the body's own acceleration."""
    whole_body: WholeBodyTuning = WholeBodyTuning()
    """How `whole-body-kio` allows for contacts that slide or roll."""
    odometry: OdometryTuning = OdometryTuning()
    """The errors that `invariant-kio-odometry` assumes for lidar or visual odometry."""
    options: dict[str, Any] = {}  # noqa: RUF012
    """Any keys and values that your own estimator reads."""


def builtin_tunings() -> dict[str, Path]:
    """Return the file of each built-in tuning, by name."""
    return files_by_name(Path(__file__).parent / "tunings", ".toml")


def load_tuning(
    tuning: TuningLike | None, sensors: SensorSpec | None, estimator: str | None = None
) -> Tuning:
    """Load a tuning, and warn if it sets retired keys.

    Args:
        tuning: The name of a built-in tuning, or a TOML file or dict that overrides values of the
            built-in tuning named by its key `base`. A `Tuning` is returned unchanged. Both the
            tuning and its base default to `matched` if `sensors` is given, and otherwise to
            `hardware`.
        sensors: The sensor specification of simulated data, or None for a real log.
        estimator: The name under which the table `[only]` of a built-in tuning may hold values
            for this estimator alone.
    """
    if isinstance(tuning, Tuning):
        return tuning
    overrides, path = read_tuning_overrides(tuning, simulated=sensors is not None)
    base = _read_builtin_tuning(overrides.pop("base"), sensors, estimator)
    loaded = validate(CompleteTuning, merge_tables(base | {"name": path.stem}, overrides), path)
    if retired := find_retired_keys(overrides):
        keys = "these keys" if len(retired) > 1 else "this key"
        warn(
            f"{path}: {', '.join(retired)}: invariant-kio no longer reads {keys}. "
            "See docs/upgrading.md for what to set instead."
        )
    return loaded


def read_tuning_overrides(
    tuning: TuningLike | None, simulated: bool
) -> tuple[dict[str, Any], Path]:
    """Return a tuning as the tables of a tuning file, and the path that it came from.

    The tables always have the key `base`. The path is `custom` for a dict or a `Tuning`.
    """
    builtins = builtin_tunings()
    default = "matched" if simulated else "hardware"
    path = Path("custom")
    if isinstance(tuning, Tuning):
        # `matched` needs a sensor specification, so it can be a base only for simulated data.
        other_bases = sorted(builtins.keys() - {default, "matched"})
        overrides = _to_table(tuning, [default, *other_bases])
    elif isinstance(tuning, dict):
        overrides = tuning
    else:
        path = find_file("tuning", tuning or default, builtins)
        overrides = {"base": path.stem} if path in builtins.values() else read_toml(path)
    base = str(overrides.get("base", default))
    if base not in builtins:
        raise unknown_name("base tuning", base, builtins, path)
    return {"base": base} | to_current_tuning(overrides, path), path


def _read_builtin_tuning(
    name: str, sensors: SensorSpec | None, estimator: str | None
) -> dict[str, Any]:
    """Return the tables of a built-in tuning as they apply to one estimator and its sensors.

    For `matched`, each value is derived from the sensors, but is at least the one in the file.
    """
    tables = read_toml(builtin_tunings()[name])
    # The table `[only.NAME]` holds values that apply only to the estimator with that name.
    estimator_tables = tables.pop("only", {}).get(estimator, {})
    tables = to_current_tuning(merge_tables(tables, estimator_tables), name)
    # With these defaults spelled out, a user can override a single key of `torques.contact`.
    tables = merge_tables({"torques": TorqueContactTuning().model_dump()}, tables)
    if name != "matched":
        return tables
    if sensors is None:
        raise InputError(
            "the matched tuning needs a sensor specification, which a real log does not have. "
            "Use hardware, thesis or a tuning file."
        )
    matched, tables["notes"] = match_tuning_to_sensors(sensors)
    for section, values in matched.items():
        # The values in the file are lower bounds.
        table = tables.setdefault(section, {})
        table |= {key: max(value, table.get(key, 0)) for key, value in values.items()}
    return tables


def _to_table(tuning: Tuning, bases: list[str]) -> dict[str, Any]:
    """Convert a tuning to the table of a tuning file that loads with the same values.

    A file that sets a retired key causes a warning, and the built-in tunings give those keys
    different values. The table therefore takes the first of `bases` that agrees with the tuning on
    the most retired keys, and it sets only the retired keys on which the two differ.

    A retired key is one that an earlier release read and that now has no effect. `bases` names the
    built-in tunings from which the table may inherit.
    """
    values = tuning.model_dump()

    def find_inherited_keys(base: str) -> dict[str, set[str]]:
        """Return, by table, the retired keys that have the same value in the tuning and in `base`."""
        base_values = merge_tables(RETIRED_DEFAULTS, read_toml(builtin_tunings()[base]))
        return {
            section: {key for key in keys if values[section][key] == base_values[section][key]}
            for section, keys in RETIRED_KEYS.items()
        }

    inherited = {base: find_inherited_keys(base) for base in bases}
    best_base = max(bases, key=lambda base: sum(map(len, inherited[base].values())))
    excluded_keys: dict[str, Any] = {"notes": True, **inherited[best_base]}
    return {"base": best_base} | tuning.model_dump(exclude=excluded_keys)
