"""The pose and velocity of frames over time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simlab.lie import so3
from simlab.support.arrays import Array, interpolate, rotate, rotate_inverse, transposed

GRAVITY = 9.80665
"""Its standard magnitude (m/s²). It points along −z."""
GRAVITY_VECTOR = (0.0, 0.0, -GRAVITY)
SIDES = ("left", "right")


@dataclass(frozen=True)
class Motion:
    """Frames moving in a reference frame, usually the world, in whose axes all vectors are.

    Shapes are (time, ...) for one frame and (time, frame, ...) for several.
    """

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(values[index] for values in vars(self).values()))

    def resampled(self, stamps: Array, times: Array) -> Self:
        """This motion, which is given at `stamps`, at other times."""
        return type(self)(
            interpolate(stamps, self.position, times),
            so3.interpolate(stamps, self.rotation, times),
            interpolate(stamps, self.velocity, times),
            interpolate(stamps, self.angular_velocity, times),
        )

    def carry(self, relative: "Motion") -> Self:
        """The motion of frames whose motion with respect to this frame is `relative`."""
        carrier = self[:, None] if relative.position.ndim > self.position.ndim else self
        lever = rotate(carrier.rotation, relative.position)
        return type(self)(
            carrier.position + lever,
            carrier.rotation @ relative.rotation,
            carrier.velocity
            + np.cross(carrier.angular_velocity, lever)
            + rotate(carrier.rotation, relative.velocity),
            carrier.angular_velocity + rotate(carrier.rotation, relative.angular_velocity),
        )

    def inverse(self) -> Self:
        """The motion of the reference frame as seen from this frame."""
        swept = np.cross(self.angular_velocity, self.position)
        return type(self)(
            -rotate_inverse(self.rotation, self.position),
            transposed(self.rotation),
            rotate_inverse(self.rotation, swept - self.velocity),
            -rotate_inverse(self.rotation, self.angular_velocity),
        )
