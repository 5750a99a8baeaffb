"""The table of the quantities that an estimator can provide, and the definition of their errors.

An estimator names its quantities in the attribute `provides`. Scores, verdicts, tables, figures,
assertions and tuning all follow from the entries of `QUANTITIES`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, transposed
from simlab.support.messages import join_words


def vector_error(estimated: Array, true: Array) -> Array:
    """Return the true vectors minus the estimated ones."""
    return np.asarray(true - estimated)


def rotation_error(estimated: Array, true: Array) -> Array:
    """Return the rotation vector ξ in R = Exp(ξ) R̂, in world axes (rad)."""
    return so3.log(true @ transposed(estimated))


def tilt_error(estimated: Array, true: Array) -> Array:
    """Return the angles (ξx, ξy) in R = Rz(ψ) Exp((ξx, ξy, 0)) R̂ (rad).

    The heading ψ is arbitrary, so the two angles are about the axes of the estimator's own world.
    """
    # The last row of a rotation is the vertical in the frame's axes.
    up = rotate(estimated, true[..., 2, :])
    angle = np.arctan2(np.hypot(up[..., 0], up[..., 1]), up[..., 2])
    # The error turns `up` to the z axis, so its axis is the horizontal vector up × z.
    direction = np.arctan2(-up[..., 0], up[..., 1])
    return np.stack([angle * np.cos(direction), angle * np.sin(direction)], axis=-1)


@dataclass(frozen=True)
class Unit:
    """A unit in which errors are shown, and the factor that converts to it from the SI unit."""

    symbol: str
    per_si_unit: float = 1.0


DEGREES = Unit("°", 180 / math.pi)


@dataclass(frozen=True)
class Quantity:
    """One quantity that can be estimated and scored.

    Attributes:
        label: Its name in a sentence.
        field: The field of `Estimate` that holds it. The ground truth is read from the same field.
        error_name: The name of its RMSE in assertions and sweeps, which ends in the unit. Angles
            are in degrees there, and everything else is in SI units.
        heading: The heading of that RMSE's column in a table, with the same unit.
        decimals: The number of decimal places in that column.
        unit: The unit in which sentences and figures give its errors.
        axes: The name of each component of its error. Their number is its degrees of freedom.
        error: The function that computes the errors (time, axis) from the estimated and the true
            values of `field`, in SI units.
    """

    label: str
    field: str
    error_name: str
    heading: str
    decimals: int
    unit: Unit
    axes: tuple[str, ...]
    error: Callable[[Array, Array], Array] = vector_error

    @property
    def degrees_of_freedom(self) -> int:
        """The dimension of the error, and the size of its covariance matrix."""
        return len(self.axes)

    @property
    def error_unit(self) -> str:
        """The unit of the RMSE that is named `error_name`, which is the last word of `heading`."""
        return self.heading.rpartition(" ")[2]

    def to_si_units(self, error: float) -> float:
        """Convert an error from the unit that `error_name` states to the SI unit."""
        return math.radians(error) if self.unit is DEGREES else error

    def to_shown_unit(self, error: float) -> float:
        """Convert an error from the unit that `error_name` states to `unit`."""
        return self.unit.per_si_unit * self.to_si_units(error)

    def format_error(self, error: float) -> str:
        """Format an error that is given in the SI unit, as in "3.21 mm"."""
        separator = "" if self.unit is DEGREES else " "
        # Converting the rounded value back to a float avoids a needless exponent.
        rounded = float(f"{self.unit.per_si_unit * error:.3g}")
        return f"{rounded:g}{separator}{self.unit.symbol}"


def _xyz(name: str) -> tuple[str, ...]:
    return tuple(f"{name}_{axis}" for axis in "xyz")


QUANTITIES: dict[str, Quantity] = {
    "position": Quantity(
        "position", "position", "position_m", "pos m", 4, Unit("mm", 1e3),
        ("position_x", "position_y", "height"),
    ),
    "rotation": Quantity(
        "rotation", "rotation", "rotation_deg", "rot °", 3, DEGREES,
        ("tilt_x", "tilt_y", "yaw"), rotation_error,
    ),
    "tilt": Quantity(
        "tilt", "rotation", "tilt_deg", "tilt °", 3, DEGREES,
        ("tilt_x", "tilt_y"), tilt_error,
    ),
    "velocity": Quantity(
        "velocity", "velocity", "velocity_mps", "vel m/s", 4, Unit("mm/s", 1e3),
        ("velocity_x", "velocity_y", "vertical_velocity"),
    ),
    "body_velocity": Quantity(
        "body velocity", "body_velocity", "body_velocity_mps", "body vel m/s", 4,
        Unit("mm/s", 1e3), _xyz("body_velocity"),
    ),
    "accelerometer_bias": Quantity(
        "accelerometer bias", "accelerometer_bias", "accelerometer_bias_mps2", "acc bias m/s²", 4,
        Unit("mm/s²", 1e3), _xyz("accelerometer_bias"),
    ),
    "gyroscope_bias": Quantity(
        "gyroscope bias", "gyroscope_bias", "gyroscope_bias_radps", "gyro bias rad/s", 5,
        Unit("mrad/s", 1e3), _xyz("gyroscope_bias"),
    ),
    "com_position": Quantity(
        "centre of mass", "com_position", "com_position_m", "CoM m", 4,
        Unit("mm", 1e3), _xyz("com_position"),
    ),
    "com_velocity": Quantity(
        "centre-of-mass velocity", "com_velocity", "com_velocity_mps", "CoM vel m/s", 4,
        Unit("mm/s", 1e3), _xyz("com_velocity"),
    ),
    "angular_momentum": Quantity(
        "angular momentum", "angular_momentum", "angular_momentum_kgm2ps", "momentum kg·m²/s", 3,
        Unit("kg·m²/s"), _xyz("angular_momentum"),
    ),
    "external_force": Quantity(
        "external force", "external_force", "external_force_n", "force N", 2,
        Unit("N"), _xyz("external_force"),
    ),
}  # fmt: skip
QUANTITY_OF_ERROR = {quantity.error_name: quantity for quantity in QUANTITIES.values()}
BASE_STATE = ("position", "rotation", "velocity")
"""The quantities that the 9×9 `covariance` covers. They are the default of `provides`."""
BIASES = ("accelerometer_bias", "gyroscope_bias")
"""These are scored whenever an estimate has them, but affect the verdict only if they are provided."""
CENTROIDAL_QUANTITIES = ("com_position", "com_velocity", "angular_momentum", "external_force")


def resolve_provided_quantities(
    declared: str | Iterable[str] | None, owner: str
) -> tuple[str, ...]:
    """Check an estimator's attribute `provides`, and return its names in the order of the table.

    Args:
        declared: The attribute's value, or None if the estimator does not have it.
        owner: The estimator's name, for an error message.
    """
    if declared is None:
        return BASE_STATE
    if not isinstance(declared, Iterable):
        raise InputError(f"{owner}.provides must be a class attribute that lists names.")
    names = [declared] if isinstance(declared, str) else list(declared)
    if not names:
        raise InputError(f"{owner}.provides is empty. List any of: {', '.join(QUANTITIES)}.")
    for name in names:
        if not isinstance(name, str) or name not in QUANTITIES:
            raise unknown_name("quantity", name, QUANTITIES, f"{owner}.provides")
    return tuple(name for name in QUANTITIES if name in names)


def list_error_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names of the quantities' RMSEs in the order of tables, which begin with angles."""
    listed = set(names)
    quantities = [quantity for name, quantity in QUANTITIES.items() if name in listed]
    quantities.sort(key=lambda quantity: quantity.unit is not DEGREES)
    return tuple(quantity.error_name for quantity in quantities)


def list_labels(names: Iterable[str]) -> str:
    """Return a phrase that lists quantities, such as "position, rotation and velocity"."""
    return join_words([QUANTITIES[name].label for name in names])
