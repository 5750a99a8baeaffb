"""Units that a file may use, and the exact conversion of timestamps to integer nanoseconds."""

import math
import re

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

MISSING_TIMESTAMP = np.iinfo(np.int64).min  # Marks a row whose timestamp is empty.
_MAX_TIMESTAMP_S = 9e9  # A larger one overflows 64-bit nanoseconds.
_SECONDS_PER_YEAR = 3.156e7
_DEGREE = math.pi / 180
# For each quantity, the factor that converts each of its units to SI.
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
# Replacements that turn common spellings into those of `UNITS`. They are applied in this order.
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
    """Return the quantity that an SI unit measures, or None if it is dimensionless.

    A unit that `UNITS` does not list is returned as it is. It then serves as a quantity that can
    only be given in that unit.
    """
    if unit == "1":
        return None
    return next((quantity for quantity in UNITS if parse_unit(quantity, unit)), unit)


def _units_of(quantity: str) -> dict[str, float]:
    return UNITS.get(quantity, {quantity: 1.0})


def si_conversion_factor(quantity: str, unit: str | None, where: str) -> float:
    """Return the factor that converts values in `unit` to SI, or refuse a missing or unknown unit."""
    factors = _units_of(quantity)
    if unit in (None, "?"):
        raise InputError(
            f"{where}: give its unit, one of {', '.join(factors)}. simlab never guesses a unit."
        )
    name = parse_unit(quantity, str(unit))
    if name is None:
        raise unknown_name(f"unit of {quantity}", unit, factors, where)
    return factors[name]


def parse_unit(quantity: str, written: str) -> str | None:
    """Return the name in `UNITS` for a spelling such as "°/s", or None if there is none."""
    spelling = written.lower()
    for variant, standard in _SPELLINGS.items():
        spelling = spelling.replace(variant, standard)
    for name in _units_of(quantity):
        if name.lower().replace(" ", "") == spelling:
            return name
    return None


def unit_from_column_name(quantity: str, column: str) -> str | None:
    """Return the unit in a column name such as `gyro_x [deg/s]` or `gyro_x_degps`, if it has one."""
    if bracketed := re.search(r"[\[(]([^\])]*)[\])]\s*$", column):
        return parse_unit(quantity, bracketed[1])
    words = re.split(r"[_\s]+", column.strip())
    # Try the last two words as a ratio, as in `gyro_deg_s`, and then the last word alone.
    for count in (2, 1):
        if count < len(words) and (unit := parse_unit(quantity, "/".join(words[-count:]))):
            return unit
    return None


def to_nanoseconds(timestamps: Array, seconds_per_unit: float, where: str) -> Array:
    """Convert timestamps to integer nanoseconds, without rounding a 19-digit integer to a float."""
    ns_per_unit = round(seconds_per_unit * 1e9)
    check_timestamp_range(float(np.abs(timestamps).max(initial=0)), seconds_per_unit, where)
    if timestamps.dtype.kind in "iu":
        return timestamps.astype(np.int64) * ns_per_unit
    # The whole units and the fraction are scaled separately, so that the product loses no digits.
    whole_units = np.floor(timestamps.astype(float))
    fraction_ns = np.rint((timestamps - whole_units) * ns_per_unit).astype(np.int64)
    return whole_units.astype(np.int64) * ns_per_unit + fraction_ns


def check_timestamp_range(timestamp: float, seconds_per_unit: float, where: object) -> None:
    """Refuse a timestamp that overflows 64-bit nanoseconds, which means that its unit is wrong."""
    if _MAX_TIMESTAMP_S < abs(timestamp) * seconds_per_unit < math.inf:
        years = timestamp * seconds_per_unit / _SECONDS_PER_YEAR
        raise InputError(
            f"{where}: a timestamp of {timestamp:.6g} is {years:.3g} years in the stated unit. If "
            f"it is Unix time, its likely unit is {guess_unix_time_unit(timestamp) or 'another'}."
        )


def guess_unix_time_unit(timestamp: float) -> str | None:
    """Return the unit in which a timestamp would be a Unix time between 1998 and 2096, if any."""
    units = [name for name, seconds in UNITS["time"].items() if 9e8 < timestamp * seconds < 4e9]
    return units[0] if units else None


def absolute_timestamps_ns(epoch_ns: int, time: Array) -> Array:
    """Convert seconds since `epoch_ns` to absolute timestamps in integer nanoseconds."""
    return epoch_ns + np.rint(time * 1e9).astype(np.int64)


def add_nanoseconds_column(timestamps_ns: Array, nanoseconds: Array) -> Array:
    """Add the nanoseconds that ROS stores apart from the seconds, given with shape (N, 1)."""
    valid = (timestamps_ns != MISSING_TIMESTAMP) & np.isfinite(nanoseconds[:, 0])
    fraction_ns = np.where(valid, nanoseconds[:, 0], 0).astype(np.int64)
    return np.where(valid, timestamps_ns + fraction_ns, MISSING_TIMESTAMP)
