"""The output of an estimator: an `Estimate` for each step, or a `Trajectory` for a whole run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlab.records.conventions import Convention
from simlab.support.arrays import Array


@dataclass(slots=True)
class Estimate:
    """The state estimate after one sample. Only the first three arguments are required.

    Args:
        position: The position of `frame` in the world (m).
        rotation: The 3×3 matrix that rotates vectors from the axes of `frame` to the world's.
        velocity: The velocity of `frame` in world axes (m/s).
        covariance: The 9×9 covariance of the errors in position (m), rotation (rad) and velocity
            (m/s), in that order.
        convention: The definition of those errors. It is required if there is a covariance.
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
    slipping: Any = None
    innovation_log_det: Any = None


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
}


def estimate_arrays(estimate: Estimate) -> dict[str, Array]:
    """Return the arrays that an estimate or a trajectory contains, by name."""
    values = {name: getattr(estimate, name) for name in ESTIMATE_SHAPES}
    return {name: value for name, value in values.items() if value is not None}


def slice_trajectory(trajectory: Trajectory, rows: Any) -> Trajectory:
    """Return the samples of a trajectory that `rows` selects."""
    arrays: dict[str, Any] = estimate_arrays(trajectory)
    return replace(trajectory, **{name: values[rows] for name, values in arrays.items()})


def concatenate_trajectories(parts: Sequence[Trajectory]) -> Trajectory:
    """Join trajectories in time.

    A scalar field that only some parts have, such as NIS, is filled with zeros in the others.
    """
    if len(parts) == 1:
        return parts[0]
    arrays = [estimate_arrays(part) for part in parts]
    joined: dict[str, Any] = {
        name: np.concatenate([part.get(name, np.zeros(len(part["position"]))) for part in arrays])
        for name in set().union(*arrays)
    }
    return replace(parts[0], **joined)
