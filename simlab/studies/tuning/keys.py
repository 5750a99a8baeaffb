"""Select the keys of a tuning that are fitted, and their initial values."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.legged.invariant_kio.retired_keys import find_retired_keys
from simlab.estimators.tuning import Tuning
from simlab.support.aliases import DOTTED_TUNING_KEYS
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
_KEYS_BY_DETECTOR = {
    "wrenches": ("contact.make", "contact.release"),
    "torques": ("torques.contact.make", "torques.contact.release"),
    "kinematics": ("kinematics.speed", "kinematics.height"),
}


def contact_and_noise_parameters(
    tuning: Tuning, detector: str | None, suit: bool
) -> dict[str, float]:
    """Return the initial values of the keys that `--tune` fits, for a contact detector's name."""
    patterns = (*(_SUIT_KEYS if suit else _QUICK_KEYS), *_KEYS_BY_DETECTOR.get(detector or "", ()))
    numbers = dict(_float_values(tuning.as_tables(), ""))
    return {k: v for each in patterns for k, v in numbers.items() if fnmatchcase(k, each) and v > 0}


def select_tuning_parameters(tuning: Tuning, wanted: Sequence[str], suit: bool) -> dict[str, float]:
    """Return the initial values of the keys that `simlab tune` fits.

    The search scales the values, so they must be positive.

    Args:
        tuning: The tuning from which the search starts.
        wanted: Dotted keys, patterns with `*`, or `key=start`. If empty, the defaults are used.
        suit: Whether the estimator reads a suit, which has other default keys.
    """
    tuning_values = dict(_float_values(tuning.as_tables(), ""))
    values: dict[str, float] = {}
    for text in wanted or (_SUIT_KEYS if suit else _DEFAULT_KEYS):
        key, _, given = (part.strip() for part in text.partition("="))
        if key != "slip.gate":  # Its current spelling is a switch, which cannot be scaled.
            key = DOTTED_TUNING_KEYS.get(key, key)
        if "*" in key:
            # A pattern also selects the keys whose older spelling it matches. Retired keys are
            # removed from the matches.
            renamed = {new for old, new in DOTTED_TUNING_KEYS.items() if fnmatchcase(old, key)}
            matching = (k for k in tuning_values if fnmatchcase(k, key) or k in renamed)
            matches = {k: tuning_values[k] for k in matching if tuning_values[k] > 0}
            matches = {
                k: v
                for k, v in matches.items()
                if k not in find_retired_keys(nest_dotted_keys(matches))
            }
            if wanted and not matches:
                raise InputError(f"no key of the tuning that is above 0 matches '{key}'.")
            # A pattern does not overwrite a start that was given earlier.
            values |= {k: v for k, v in matches.items() if k not in values}
            continue
        if key not in tuning_values and not (given and key.startswith("options.")):
            hint = "an option that the tuning lacks needs a start, as in --key options.gain=0.1"
            raise unknown_name(
                "key", key, tuning_values, hint if key.startswith("options.") else ""
            )
        start = parse_value(given) if given else tuning_values[key]
        if isinstance(start, int | float) and 0 < start < float("inf"):
            values[key] = float(start)
        elif wanted:
            raise InputError(
                f"{key} is fitted by scaling, so give a start above 0: --key {key}=0.01"
            )
    if len(values) > MAX_TUNED_KEYS:
        raise InputError(f"{len(values)} keys are to be fitted; the limit is {MAX_TUNED_KEYS}.")
    return values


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
