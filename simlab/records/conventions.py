"""The four conventions for the error of a position, rotation and velocity estimate."""

from enum import StrEnum
from typing import Protocol

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

ERROR_BLOCKS = {"position": slice(0, 3), "rotation": slice(3, 6), "velocity": slice(6, 9)}


class NavigationState(Protocol):
    """Any object with a position (m), a rotation matrix and a velocity (m/s) in the world."""

    @property
    def position(self) -> Array:
        """The position in the world (m), of shape (..., 3)."""

    @property
    def rotation(self) -> Array:
        """The rotation from the frame's axes to the world's, of shape (..., 3, 3)."""

    @property
    def velocity(self) -> Array:
        """The velocity in world axes (m/s), of shape (..., 3)."""


class Convention(StrEnum):
    """The definition of the error ξ = (ξ_p, ξ_R, ξ_v) between a true state X and its estimate X̂.

    - `left-invariant`: X = X̂ Exp(ξ) on SE₂(3).
    - `right-invariant`: X = Exp(ξ) X̂ on SE₂(3).
    - `decoupled-world`: p = p̂ + ξ_p, R = Exp(ξ_R) R̂ and v = v̂ + ξ_v.
    - `decoupled-body`: p = p̂ + ξ_p, R = R̂ Exp(ξ_R) and v = v̂ + ξ_v.
    """

    LEFT_INVARIANT = "left-invariant"
    RIGHT_INVARIANT = "right-invariant"
    DECOUPLED_WORLD = "decoupled-world"
    DECOUPLED_BODY = "decoupled-body"

    @classmethod
    def named(cls, name: object) -> "Convention":
        """Return the convention with the given name, or raise an error that lists the valid names.

        Args:
            name: A name such as `left-invariant`.
        """
        if name not in list(cls):
            raise unknown_name("error convention", name, cls)
        return cls(str(name))

    def error(self, estimate: NavigationState, truth: NavigationState) -> Array:
        """Return the error ξ of an estimate, of shape (..., 9).

        Args:
            estimate: The estimated state.
            truth: The true state.
        """
        relative = truth.rotation @ transposed(estimate.rotation)
        rotation_error = so3.log(relative)

        def vector_error(true: Array, estimated: Array) -> Array:
            """Return the error of a position or of a velocity, which are treated alike."""
            if self is Convention.RIGHT_INVARIANT:
                return rotate(inverse_jacobian, true - rotate(relative, estimated))
            if self is Convention.LEFT_INVARIANT:
                return rotate_inverse(estimate.rotation, rotate(inverse_jacobian, true - estimated))
            return np.asarray(true - estimated)

        # The logarithm on SE₂(3) multiplies both translations by the inverse left Jacobian.
        inverse_jacobian = so3.left_jacobian_inverse(rotation_error)
        position_error = vector_error(truth.position, estimate.position)
        velocity_error = vector_error(truth.velocity, estimate.velocity)
        if self in (Convention.LEFT_INVARIANT, Convention.DECOUPLED_BODY):
            # Rotating by R̂ᵀ converts the error from world axes to the body's axes.
            rotation_error = rotate_inverse(estimate.rotation, rotation_error)
        return np.concatenate([position_error, rotation_error, velocity_error], axis=-1)

    def from_world(self, estimate: NavigationState) -> Array:
        """Return the (..., 9, 9) matrix that converts a small decoupled-world error to this one.

        Args:
            estimate: The state at which the conversion is linearised.
        """
        position, rotation, velocity = ERROR_BLOCKS.values()
        matrix = np.tile(np.eye(9), (*estimate.position.shape[:-1], 1, 1))
        if self is Convention.RIGHT_INVARIANT:
            # To first order, p − Exp(ξ_R) p̂ = (p − p̂) + p̂ × ξ_R, and likewise for the velocity.
            matrix[..., position, rotation] = so3.hat(estimate.position)
            matrix[..., velocity, rotation] = so3.hat(estimate.velocity)
        elif self is Convention.LEFT_INVARIANT:
            for block in (position, rotation, velocity):
                matrix[..., block, block] = transposed(estimate.rotation)
        elif self is Convention.DECOUPLED_BODY:
            matrix[..., rotation, rotation] = transposed(estimate.rotation)
        return matrix

    def to_world(self, estimate: NavigationState) -> Array:
        """Return the (..., 9, 9) matrix that converts a small error to decoupled-world.

        Args:
            estimate: The state at which the conversion is linearised.
        """
        matrix = self.from_world(estimate)
        if self is Convention.RIGHT_INVARIANT:
            # The matrix is I + N with N² = 0, so its inverse is I − N. It is inverted in place,
            # because the matrices of a long log take much memory.
            return np.subtract(2 * np.eye(9), matrix, out=matrix)
        # In the other conventions the matrix is orthogonal.
        return transposed(matrix)
