"""Select the keys of a tuning that are fitted, and their initial values."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.legged.invariant_kio.retired_keys import find_retired_keys
from simlab.estimators.tuning import Tuning
from simlab.harness.registry import EstimatorSpec
from simlab.support.aliases import RENAMED_TUNING_KEYS
from simlab.support.config import merge_tables, nest_value, parse_value

MAX_TUNED_KEYS = 40
_DEFAULT_KEYS = (
    "noise.accelerometer*",
    "noise.gyroscope*",
    "noise.stance_*",
    "noise.encoder",
    "options.*",
)
_SUIT_KEYS = (
    "suit.accelerometer",
    "suit.*_deg",
    "suit.impact_gain*",
    "suit.kinematics_std_m",
    "suit.zupt_std",
    "options.*",
)
# `--tune` fits the following keys. The search drops those that an estimator does not read.
_NOISE = ("accelerometer", "gyroscope", "stance_linear", "stance_angular", "encoder")
_QUICK_KEYS = (
    *(f"noise.{key}" for key in _NOISE),
    "swa.acceleration",
    "swa.imu_weight",
    "options.*",
)
# An estimator that provides one of these quantities has the keys of its built-in baseline fitted too.
_KEYS_BY_QUANTITY = {
    "tilt": ("tilt.acceleration_time_s",),
    "angular_momentum": ("centroidal.inertia_error",),
    "external_force": ("centroidal.external_force_walk", "centroidal.external_force_rate"),
}
_KEYS_BY_DETECTOR = {
    "wrenches": ("contact.make", "contact.release"),
    "torques": ("torques.contact.make", "torques.contact.release"),
    "kinematics": ("kinematics.speed", "kinematics.height"),
}


def contact_and_noise_parameters(
    tuning: Tuning, detector: str | None, estimator: EstimatorSpec
) -> dict[str, float]:
    """Return the initial values of the noise and contact keys that `--tune` fits.

    `detector` is the name of the contact detector, whose thresholds are included. Keys that are zero
    are left out, because the search can only scale a value.
    """
    patterns = (
        *_default_patterns(estimator, _QUICK_KEYS),
        *_KEYS_BY_DETECTOR.get(detector or "", ()),
    )
    numbers = dict(_float_values(tuning.as_tables(), ""))
    keys = [key for pattern in patterns for key in numbers if fnmatchcase(key, pattern)]
    return {key: numbers[key] for key in keys if numbers[key] > 0}


def select_tuning_parameters(
    tuning: Tuning, wanted: Sequence[str], estimator: EstimatorSpec
) -> dict[str, float]:
    """Return the initial values of the keys that `simlab tune` fits.

    The search scales the values, so they must be positive.

    Args:
        tuning: The tuning from which the search starts.
        wanted: Dotted keys, patterns with `*`, or `key=start`. If empty, the defaults are used.
        estimator: The estimator, whose inputs and quantities determine the default keys.
    """
    tuning_values = dict(_float_values(tuning.as_tables(), ""))
    values: dict[str, float] = {}
    for text in wanted or _default_patterns(estimator, _DEFAULT_KEYS):
        key, _, start_text = (part.strip() for part in text.partition("="))
        # A key from an older release is translated to its current name. `slip.gate` is not, because
        # the key that replaced it is a switch, which cannot be scaled.
        if key != "slip.gate":
            key = RENAMED_TUNING_KEYS.get(key, key)
        if "*" in key:
            matches = _values_matching(key, tuning_values)
            if wanted and not matches:
                raise InputError(f"no key of the tuning that is above 0 matches '{key}'.")
            # A pattern does not overwrite a start that was given earlier.
            values |= {k: v for k, v in matches.items() if k not in values}
            continue
        is_option = key.startswith("options.")
        if key not in tuning_values and not (is_option and start_text):
            hint = "an option that the tuning lacks needs a start, as in --key options.gain=0.1"
            raise unknown_name("key", key, tuning_values, hint if is_option else "")
        start = parse_value(start_text) if start_text else tuning_values[key]
        if isinstance(start, int | float) and 0 < start < float("inf"):
            values[key] = float(start)
        elif wanted:
            raise InputError(
                f"{key} is fitted by scaling, so give a start above 0: --key {key}=0.01"
            )
    if len(values) > MAX_TUNED_KEYS:
        raise InputError(f"{len(values)} keys are to be fitted; the limit is {MAX_TUNED_KEYS}.")
    return values


def _default_patterns(estimator: EstimatorSpec, legged_patterns: tuple[str, ...]) -> list[str]:
    """Return the keys to fit by default, which are `legged_patterns` unless it reads a suit."""
    patterns = _SUIT_KEYS if "suit" in estimator.needs else legged_patterns
    return [
        *patterns,
        *(key for name in estimator.provides for key in _KEYS_BY_QUANTITY.get(name, ())),
    ]


def _values_matching(pattern: str, values: dict[str, float]) -> dict[str, float]:
    """Return the positive values whose key matches a pattern, by its current or its older name.

    Retired keys, which only older releases use, are left out.
    """
    renamed = {new for old, new in RENAMED_TUNING_KEYS.items() if fnmatchcase(old, pattern)}
    matching = (key for key in values if fnmatchcase(key, pattern) or key in renamed)
    matches = {key: values[key] for key in matching if values[key] > 0}
    retired = find_retired_keys(nest_dotted_keys(matches))
    return {key: value for key, value in matches.items() if key not in retired}


def nest_dotted_keys(values: Mapping[str, float]) -> dict[str, Any]:
    """Convert keys such as `noise.gyroscope` to nested tables."""
    tables: dict[str, Any] = {}
    for key, value in values.items():
        tables = merge_tables(tables, nest_value(key.split("."), value))
    return tables


def _float_values(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    """Yield the dotted key and the value of each float in nested tables.

    Integers are left out, because an option such as a window's length must stay an integer.
    """
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _float_values(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield prefix + key, value
