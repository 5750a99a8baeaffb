"""The fields of a sample that only external programs receive, because they have no `Body`.

They are computed from the encoders and the nominal model. All are relative to the IMU's frame, and are
expressed in its axes.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.hands import HANDS
from simlab.records.motion import Motion
from simlab.support.arrays import Array


@dataclass(frozen=True)
class ModelFieldGroup:
    """Fields that are computed together.

    Attributes:
        name: The name under which a program lists all of them in its `needs`.
        shapes: The shape of each field in one sample.
        compute: The function that returns the fields in the same order, with time as first axis. It
            takes the body, and the joint positions and velocities with the shape (time, joint).
    """

    name: str
    shapes: dict[str, tuple[int, ...]]
    compute: Callable[[Body, Array, Array], list[Array]]


def _compute_centroidal_model(body: Body, positions: Array, velocities: Array) -> list[Array]:
    """Return the centre of mass, its velocity, and the angular momentum and the inertia about it.

    The inertia is that of the whole body with its joints locked.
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


def _compute_hand_poses(body: Body, positions: Array, velocities: Array) -> list[Array]:
    """Return the positions and the rotations of the two frames in which the wrist sensors measure."""
    body.require_hands("a program that lists hand_poses in its `needs`")
    hands = body.kinematics(HANDS, positions, velocities, reference="imu")
    return [hands.position, hands.rotation]


_GROUPS = (
    ModelFieldGroup(
        "centroidal_model",
        {
            "model_com_position": (3,),
            "model_com_velocity": (3,),
            "model_angular_momentum": (3,),
            "model_inertia": (3, 3),
        },
        _compute_centroidal_model,
    ),
    ModelFieldGroup(
        "hand_poses", {"hand_position": (2, 3), "hand_rotation": (2, 3, 3)}, _compute_hand_poses
    ),
)


def select_model_fields(needs: Collection[str]) -> list[ModelFieldGroup]:
    """Return the groups that a program's `needs` lists, by their own name or by that of any field."""
    return [group for group in _GROUPS if {group.name, *group.shapes}.intersection(needs)]
