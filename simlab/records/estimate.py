"""The output of an estimator: an `Estimate` for each step, or a `Trajectory` for a whole run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.records.conventions import Convention
from simlab.records.quantities import QUANTITIES
from simlab.support.arrays import Array

# Among the named arrays of an estimate, an entry of `covariances` or of `signals` is named by one of
# these prefixes and its key.
COVARIANCES_PREFIX = "covariances."
SIGNALS_PREFIX = "signals."
_ABSENT: Any = None  # It is typed as Any so that users of a full state need not check for None.


@dataclass(slots=True)
class Estimate:
    """The state estimate after one sample.

    It must contain the quantities that the estimator `provides`, which are by default the position,
    the rotation and the velocity. All other fields are optional.

    Args:
        position: The position of `frame` in the world (m).
        rotation: The 3×3 matrix that rotates vectors from the axes of `frame` to the world's. If
            the estimator provides only the `tilt`, its heading is arbitrary.
        velocity: The velocity of `frame` in world axes (m/s).
        covariance: The 9×9 covariance of the errors in position (m), rotation (rad) and velocity
            (m/s), in that order.
        convention: The definition of those errors. It is required if there is a `covariance`.
        frame: The name or the role of the body's frame that is estimated.
        angular_velocity: The angular velocity of `frame` in world axes (rad/s).
        accelerometer_bias: The accelerometer's bias in the IMU's axes (m/s²).
        gyroscope_bias: The gyroscope's bias in the IMU's axes (rad/s).
        sole_positions: The world positions of the left and the right sole (m), of shape (2, 3).
        sole_rotations: The world orientations of the two soles, of shape (2, 3, 3).
        contact: Whether the left and the right foot touch the ground.
        vertex_contact: Whether each corner of each sole touches the ground, of shape (2, 4).
        joint_positions: The joint angles in the order of the body's joints (rad).
        nis: The normalised innovation squared rᵀ S⁻¹ r of this step, summed over its updates.
        nis_dimension: The length of the innovation r, summed over the step's updates.
        slipping: Whether the estimator has detected that the feet are slipping.
        innovation_log_det: The value ln det S, summed over the step's updates. It allows
            `simlab tune` to fit a tuning without ground truth.
        body_velocity: The velocity of `frame` in its own axes (m/s).
        com_position: The position of the whole body's centre of mass in the world (m).
        com_velocity: The velocity of the centre of mass in world axes (m/s).
        angular_momentum: The angular momentum about the centre of mass in world axes (kg·m²/s).
        external_force: The sum of all forces on the body except gravity and the forces on the
            feet, in world axes (N).
        covariances: The covariance of single quantities by name, in SI units. Each is 3×3, except
            that of the `tilt`, which is 2×2.
        time: The instant that the estimate describes (s), if that is not the time of the sample.
        signals: The estimator's own numbers and vectors by name, such as a test statistic. They are
            plotted and never scored. A signal may be left out in any step, and is NaN there.
    """

    position: Array = _ABSENT
    rotation: Array = _ABSENT
    velocity: Array = _ABSENT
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
    slipping: Any = None
    innovation_log_det: Any = None
    body_velocity: Array | None = None
    com_position: Array | None = None
    com_velocity: Array | None = None
    angular_momentum: Array | None = None
    external_force: Array | None = None
    covariances: Mapping[str, Array] | None = None
    time: Any = None
    signals: Mapping[str, Any] | None = None


@dataclass(slots=True)
class Trajectory(Estimate):
    """The estimates of a whole run. It has the arrays of `Estimate`, with time as first axis."""


# The shape of each array in one estimate. None stands for the number of joints.
ESTIMATE_SHAPES: dict[str, tuple[int | None, ...]] = {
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
    "slipping": (),
    "innovation_log_det": (),
    "body_velocity": (3,),
    "com_position": (3,),
    "com_velocity": (3,),
    "angular_momentum": (3,),
    "external_force": (3,),
    "time": (),
}
COVARIANCE_SHAPES = {name: (each.degrees_of_freedom,) * 2 for name, each in QUANTITIES.items()}


def estimate_arrays(estimate: Estimate) -> dict[str, Array]:
    """Return the arrays of an estimate, under names such as `rotation` and `covariances.tilt`."""
    values = {name: getattr(estimate, name) for name in ESTIMATE_SHAPES}
    for name, covariance in (estimate.covariances or {}).items():
        values[f"{COVARIANCES_PREFIX}{name}"] = covariance
    for name, signal in (estimate.signals or {}).items():
        values[f"{SIGNALS_PREFIX}{name}"] = signal
    return {name: value for name, value in values.items() if value is not None}


def estimate_fields(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Convert the result of `estimate_arrays` back to the keyword arguments of an `Estimate`."""
    fields: dict[str, Any] = {}
    for name, values in arrays.items():
        if name.startswith(COVARIANCES_PREFIX):
            fields.setdefault("covariances", {})[name.removeprefix(COVARIANCES_PREFIX)] = values
        elif name.startswith(SIGNALS_PREFIX):
            fields.setdefault("signals", {})[name.removeprefix(SIGNALS_PREFIX)] = values
        else:
            fields[name] = values
    return fields


def slice_trajectory(trajectory: Trajectory, rows: Any) -> Trajectory:
    """Return the samples of a trajectory that `rows` selects."""
    arrays = {name: values[rows] for name, values in estimate_arrays(trajectory).items()}
    return _with_arrays(trajectory, arrays)


def concatenate_trajectories(parts: Sequence[Trajectory]) -> Trajectory:
    """Join trajectories in time.

    A scalar field that only some parts have, such as NIS, is filled with zeros in the others. A signal
    that only some parts have is filled with NaN.
    """
    if len(parts) == 1:
        return parts[0]
    arrays = [estimate_arrays(part) for part in parts]
    names = dict.fromkeys(name for part in arrays for name in part)
    return _with_arrays(parts[0], {name: _concatenate_field(name, arrays) for name in names})


def _concatenate_field(name: str, parts: Sequence[Mapping[str, Array]]) -> Array:
    """Join one of the named arrays of several trajectories, and fill the parts that lack it."""
    fill_value, shape = 0.0, ()
    if name.startswith(SIGNALS_PREFIX):
        fill_value = np.nan
        shape, *other_shapes = {part[name].shape[1:] for part in parts if name in part}
        if other_shapes:
            raise InputError(
                f"the signal '{name.removeprefix(SIGNALS_PREFIX)}' has another shape after the "
                "estimator was restarted, but its shape must not change."
            )
    pieces = []
    for part in parts:
        row_count = len(next(iter(part.values())))
        pieces.append(part[name] if name in part else np.full((row_count, *shape), fill_value))
    return np.concatenate(pieces)


def _with_arrays(model: Trajectory, arrays: Mapping[str, Array]) -> Trajectory:
    """Return a trajectory that has the given arrays, and the frame and the convention of `model`."""
    return Trajectory(convention=model.convention, frame=model.frame, **estimate_fields(arrays))
