"""Finding each suit IMU's mounting and heading from known poses: the problem AX = YB."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.support.arrays import Array, as_float_array, rms, rotate_inverse, transposed

MIN_TILT_SPREAD_DEG = 10.0


@dataclass(frozen=True)
class SuitCalibration:
    """An IMU reads Rz(heading) R mounting where its frame in the model has the orientation R."""

    heading: Array
    mounting: Array
    residual_deg: Array  # RMS over the poses; large if a pose was not held as it was given

    def rotations(self, measured: Array) -> Array:
        return angles.about_z(-self.heading) @ measured @ transposed(self.mounting)

    def vectors(self, measured: Array) -> Array:
        """Angular velocities or specific forces, in the axes of the model's frames."""
        return rotate_inverse(transposed(self.mounting), measured)


def calibrate(
    body: Body, base_rotations: ArrayLike, joint_positions: ArrayLike, measured: ArrayLike
) -> SuitCalibration:
    """Find each suit IMU's mounting and heading from poses that the body is known to have held.

    Every IMU must tilt between the poses, since a turn about the vertical is explained by its
    heading and by its mounting alike.

    Args:
        body: The body that wears the suit.
        base_rotations: The base's rotation in the world, of shape (pose, 3, 3).
        joint_positions: Of shape (pose, joint) (rad).
        measured: The suit's orientations, of shape (pose, IMU, 3, 3).
    """
    readings, bases = as_float_array(measured), as_float_array(base_rotations)
    links = body.kinematics(list(body.suit.values()), as_float_array(joint_positions)).rotation
    if readings.shape != links.shape or bases.shape != (len(links), 3, 3):
        raise InputError(
            f"expected {len(links)} base rotations and readings of shape {links.shape}."
        )
    known = bases[:, None] @ links
    spread = tilt_spread_deg(known)
    if flat := [
        name for name, each in zip(body.suit, spread, strict=True) if each < MIN_TILT_SPREAD_DEG
    ]:
        raise InputError(
            f"these poses cannot separate mounting from heading for {', '.join(flat)}. Add a pose in "
            f"which they tilt by {3 * MIN_TILT_SPREAD_DEG:.0f}° or more, or give a walk with --walk."
        )
    return fit_suit_calibration(known, readings)


def tilt_spread_deg(known: Array) -> Array:
    """By how much each IMU tilts over orientations of shape (pose, IMU, 3, 3)."""
    return np.asarray(np.degrees(np.sqrt(np.sum(np.var(known[..., 2, :], axis=0), axis=-1))))


def fit_suit_calibration(
    known: Array, readings: Array, headings: Array | None = None
) -> SuitCalibration:
    """The least-squares fit, of the mountings alone if the `headings` are given."""
    # The vertical does not see the heading, and so gives the mounting, by Wahba's problem.
    mounting = so3.nearest(np.einsum("psi,psj->sij", known[..., 2, :], readings[..., 2, :]))
    for _ in range(50 if headings is None else 1):
        heading = (
            angles.heading(np.sum(readings @ transposed(known @ mounting), axis=0))
            if headings is None
            else headings
        )
        mounting = so3.nearest(
            np.sum(transposed(angles.about_z(heading) @ known) @ readings, axis=0)
        )
    misses = so3.log(transposed(angles.about_z(heading) @ known @ mounting) @ readings)
    return SuitCalibration(
        heading, mounting, np.degrees([rms(each) for each in misses.swapaxes(0, 1)])
    )
