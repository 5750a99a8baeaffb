"""The body that is simulated, where it differs from the model that plans and controllers have."""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.perturbation import perturb_body
from simlab.control.setpoints import torque_limits
from simlab.motion.poses import Pose
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate
from simlab.support.seeds import random_stream


class Plant(NamedTuple):
    """`gains` are the torques that its drives give, over those that are asked of them.

    A `strong` one has torque limits of at least weight × leg length, as PyBullet's always does.
    """

    body: Body
    gains: Array | float = 1.0
    engine: str = "pybullet"
    relaxed_torque_limits: bool = True

    @classmethod
    def from_mismatch(
        cls, model: Body, conditions: ModelMismatch, seed: int, engine: str
    ) -> "Plant":
        errors = conditions.body_link_error, conditions.body_imu_mount_deg
        more = conditions.body_imu_mount_mm, conditions.body_mass_error
        gains = random_stream(seed, "gains").lognormal(
            0, conditions.body_gain_error, len(model.joints)
        )
        body = perturb_body(model, random_stream(seed, "machine"), *errors, *more)
        return cls(body, gains, engine, relaxed_torque_limits=engine == "pybullet")

    @property
    def heavy_feet(self) -> bool:
        """Whether the feet's inertia is raised, for a contact solver that chatters without it."""
        return self.engine == "pybullet"

    @property
    def limits(self) -> Array:
        """Of the joints' torques."""
        efforts = np.array([each.effort for each in self.body.joints])
        return np.where(
            (efforts > 0) & (not self.relaxed_torque_limits), efforts, torque_limits(self.body)
        )

    def first_pose(self, model: Body, scene: Scene) -> Pose:
        """The scene's, raised or lowered until the lowest corner of a sole is where the model's is."""
        pose = scene.first_pose(model)

        def lowest(body: Body) -> float:
            soles = body.kinematics(SOLES, pose.joints[None])[0]
            corners = soles.position[:, None] + rotate(soles.rotation[:, None], body.sole_vertices)
            return float(
                scene.terrain.clearance(pose.position + rotate(pose.rotation, corners)).min()
            )

        lift = np.array([0, 0, lowest(model) - lowest(self.body)])
        return Pose(pose.position + lift, pose.rotation, pose.joints)
