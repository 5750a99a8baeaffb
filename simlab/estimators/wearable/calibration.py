"""Calibration of each suit IMU's mounting rotation and heading offset from known poses.

This is the hand-eye problem AX = YB, in which Y is restricted to a rotation about the vertical.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.support.arrays import Array, as_float_array, rms, rotate_inverse, transposed

MIN_TILT_SPREAD_DEG = 10.0
_ITERATIONS = 50


@dataclass(frozen=True)
class SuitCalibration:
    """The mounting rotation and the heading offset of each of a suit's N IMUs.

    An IMU whose frame in the model has the orientation R reports Rz(heading) R mounting.

    Attributes:
        heading: The rotation about the vertical from the common world frame to the IMU's own world
            frame (rad), shape (N,).
        mounting: The rotation from the IMU's axes to its frame in the model, shape (N, 3, 3).
        residual_deg: The RMS residual of the fit (°), shape (N,). It is large if a pose was not held
            as it was described.
    """

    heading: Array
    mounting: Array
    residual_deg: Array

    def rotations(self, measured: Array) -> Array:
        """Convert measured orientations, shape (..., N, 3, 3), to those of the model's frames."""
        return angles.about_z(-self.heading) @ measured @ transposed(self.mounting)

    def vectors(self, measured: Array) -> Array:
        """Rotate angular velocities or specific forces, shape (..., N, 3), into the model's frames."""
        return rotate_inverse(transposed(self.mounting), measured)


def calibrate(
    body: Body, base_rotations: ArrayLike, joint_positions: ArrayLike, measured: ArrayLike
) -> SuitCalibration:
    """Find each suit IMU's mounting and heading from poses that the body is known to have held.

    Every IMU must tilt between the poses, because a rotation about the vertical alone cannot
    distinguish a heading offset from a mounting rotation.

    Args:
        body: The body that wears the suit.
        base_rotations: The base's rotation in the world, shape (poses, 3, 3).
        joint_positions: The joint angles (rad), shape (poses, joints).
        measured: The orientations that the suit reports, shape (poses, IMUs, 3, 3).

    Raises:
        InputError: If the shapes do not match, or an IMU tilts too little between the poses.
    """
    readings, bases = as_float_array(measured), as_float_array(base_rotations)
    links = body.kinematics(list(body.suit.values()), as_float_array(joint_positions)).rotation
    if readings.shape != links.shape or bases.shape != (len(links), 3, 3):
        raise InputError(
            f"expected {len(links)} base rotations and readings of shape {links.shape}."
        )
    true_rotations = bases[:, None] @ links
    tilts_too_little = tilt_spread_deg(true_rotations) < MIN_TILT_SPREAD_DEG
    if names := ", ".join(np.array(list(body.suit))[tilts_too_little]):
        raise InputError(
            f"these poses cannot separate mounting from heading for {names}. Add a pose in "
            f"which they tilt by {3 * MIN_TILT_SPREAD_DEG:.0f}° or more, or give a walk with --walk."
        )
    return fit_suit_calibration(true_rotations, readings)


def tilt_spread_deg(true_rotations: Array) -> Array:
    """Return the RMS variation of each IMU's tilt (°) over orientations of shape (poses, N, 3, 3)."""
    # The last row of a rotation is the world's vertical in the IMU's axes. For small angles, the
    # RMS distance of that unit vector from its mean is an angle in radians.
    variance = np.var(true_rotations[..., 2, :], axis=0).sum(axis=-1)
    return np.asarray(np.degrees(np.sqrt(variance)))


def fit_suit_calibration(
    true_rotations: Array, readings: Array, headings: Array | None = None
) -> SuitCalibration:
    """Fit the mountings and the headings by alternating least squares.

    Args:
        true_rotations: The true orientations of the IMUs' frames, shape (poses, N, 3, 3).
        readings: The orientations that the IMUs report, with the same shape.
        headings: The heading offsets (rad), shape (N,). If they are given, only the mountings are
            fitted.
    """
    # The direction of the vertical does not depend on the heading, so it gives a first estimate of the
    # mounting as the solution of Wahba's problem.
    true_up, measured_up = true_rotations[..., 2, :], readings[..., 2, :]
    mounting = so3.nearest(np.einsum("psi,psj->sij", true_up, measured_up))
    # The model is reading = Rz(heading) R mounting. Each pass fits the heading for a fixed
    # mounting, and then the mounting for a fixed heading.
    for _ in range(_ITERATIONS if headings is None else 1):
        if headings is not None:
            heading = headings
        else:
            offsets = readings @ transposed(true_rotations @ mounting)
            heading = angles.heading(np.sum(offsets, axis=0))
        in_imu_world = angles.about_z(heading) @ true_rotations
        mounting = so3.nearest(np.sum(transposed(in_imu_world) @ readings, axis=0))
    residuals = so3.log(transposed(in_imu_world @ mounting) @ readings)
    residual_deg = np.degrees([rms(of_imu) for of_imu in residuals.swapaxes(0, 1)])
    return SuitCalibration(heading, mounting, residual_deg)
