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
        unit: The unit in which tables and figures show its errors.
        axes: The name of each component of its error. Their number is its degrees of freedom.
        error: The function that computes the errors (time, axis) from the estimated and the true
            values of `field`, in SI units.
    """

    label: str
    field: str
    error_name: str
    unit: Unit
    axes: tuple[str, ...]
    error: Callable[[Array, Array], Array] = vector_error

    @property
    def degrees_of_freedom(self) -> int:
        """The dimension of the error, and the size of its covariance matrix."""
        return len(self.axes)


def _vector_quantity(name: str, label: str, unit_suffix: str, unit: Unit) -> Quantity:
    """Describe a vector with three components, whose field in `Estimate` has the same name."""
    axes = tuple(f"{name}_{axis}" for axis in "xyz")
    return Quantity(label, name, f"{name}_{unit_suffix}", unit, axes)


_MILLIMETRES = Unit("mm", 1e3)
_MILLIMETRES_PER_SECOND = Unit("mm/s", 1e3)
QUANTITIES: dict[str, Quantity] = {
    "position": Quantity(
        "position", "position", "position_m", _MILLIMETRES, ("position_x", "position_y", "height")
    ),
    "rotation": Quantity(
        "rotation", "rotation", "rotation_deg", DEGREES, ("tilt_x", "tilt_y", "yaw"), rotation_error
    ),
    "tilt": Quantity("tilt", "rotation", "tilt_deg", DEGREES, ("tilt_x", "tilt_y"), tilt_error),
    "velocity": Quantity(
        "velocity",
        "velocity",
        "velocity_mps",
        _MILLIMETRES_PER_SECOND,
        ("velocity_x", "velocity_y", "vertical_velocity"),
    ),
} | {
    name: _vector_quantity(name, label, unit_suffix, unit)
    for name, label, unit_suffix, unit in (
        ("body_velocity", "body velocity", "mps", _MILLIMETRES_PER_SECOND),
        ("accelerometer_bias", "accelerometer bias", "mps2", Unit("mm/s²", 1e3)),
        ("gyroscope_bias", "gyroscope bias", "radps", Unit("mrad/s", 1e3)),
        ("com_position", "centre of mass", "m", _MILLIMETRES),
        ("com_velocity", "centre-of-mass velocity", "mps", _MILLIMETRES_PER_SECOND),
        ("angular_momentum", "angular momentum", "kgm2ps", Unit("kg·m²/s")),
        ("external_force", "external force", "n", Unit("N")),
    )
}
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


def list_labels(names: Iterable[str]) -> str:
    """Return a phrase that lists quantities, such as "position, rotation and velocity"."""
    *others, last = (QUANTITIES[name].label for name in names)
    return f"{', '.join(others)} and {last}" if others else last
