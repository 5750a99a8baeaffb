"""Which numbers of a tuning are fitted, and where they start."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.legged.invariant_kio.retired_keys import find_retired_keys
from simlab.estimators.tuning import Tuning
from simlab.support.aliases import DOTTED_TUNING_KEYS
from simlab.support.config import merge_tables, nest_value, parse_value

MAX_TUNED_KEYS = 40
_DEFAULT = (
    "noise.accelerometer*",
    "noise.gyroscope*",
    "noise.stance_*",
    "noise.encoder",
    "options.*",
)
_OF_SUIT = (
    "suit.accelerometer",
    "suit.*_deg",
    "suit.impact_gain*",
    "suit.kinematics_std_m",
    "suit.zupt_std",
    "options.*",
)
# What `--tune` fits. An estimator's search drops those that it does not read.
_NOISE = ("accelerometer", "gyroscope", "stance_linear", "stance_angular", "encoder")
_OF_EACH = (*(f"noise.{key}" for key in _NOISE), "swa.acceleration", "swa.imu_weight", "options.*")
_OF_CONTACT = {
    "wrenches": ("contact.make", "contact.release"),
    "torques": ("torques.contact.make", "torques.contact.release"),
    "kinematics": ("kinematics.speed", "kinematics.height"),
}


def contact_and_noise_parameters(
    tuning: Tuning, detector: str | None, suit: bool
) -> dict[str, float]:
    patterns = (*(_OF_SUIT if suit else _OF_EACH), *_OF_CONTACT.get(detector or "", ()))
    numbers = dict(_numbers(tuning.as_tables(), ""))
    return {k: v for each in patterns for k, v in numbers.items() if fnmatchcase(k, each) and v > 0}


def select_tuning_parameters(tuning: Tuning, wanted: Sequence[str], suit: bool) -> dict[str, float]:
    """Each of `wanted` is a dotted key, a pattern with `*`, or `key=start`. Values are scaled, so
    they must be above zero. The default keys differ for an estimator that reads a `suit`."""
    numbers = dict(_numbers(tuning.as_tables(), ""))
    values: dict[str, float] = {}
    for text in wanted or (_OF_SUIT if suit else _DEFAULT):
        key, _, given = (part.strip() for part in text.partition("="))
        if key != "slip.gate":  # Its current spelling is a switch, which cannot be scaled.
            key = DOTTED_TUNING_KEYS.get(key, key)
        if "*" in key:
            renamed = {new for old, new in DOTTED_TUNING_KEYS.items() if fnmatchcase(old, key)}
            matching = (k for k in numbers if fnmatchcase(k, key) or k in renamed)
            found = {k: numbers[k] for k in matching if numbers[k] > 0}
            found = {
                k: v
                for k, v in found.items()
                if k not in find_retired_keys(nest_dotted_keys(found))
            }
            if wanted and not found:
                raise InputError(f"no key of the tuning that is above 0 matches '{key}'.")
            values |= {k: v for k, v in found.items() if k not in values}
            continue
        if key not in numbers and not (given and key.startswith("options.")):
            hint = "an option that the tuning lacks needs a start, as in --key options.gain=0.1"
            raise unknown_name("key", key, numbers, hint * key.startswith("options."))
        start = parse_value(given) if given else numbers[key]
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
    tables: dict[str, Any] = {}
    for key, value in values.items():
        tables = merge_tables(tables, nest_value(key.split("."), value))
    return tables


def _numbers(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    """Whole numbers are left out: a user's option such as a window's length must stay whole."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield prefix + key, value
