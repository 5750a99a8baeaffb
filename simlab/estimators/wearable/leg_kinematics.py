"""The pose of the base and the feet from the suit's orientations, with its Jacobians.

`body.mount(frame)` returns the index of the link that carries a frame, and the frame's pose on it.
"""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, transposed

_DAMPING = 1e-5
_GAUSS_NEWTON_ITERATIONS = 3
_MAX_JOINT_STEP_RAD = 0.5
# A joint motion that no IMU observes may move a foot by at most this many leg lengths per radian.
_MAX_UNOBSERVED_FOOT_MOTION = 0.02
_FEET = slice(1, 3)  # The feet's IMUs follow the base's IMU in an array over the IMUs.
_COVERAGE_RULE = "the suit must cover the base and both legs"


@dataclass(frozen=True)
class LowerBodyPose:
    """The pose of the lower body at T steps, in world axes.

    The Jacobians are with respect to the stacked orientation errors δ of the N IMUs, in world axes.

    Attributes:
        base_rotation: The rotation from the base frame to the world, shape (T, 3, 3).
        base_jacobian: The Jacobian of that rotation, shape (T, 3, 3N).
        foot_positions: The position of each foot's IMU relative to the base's IMU (m), shape (T, 2, 3).
        foot_jacobians: The Jacobians of those positions (m/rad), shape (T, 2, 3, 3N).
    """

    base_rotation: Array
    base_jacobian: Array
    foot_positions: Array
    foot_jacobians: Array


class LegKinematics:
    """The kinematics of the IMUs on the base and on the legs.

    Attributes:
        imus: The indices of those IMUs in the suit. The first three are on the base, the left foot
            and the right foot.
        frames: The names of their frames in the model, in the same order.

    Raises:
        InputError: If the suit's IMUs do not determine the positions of the feet.
    """

    def __init__(self, body: Body) -> None:
        self._body, self._joints = body, np.union1d(body.leg(0), body.leg(1))
        frames = list(body.suit.values())
        links = [body.mount(frame)[0] for frame in frames]
        left_foot, right_foot = (body.mount(sole)[0] for sole in SOLES)
        required_links = {"base": 0, "left foot": left_foot, "right foot": right_foot}
        for name, link in required_links.items():
            if link not in links:
                raise InputError(f"{_COVERAGE_RULE}, but it has no IMU on the {name}.")
        self.imus = [links.index(link) for link in required_links.values()]
        # Link 0 is the base, and link i is moved by joint i − 1.
        self.imus += [
            i for i, link in enumerate(links) if link - 1 in self._joints and i not in self.imus
        ]
        self.frames = [frames[i] for i in self.imus]
        self._check_feet_are_observable()

    def _check_feet_are_observable(self) -> None:
        """Raise `InputError` if a joint can move a foot without rotating any IMU."""
        body = self._body
        # Such joint motions form the null space of the Jacobian of the IMUs' orientations.
        _, _, J_rotation, J_feet = self._linearize(np.eye(3)[None], body.posture[None])
        observed = np.linalg.pinv(J_rotation[0], 1e-6) @ J_rotation[0]
        null_space = np.eye(len(observed)) - observed
        # The first three columns belong to the base's rotation, and the others to the joints.
        unobserved_motion = np.abs(J_feet[0] @ null_space).max(axis=(0, 1))[3:]
        if unobserved_motion.max() > _MAX_UNOBSERVED_FOOT_MOTION * body.leg_length:
            name = body.joint_names[self._joints[np.argmax(unobserved_motion)]]
            raise InputError(f"{_COVERAGE_RULE}, but no IMU observes the joint {name}.")

    def fit_pose(self, measured: Array, base_rotation: Array, joints: Array) -> LowerBodyPose:
        """Fit the pose to the IMUs' orientations by damped least squares, ignoring joint limits.

        Args:
            measured: The orientations of the IMUs in `imus`, shape (T, N, 3, 3).
            base_rotation: The initial guess of the base's rotation, shape (T, 3, 3).
            joints: The initial guess of all joint angles (rad), shape (T, joints).
        """
        joints = joints.copy()
        for _ in range(_GAUSS_NEWTON_ITERATIONS):
            rotations, feet, J_rotation, J_feet = self._linearize(base_rotation, joints)
            normal = transposed(J_rotation) @ J_rotation + _DAMPING * np.eye(J_rotation.shape[-1])
            J_inverse = np.linalg.solve(normal, transposed(J_rotation))
            residual = so3.log(measured @ transposed(rotations)).reshape(len(joints), -1)
            step = rotate(J_inverse, residual)
            base_rotation = so3.exp(step[:, :3]) @ base_rotation
            joints[:, self._joints] += step[:, 3:].clip(-_MAX_JOINT_STEP_RAD, _MAX_JOINT_STEP_RAD)
        # The feet were evaluated before the last step, so that step is applied to them to first
        # order.
        feet = feet + rotate(J_feet, step[:, None])
        return LowerBodyPose(base_rotation, J_inverse[:, :3], feet, J_feet @ J_inverse[:, None])

    def _linearize(self, base_rotation: Array, joints: Array) -> tuple[Array, Array, Array, Array]:
        """Return the IMUs' rotations, the feet's positions, and the Jacobians of these two.

        The columns of a Jacobian are the base's rotation, followed by the joints of the legs.
        """
        count, imu_count = len(joints), len(self.frames)
        J_local = np.empty((count, imu_count, 6, joints.shape[1]))
        frames = self._body.kinematics(self.frames, joints, jacobian=J_local)
        # `kinematics` has filled in each frame's Jacobian in its own axes, with the linear rows first.
        J_linear, J_angular = np.split(J_local[..., self._joints], 2, axis=2)
        rotations = base_rotation[:, None] @ frames.rotation
        # The positions of the feet's IMUs are taken relative to the base's IMU.
        feet = rotate(base_rotation[:, None], frames.position[:, _FEET] - frames.position[:, :1])
        identity = np.broadcast_to(np.eye(3), rotations.shape)
        J_rotation = np.concatenate([identity, rotations @ J_angular], axis=-1)
        # A rotation φ of the base moves a foot at r by φ × r = −S(r) φ.
        J_feet = np.concatenate([-so3.hat(feet), rotations[:, _FEET] @ J_linear[:, _FEET]], axis=-1)
        return rotations, feet, J_rotation.reshape(count, 3 * imu_count, -1), J_feet
