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
    """Where a body is, and how its joints stand.

    Args:
        position: The base's, in the world (m).
        rotation: The base's, in the world.
        joints: In the order of the body's joints (rad).
    """

    position: Array
    rotation: Array
    joints: Array

    def checked(self, body: Body) -> Self:
        """This pose as arrays, or an error if it cannot be one of the body's.

        Args:
            body: The robot or human.
        """
        parts = [as_float_array(each) for each in (self.position, self.rotation, self.joints)]
        shapes = {"position": (3,), "rotation": (3, 3), "joints": (len(body.joints),)}
        for part, (name, shape) in zip(parts, shapes.items(), strict=True):
            if part.shape != shape or not np.isfinite(part).all():
                raise InputError(f"a pose's {name} must be finite numbers of shape {shape}.")
        if not np.allclose(
            parts[1] @ parts[1].T, np.eye(3) * np.linalg.det(parts[1]) ** 3, atol=1e-5
        ):
            raise InputError("a pose's rotation must be a rotation matrix.")
        return type(self)(*parts)


def standing_pose(body: Body, joints: ArrayLike | None = None, terrain: Terrain = FLAT) -> Pose:
    """Over the origin with the pelvis upright, facing +x, and just touching the ground.

    Args:
        body: The robot or human.
        joints: Their positions (rad). By default the body's posture.
        terrain: The ground.
    """
    angles = body.posture if joints is None else as_float_array(joints)
    pose = Pose(np.zeros(3), body.standing_rotation, angles).checked(body)
    soles = body.kinematics(SOLES, pose.joints[None])[0]
    points = body.sole_points(pose.rotation @ soles.rotation)
    corners = soles.position[:, None] + rotate(soles.rotation[:, None], points)
    corners = corners.reshape(-1, 3) @ pose.rotation.T
    position = -corners.mean(axis=0)
    position -= terrain.clearance(position + corners).min() * terrain.rotation[:, 2]
    return Pose(position, pose.rotation, pose.joints)
