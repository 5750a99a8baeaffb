"""The centroidal quantities of the nominal model, for external programs, which have no `Body`."""

import numpy as np

from simlab.bodies.body import Body
from simlab.records.motion import Motion
from simlab.support.arrays import Array

CENTROIDAL_MODEL_SHAPES: dict[str, tuple[int, ...]] = {
    "model_com_position": (3,),
    "model_com_velocity": (3,),
    "model_angular_momentum": (3,),
    "model_inertia": (3, 3),
}
# A program receives all of those fields if its `needs` lists any of these names.
CENTROIDAL_MODEL_NEEDS = frozenset({"centroidal_model", *CENTROIDAL_MODEL_SHAPES})


def compute_centroidal_model(body: Body, positions: Array, velocities: Array) -> list[Array]:
    """Compute the body's centroidal quantities relative to the IMU's frame, and in its axes.

    Args:
        body: The nominal model.
        positions: The joint positions (rad), shape (time, joint).
        velocities: The joint velocities (rad/s), of the same shape.

    Returns:
        The fields of `CENTROIDAL_MODEL_SHAPES` in their order, with time as first axis. They are the
        centre of mass (m), its velocity (m/s), the angular momentum about it (kg·m²/s), and the
        inertia about it of the whole body with its joints locked (kg·m²).
    """
    base = body.kinematics(["base"], positions, velocities, reference="imu")[:, 0]
    state = body.centroidal_state(base, positions, velocities)
    # Each column of the inertia is the angular momentum of a rigid rotation at 1 rad/s about one axis.
    locked_joints = np.zeros_like(velocities)
    inertia = np.empty((len(positions), 3, 3))
    for column, axis in enumerate(np.eye(3)):
        angular_velocity = np.tile(axis, (len(positions), 1))
        rotating = Motion(base.position, base.rotation, base.velocity, angular_velocity)
        rigid_state = body.centroidal_state(rotating, positions, locked_joints)
        inertia[:, :, column] = rigid_state.angular_momentum
    return [state.com_position, state.com_velocity, state.angular_momentum, inertia]
