"""The pose and velocity of frames over time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simlab.lie import so3
from simlab.support.arrays import Array, interpolate, rotate, rotate_inverse, transposed

GRAVITY = 9.80665
"""The standard acceleration of gravity (m/s²). Gravity points along the world's −z axis."""
GRAVITY_VECTOR = (0.0, 0.0, -GRAVITY)
SIDES = ("left", "right")


@dataclass(frozen=True)
class Motion:
    """The pose and velocity of one or several frames over time.

    All vectors are in the axes of a reference frame, which is usually the world. The leading shape
    is (time,) for one frame and (time, frame) for several. Indexing a motion indexes all four arrays.

    Attributes:
        position: The position of the frame's origin (m).
        rotation: The matrix that rotates vectors from the frame's axes to the reference axes.
        velocity: The velocity of the frame's origin (m/s).
        angular_velocity: The angular velocity (rad/s).
    """

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(values[index] for values in vars(self).values()))

    def resampled(self, stamps: Array, times: Array) -> Self:
        """Interpolate the motion at other times.

        Args:
            stamps: The times at which this motion is given (s).
            times: The times at which to interpolate (s).
        """
        return type(self)(
            interpolate(stamps, self.position, times),
            so3.interpolate(stamps, self.rotation, times),
            interpolate(stamps, self.velocity, times),
            interpolate(stamps, self.angular_velocity, times),
        )

    def carry(self, relative: "Motion") -> Self:
        """Compose two motions, and return that of the second in the reference frame of this one.

        Args:
            relative: The motion of one or several frames with respect to this frame.
        """
        # If `relative` holds several frames, this motion gets an axis to broadcast over them.
        parent = self[:, None] if relative.position.ndim > self.position.ndim else self
        lever_arm = rotate(parent.rotation, relative.position)
        return type(self)(
            parent.position + lever_arm,
            parent.rotation @ relative.rotation,
            parent.velocity
            + np.cross(parent.angular_velocity, lever_arm)
            + rotate(parent.rotation, relative.velocity),
            parent.angular_velocity + rotate(parent.rotation, relative.angular_velocity),
        )

    def inverse(self) -> Self:
        """Return the motion of the reference frame with respect to this frame."""
        tangential_velocity = np.cross(self.angular_velocity, self.position)
        return type(self)(
            -rotate_inverse(self.rotation, self.position),
            transposed(self.rotation),
            rotate_inverse(self.rotation, tangential_velocity - self.velocity),
            -rotate_inverse(self.rotation, self.angular_velocity),
        )


@dataclass(frozen=True)
class CentroidalState:
    """The motion of a whole body's centre of mass, and the angular momentum about it.

    Each array has the shape (time, 3), and is in world axes.

    Attributes:
        com_position: The position of the centre of mass (m).
        com_velocity: The velocity of the centre of mass (m/s).
        angular_momentum: The angular momentum about the centre of mass (kg·m²/s).
    """

    com_position: Array
    com_velocity: Array
    angular_momentum: Array
