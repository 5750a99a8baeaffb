"""The units that a map file may name."""

import math
import re

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

MISSING_TIMESTAMP = np.iinfo(np.int64).min  # where a row's stamp is empty
_DEGREE = math.pi / 180
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "acceleration": {"m/s^2": 1.0, "g": GRAVITY, "mg": 1e-3 * GRAVITY, "ug": 1e-6 * GRAVITY},
    "angle": {"rad": 1.0, "deg": _DEGREE},
    "angular velocity": {
        "rad/s": 1.0,
        "deg/s": _DEGREE,
        "rpm": math.pi / 30,
        "deg/h": _DEGREE / 3600,
    },
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "velocity": {"m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3},
    "force": {"N": 1.0, "kgf": GRAVITY},
    "torque": {"Nm": 1.0, "Nmm": 1e-3},
}
_SPELLINGS = {
    " s^-1": "/s",
    " s^-2": "/s^2",
    "sec": "s",
    "/hr": "/h",
    "radps": "rad/s",
    "degps": "deg/s",
    "degph": "deg/h",
    "dph": "deg/h",
    "mps": "m/s",
    "/s/s": "/s^2",
    "°": "deg",
    "µ": "u",
    "μ": "u",
    "²": "^2",
    "s2": "s^2",
    "dps": "deg/s",
    "*": "",
    "·": "",
    " ": "",
}


def quantity_of_unit(unit: str) -> str | None:
    """Of a channel's SI unit. One that `UNITS` lacks is a quantity of its own, in that unit alone."""
    return None if unit == "1" else next((q for q in UNITS if parse_unit(q, unit)), unit)


def _units_of(quantity: str) -> dict[str, float]:
    return UNITS.get(quantity, {quantity: 1.0})


def si_conversion_factor(quantity: str, unit: str | None, where: str) -> float:
    """What a value in `unit` is multiplied by to be in SI."""
    known = _units_of(quantity)
    if unit in (None, "?"):
        raise InputError(f"{where}: give its unit, one of {', '.join(known)}. It is never guessed.")
    if (name := parse_unit(quantity, str(unit))) is None:
        raise unknown_name(f"unit of {quantity}", unit, known, where)
    return known[name]


def parse_unit(quantity: str, written: str) -> str | None:
    """The unit of `UNITS` that is written so, if any."""
    spelt = written.lower()
    for form, meant in _SPELLINGS.items():
        spelt = spelt.replace(form, meant)
    return next(
        (name for name in _units_of(quantity) if name.lower().replace(" ", "") == spelt), None
    )


def unit_from_column_name(quantity: str, column: str) -> str | None:
    """The unit that a column's name states in brackets, or at its end as in `gyro_x_degps`."""
    if bracketed := re.search(r"[\[(]([^\])]*)[\])]\s*$", column):
        return parse_unit(quantity, bracketed[1])
    words = re.split(r"[_\s]+", column.strip())
    endings = ("/".join(words[-count:]) for count in (2, 1) if count < len(words))
    return next(filter(None, (parse_unit(quantity, each) for each in endings)), None)


def to_nanoseconds(stamps: Array, seconds_each: float, where: str) -> Array:
    """Stamps as whole nanoseconds, with no detour that would round a 19-digit integer."""
    each = round(seconds_each * 1e9)
    check_timestamp_range(float(np.abs(stamps).max(initial=0)), seconds_each, where)
    if stamps.dtype.kind in "iu":
        return stamps.astype(np.int64) * each
    whole = np.floor(stamps.astype(float))
    return whole.astype(np.int64) * each + np.rint((stamps - whole) * each).astype(np.int64)


def check_timestamp_range(stamp: float, seconds_each: float, where: object) -> None:
    if 9e9 < abs(stamp) * seconds_each < math.inf:
        raise InputError(
            f"{where}: a stamp of {stamp:.6g} is {stamp * seconds_each / 3.156e7:.3g} years in its "
            f"unit. As Unix time, its likely unit is {guess_unix_time_unit(stamp) or 'another'}."
        )


def guess_unix_time_unit(stamp: float) -> str | None:
    """The unit in which a stamp would be a date of this century."""
    return next((name for name, size in UNITS["time"].items() if 9e8 < stamp * size < 4e9), None)


def absolute_timestamps_ns(epoch_ns: int, time: Array) -> Array:
    """Seconds after an epoch as whole nanoseconds."""
    return epoch_ns + np.rint(time * 1e9).astype(np.int64)


def add_nanoseconds_column(stamps: Array, column: Array) -> Array:
    """Stamps of whole seconds, with the nanoseconds that ROS keeps apart from them."""
    known = (stamps != MISSING_TIMESTAMP) & np.isfinite(column[:, 0])
    return np.where(
        known, stamps + np.where(known, column[:, 0], 0).astype(np.int64), MISSING_TIMESTAMP
    )
