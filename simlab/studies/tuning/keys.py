"""Which numbers of a tuning are fitted, and where they start."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from simlab.errors import InputError, unknown_name
from simlab.estimators.tuning import Tuning
from simlab.support.config import merged, parse_value

KEY_LIMIT = 40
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
    "suit.blow*",
    "suit.legs_m",
    "suit.still",
    "options.*",
)


def starting_values(tuning: Tuning, wanted: Sequence[str], suit: bool) -> dict[str, float]:
    """Each of `wanted` is a dotted key, a pattern with `*`, or `key=start`. Values are scaled, so
    they must be above zero. The default keys differ for an estimator that reads a `suit`."""
    numbers = dict(_numbers(tuning.model_dump(), ""))
    values: dict[str, float] = {}
    for text in wanted or (_OF_SUIT if suit else _DEFAULT):
        key, _, given = (part.strip() for part in text.partition("="))
        if "*" in key:
            found = {k: v for k, v in numbers.items() if fnmatchcase(k, key) and v > 0}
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
    if len(values) > KEY_LIMIT:
        raise InputError(f"{len(values)} keys are to be fitted; the limit is {KEY_LIMIT}.")
    return values


def as_tables(values: Mapping[str, float]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in values.items():
        nested: Any = value
        for step in reversed(key.split(".")):
            nested = {step: nested}
        tables = merged(tables, nested)
    return tables


def _numbers(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    """Whole numbers are left out: a user's option such as a window's length must stay whole."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield prefix + key, value
