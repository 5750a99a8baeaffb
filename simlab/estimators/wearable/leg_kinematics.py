"""Where the suit's orientations put the feet, and how their errors move them."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, transposed

_DAMPING = 1e-5
_NEWTON_STEPS = 2


@dataclass(frozen=True)
class LowerBodyPose:
    """In world axes, over time. `by_errors` are derivatives by all IMUs' orientations (3, 3 × IMU)."""

    base: Array  # its rotation
    base_by_errors: Array
    feet: Array  # each foot's IMU, from the base's
    feet_by_errors: Array


class LegKinematics:
    """The IMUs on the base and on the legs. The first three are the base's and the feet's."""

    def __init__(self, body: Body) -> None:
        self._body, self._joints = body, np.union1d(body.leg(0), body.leg(1))
        frames = list(body.suit.values())
        links = [body.mount(frame)[0] for frame in frames]
        carriers = {
            "base": 0,
            "left foot": body.mount(SOLES[0])[0],
            "right foot": body.mount(SOLES[1])[0],
        }
        for name in (name for name, link in carriers.items() if link not in links):
            raise InputError(
                f"the suit must cover the base and both legs, and has no IMU on the {name}."
            )
        self.imus = [links.index(link) for link in carriers.values()]
        self.imus += [
            i for i, link in enumerate(links) if link - 1 in self._joints and i not in self.imus
        ]
        self.frames = [frames[i] for i in self.imus]
        _, _, turning, moving = self._linearised(np.eye(3)[None], body.posture[None])
        unseen = np.eye(turning.shape[-1]) - np.linalg.pinv(turning[0], 1e-6) @ turning[0]
        if (
            blind := np.abs(moving[0] @ unseen).max(axis=(0, 1))[3:]
        ).max() > 0.02 * body.leg_length:
            name = body.joint_names[self._joints[np.argmax(blind)]]
            raise InputError(
                f"the suit must cover the base and both legs, and no IMU shows {name}."
            )

    def pose(self, measured: Array, base: Array, joints: Array) -> LowerBodyPose:
        """The least-squares fit to the IMUs' orientations, without joint limits, from a guess."""
        joints = joints.copy()
        for _ in range(_NEWTON_STEPS + 1):
            rotations, feet, turning, moving = self._linearised(base, joints)
            normal = transposed(turning) @ turning + _DAMPING * np.eye(turning.shape[-1])
            inverse = np.linalg.solve(normal, transposed(turning))
            step = rotate(inverse, so3.log(measured @ transposed(rotations)).reshape(len(base), -1))
            base = so3.exp(step[:, :3]) @ base
            joints[:, self._joints] += step[:, 3:].clip(-0.5, 0.5)
        return LowerBodyPose(
            base, inverse[:, :3], feet + rotate(moving, step[:, None]), moving @ inverse[:, None]
        )

    def _linearised(self, base: Array, joints: Array) -> tuple[Array, Array, Array, Array]:
        """The IMUs' rotations and the feet's places, and their Jacobians by base and leg joints."""
        count, imus = len(base), len(self.frames)
        own = np.empty((count, imus, 6, joints.shape[1]))
        frames = self._body.kinematics(self.frames, joints, jacobian=own)
        rotations, own = base[:, None] @ frames.rotation, own[..., self._joints]
        feet = rotate(base[:, None], frames.position[:, 1:3] - frames.position[:, :1])
        turning = np.concatenate(
            [np.broadcast_to(np.eye(3), rotations.shape), rotations @ own[:, :, 3:]], axis=-1
        )
        moving = np.concatenate([-so3.hat(feet), rotations[:, 1:3] @ own[:, 1:3, :3]], axis=-1)
        return rotations, feet, turning.reshape(count, 3 * imus, -1), moving
