"""What an estimator returns: one `Estimate` per step, or a `Trajectory` for a whole run."""

from dataclasses import dataclass, replace
from typing import Any

from simlab.records.conventions import Convention
from simlab.support.arrays import Array


@dataclass(slots=True)
class Estimate:
    """The world pose and velocity of the body's frame called `frame`.

    `covariance` is 9×9 over the errors of (position, rotation, velocity), in that order, and
    `convention` must then say how those errors are defined. Everything after `frame` is optional.
    A step that used a measurement may give its innovation r as `nis` = rᵀ S⁻¹ r, and the length of
    r as `nis_dimension`; for several measurements, the sums.
    """

    position: Array
    rotation: Array
    velocity: Array
    covariance: Array | None = None
    convention: Convention | str | None = None
    frame: str = "imu"
    angular_velocity: Array | None = None
    accelerometer_bias: Array | None = None
    gyroscope_bias: Array | None = None
    sole_positions: Array | None = None
    sole_rotations: Array | None = None
    contact: Array | None = None
    vertex_contact: Array | None = None
    joint_positions: Array | None = None
    nis: Any = None
    nis_dimension: Any = None


@dataclass(slots=True)
class Trajectory(Estimate):
    """The estimates of many samples: every array of `Estimate` with time as its first axis."""


# The shape of each array in one estimate; None stands for the number of joints.
SHAPES: dict[str, tuple[int | None, ...]] = {
    "position": (3,),
    "rotation": (3, 3),
    "velocity": (3,),
    "covariance": (9, 9),
    "angular_velocity": (3,),
    "accelerometer_bias": (3,),
    "gyroscope_bias": (3,),
    "sole_positions": (2, 3),
    "sole_rotations": (2, 3, 3),
    "contact": (2,),
    "vertex_contact": (2, 4),
    "joint_positions": (None,),
    "nis": (),
    "nis_dimension": (),
}


def arrays_of(estimate: Estimate) -> dict[str, Array]:
    return {name: value for name in SHAPES if (value := getattr(estimate, name)) is not None}


def rows_of(trajectory: Trajectory, rows: Any) -> Trajectory:
    chosen: dict[str, Any] = {name: values[rows] for name, values in arrays_of(trajectory).items()}
    return replace(trajectory, **chosen)
