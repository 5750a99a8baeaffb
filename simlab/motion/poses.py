"""A single pose of a whole body."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.terrain import FLAT, Terrain
from simlab.support.arrays import Array, as_float_array, rotate


@dataclass(frozen=True)
class Pose:
    """The configuration of a body: the pose of its base and the positions of its joints.

    Args:
        position: The base's position in the world (m), shape (3,).
        rotation: The base's orientation in the world, shape (3, 3).
        joints: The joint positions (rad), in the order of the body's joints.
    """

    position: Array
    rotation: Array
    joints: Array

    def checked(self, body: Body) -> Self:
        """Return this pose with its fields as arrays, or raise an error if it does not fit a body.

        Args:
            body: The robot or human.
        """
        shapes = {"position": (3,), "rotation": (3, 3), "joints": (len(body.joints),)}
        arrays = {name: as_float_array(getattr(self, name)) for name in shapes}
        for name, shape in shapes.items():
            if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
                raise InputError(f"a pose's {name} must be finite numbers of shape {shape}.")
        R = arrays["rotation"]
        # A rotation has R Rᵀ = I and det R = 1. With the factor det³, a reflection fails because
        # the factor is −1, and a scaling by s fails because s² differs from s⁹.
        if not np.allclose(R @ R.T, np.eye(3) * np.linalg.det(R) ** 3, atol=1e-5):
            raise InputError("a pose's rotation must be a rotation matrix.")
        return type(self)(**arrays)


def standing_pose(body: Body, joints: ArrayLike | None = None, terrain: Terrain = FLAT) -> Pose:
    """Return an upright pose over the origin that faces +x and just touches the ground.

    Args:
        body: The robot or human.
        joints: The joint positions (rad). The default is the body's posture.
        terrain: The ground.
    """
    angles = body.posture if joints is None else as_float_array(joints)
    pose = Pose(np.zeros(3), body.standing_rotation, angles).checked(body)
    soles = body.kinematics(SOLES, pose.joints[None])[0]
    corners_in_soles = body.sole_points(pose.rotation @ soles.rotation)
    corners_in_base = soles.position[:, None] + rotate(soles.rotation[:, None], corners_in_soles)
    corners = corners_in_base.reshape(-1, 3) @ pose.rotation.T
    # Centre the soles on the origin, and then move along the floor's normal until one corner
    # touches.
    position = -corners.mean(axis=0)
    position -= terrain.clearance(position + corners).min() * terrain.rotation[:, 2]
    return Pose(position, pose.rotation, pose.joints)
