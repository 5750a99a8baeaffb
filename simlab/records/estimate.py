"""What an estimator returns: one `Estimate` per step, or a `Trajectory` for a whole run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlab.records.conventions import Convention
from simlab.support.arrays import Array


@dataclass(slots=True)
class Estimate:
    """What an estimator believes after one sample. Only the first three are required.

    Args:
        position: Of `frame`, in the world (m).
        rotation: The 3×3 matrix that takes the axes of `frame` to the world's.
        velocity: Of `frame`, in world axes (m/s).
        covariance: 9×9, of the errors of position (m), rotation (rad) and velocity (m/s), in that
            order.
        convention: How those errors are defined. A covariance needs it.
        frame: The body's frame that is estimated, by name or role.
        angular_velocity: Of `frame`, in world axes (rad/s).
        accelerometer_bias: In the IMU's axes (m/s²).
        gyroscope_bias: In the IMU's axes (rad/s).
        sole_positions: Left and right, in the world (m).
        sole_rotations: Left and right, in the world.
        contact: Whether the left and the right foot touch the ground.
        vertex_contact: The same for each sole's four corners.
        joint_positions: In the order of the body's joints (rad).
        nis: rᵀ S⁻¹ r of this step's innovation r. For several measurements, the sum.
        nis_dimension: The length of r, or the sum of the lengths.
        slipping: Whether the estimator takes the feet to be sliding.
        innovation_log_det: ln det S, or the sum of them. With it, a tuning can be fitted without truth.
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
    """The estimates of many samples: every array of `Estimate` with time as its first axis."""


# The shape of each array in one estimate; None stands for the number of joints.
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
    return {
        name: value for name in ESTIMATE_SHAPES if (value := getattr(estimate, name)) is not None
    }


def slice_trajectory(trajectory: Trajectory, rows: Any) -> Trajectory:
    chosen: dict[str, Any] = {
        name: values[rows] for name, values in estimate_arrays(trajectory).items()
    }
    return replace(trajectory, **chosen)


def concatenate_trajectories(parts: Sequence[Trajectory]) -> Trajectory:
    """A field that only some of the parts have, as NIS may be, is zero in the others."""
    if len(parts) == 1:
        return parts[0]
    arrays = [estimate_arrays(each) for each in parts]
    joined: dict[str, Any] = {
        name: np.concatenate([each.get(name, np.zeros(len(each["position"]))) for each in arrays])
        for name in set().union(*arrays)
    }
    return replace(parts[0], **joined)
