"""The reference motion that a motion-tracking controller should follow."""

from dataclasses import dataclass

import numpy as np

from simlab.errors import InputError
from simlab.lie import so3
from simlab.support.arrays import Array, interpolate


@dataclass(frozen=True)
class ReferenceMotion:
    """The motion of a whole body over time. Unlike a `Plan`, it need not be physically feasible.

    Args:
        time: The increasing times of the frames (s), shape (N,).
        base_position: The base's position in the world (m), shape (N, 3).
        base_rotation: The base's orientation in the world, shape (N, 3, 3).
        joints: The joint positions (rad) in the order of the body's joints, shape (N, joints).
    """

    time: Array
    base_position: Array
    base_rotation: Array
    joints: Array

    def check_shapes(self, joint_count: int) -> None:
        """Raise an `InputError` unless the arrays describe a motion of a body with that many joints.

        Args:
            joint_count: The number of the body's joints.
        """
        count = np.size(self.time)
        shapes = {
            "time": (),
            "base_position": (3,),
            "base_rotation": (3, 3),
            "joints": (joint_count,),
        }
        for name, frame_shape in shapes.items():
            values, shape = getattr(self, name), (count, *frame_shape)
            is_array = isinstance(values, np.ndarray) and values.shape == shape
            if not (is_array and np.isfinite(values).all()):
                raise InputError(
                    f"a reference motion's {name} must be an array of finite numbers of shape {shape}."
                )
        if count < 2 or (np.diff(self.time) <= 0).any():
            raise InputError("a reference motion needs at least two frames, at increasing times.")

    def at(self, times: Array) -> "ReferenceMotion":
        """Interpolate the motion. After its end, the last frame is held.

        Args:
            times: The times of the new frames (s).
        """
        return ReferenceMotion(
            times,
            interpolate(self.time, self.base_position, times),
            so3.interpolate(self.time, self.base_rotation, times),
            interpolate(self.time, self.joints, times),
        )
