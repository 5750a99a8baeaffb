"""The plant: the body that is simulated, as opposed to the nominal model of plans and controllers."""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.perturbation import perturb_body
from simlab.control.setpoints import default_torque_limits
from simlab.motion.poses import Pose
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate
from simlab.support.seeds import random_stream


class Plant(NamedTuple):
    """The simulated body with its motors, and the engine that simulates it.

    Attributes:
        body: The body, whose parameters may differ from the nominal model's.
        torque_gains: The ratio of each motor's actual torque to its commanded torque.
        engine: The name of the physics engine.
        relaxed_torque_limits: Whether the torque limits are raised to at least weight × leg length,
            as they always are in PyBullet.
    """

    body: Body
    torque_gains: Array | float = 1.0
    engine: str = "pybullet"
    relaxed_torque_limits: bool = True

    @classmethod
    def from_mismatch(
        cls, nominal: Body, mismatch: ModelMismatch, seed: int, engine: str
    ) -> "Plant":
        """Draw a plant by perturbing the nominal model, as in domain randomisation."""
        # The labels of the random streams determine released results, so they must not change.
        gains_rng, body_rng = random_stream(seed, "gains"), random_stream(seed, "machine")
        torque_ratios = gains_rng.lognormal(0, mismatch.body_gain_error, len(nominal.joints))
        body = perturb_body(
            nominal, body_rng, mismatch.body_link_error, mismatch.body_imu_mount_deg,
            mismatch.body_imu_mount_mm, mismatch.body_mass_error,
        )  # fmt: skip
        return cls(body, torque_ratios, engine, relaxed_torque_limits=engine == "pybullet")

    @property
    def inflate_foot_inertia(self) -> bool:
        """Whether the feet get extra inertia, without which PyBullet's contact solver chatters."""
        return self.engine == "pybullet"

    @property
    def has_explicit_damping(self) -> bool:
        """Whether the engine integrates a PD drive's damping explicitly, which can be unstable."""
        return self.engine == "pybullet"

    @property
    def torque_limits(self) -> Array:
        """The torque limit of each joint (N·m)."""
        relaxed = default_torque_limits(self.body)
        if self.relaxed_torque_limits:
            return relaxed
        # An effort of zero means that the model gives no limit.
        efforts = np.array([joint.effort for joint in self.body.joints])
        return np.where(efforts > 0, efforts, relaxed)

    def first_pose(self, nominal: Body, scene: Scene) -> Pose:
        """Return the scene's initial pose, with its height adapted to the plant's legs.

        The plant's lowest sole corner starts as far above the ground as the nominal model's would.
        """
        pose = scene.first_pose(nominal)

        def clearance(body: Body) -> float:
            soles = body.kinematics(SOLES, pose.joints[None])[0]
            in_base = soles.position[:, None] + rotate(soles.rotation[:, None], body.sole_vertices)
            in_world = pose.position + rotate(pose.rotation, in_base)
            return float(scene.terrain.clearance(in_world).min())

        lift = np.array([0, 0, clearance(nominal) - clearance(self.body)])
        return Pose(pose.position + lift, pose.rotation, pose.joints)
