"""Conversions between rotation matrices, quaternions and roll-pitch-yaw angles (rad).

Every function except `levelling` also accepts a stack of its inputs.
"""

import numpy as np
from numpy.typing import ArrayLike

from simlab.lie import so3
from simlab.support.arrays import Array, as_float_array


def from_quaternion_xyzw(quaternion: ArrayLike) -> Array:
    """Return the rotation matrix of a Hamilton quaternion, which is normalised first."""
    xyzw = as_float_array(quaternion)
    unit = xyzw / np.linalg.norm(xyzw, axis=-1, keepdims=True)
    skew = so3.hat(unit[..., :3])
    # For the vector part v and the scalar part w, R = I + 2w S(v) + 2 S(v)².
    return np.eye(3) + 2.0 * (unit[..., 3, None, None] * skew + skew @ skew)


def to_quaternion_xyzw(rotation: ArrayLike) -> Array:
    """Return a rotation's unit Hamilton quaternion, with the sign for which w ≥ 0."""
    phi = so3.log(rotation)
    half_angle = 0.5 * np.linalg.norm(phi, axis=-1, keepdims=True)
    # The vector part is sin(θ/2) φ/θ. NumPy's sinc(x) = sin(πx)/(πx) avoids dividing by θ = 0.
    return np.concatenate([0.5 * np.sinc(half_angle / np.pi) * phi, np.cos(half_angle)], axis=-1)


def from_rpy(rpy: ArrayLike) -> Array:
    """Return the rotation R = Rz(yaw) Ry(pitch) Rx(roll), as in URDF."""
    angles = np.moveaxis(as_float_array(rpy), -1, 0)
    cr, cp, cy = np.cos(angles)
    sr, sp, sy = np.sin(angles)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    # The row and column axes move behind the axes of the stack.
    return as_float_array(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def to_rpy(rotation: ArrayLike) -> Array:
    """Return a rotation's roll, pitch and yaw. At a pitch of ±90°, the choice of yaw is arbitrary."""
    r = as_float_array(rotation)
    yaw = np.arctan2(r[..., 1, 0], r[..., 0, 0])
    c, s = np.cos(yaw), np.sin(yaw)
    # Pitch and roll are read from Rz(−yaw) R = Ry(pitch) Rx(roll), so they fit the chosen yaw.
    pitch = np.arctan2(-r[..., 2, 0], c * r[..., 0, 0] + s * r[..., 1, 0])
    roll = np.arctan2(s * r[..., 0, 2] - c * r[..., 1, 2], c * r[..., 1, 1] - s * r[..., 0, 1])
    return np.stack([roll, pitch, yaw], axis=-1)


def about_z(angle: ArrayLike) -> Array:
    """Return the rotation about the z axis by an angle."""
    return from_rpy(np.multiply.outer(np.asarray(angle), [0.0, 0.0, 1.0]))


def heading(rotation: ArrayLike) -> Array:
    """Return the angle of the rotation about z that is closest to `rotation`."""
    r = as_float_array(rotation)
    # This angle ψ maximises trace(Rz(ψ)ᵀ R) = (R₀₀ + R₁₁) cos ψ + (R₁₀ − R₀₁) sin ψ + R₂₂.
    return np.arctan2(r[..., 1, 0] - r[..., 0, 1], r[..., 0, 0] + r[..., 1, 1])


def levelling(up: Array) -> Array:
    """Return the smallest rotation that aligns the vector `up` with the z axis.

    Near straight down, that rotation's axis is ill-conditioned. The result is then a rotation by 180°
    about x, followed by the smallest rotation that remains.
    """
    axis = np.cross(up, [0.0, 0.0, 1.0])
    sine = np.linalg.norm(axis)
    # This holds within atan(0.5) ≈ 27° of straight down.
    if up[2] < 0 and sine < -0.5 * up[2]:
        return levelling(up * [1, -1, -1]) @ np.diag([1.0, -1.0, -1.0])
    return so3.exp(axis * np.arctan2(sine, up[2]) / max(sine, 1e-12))
