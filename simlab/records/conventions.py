"""The four ways of writing the error of a (position, rotation, velocity) estimate."""

from enum import StrEnum
from typing import Protocol

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

ERROR_BLOCKS = {"position": slice(0, 3), "rotation": slice(3, 6), "velocity": slice(6, 9)}


class NavigationState(Protocol):
    @property
    def position(self) -> Array: ...
    @property
    def rotation(self) -> Array: ...
    @property
    def velocity(self) -> Array: ...


class Convention(StrEnum):
    """How the true state X follows from the estimate X̂ and the error ξ = (ξ_p, ξ_R, ξ_v)."""

    LEFT_INVARIANT = "left-invariant"  # X = X̂ Exp(ξ) on SE_2(3)
    RIGHT_INVARIANT = "right-invariant"  # X = Exp(ξ) X̂ on SE_2(3)
    DECOUPLED_WORLD = "decoupled-world"  # p = p̂ + ξ_p, R = Exp(ξ_R) R̂, v = v̂ + ξ_v
    DECOUPLED_BODY = "decoupled-body"  # p = p̂ + ξ_p, R = R̂ Exp(ξ_R), v = v̂ + ξ_v

    @classmethod
    def named(cls, name: object) -> "Convention":
        if name not in list(cls):
            raise unknown_name("error convention", name, cls)
        return cls(str(name))

    def error(self, estimate: NavigationState, truth: NavigationState) -> Array:
        """ξ, of shape (..., 9)."""
        relative = truth.rotation @ transposed(estimate.rotation)
        turn = so3.log(relative)
        pairs = ((truth.position, estimate.position), (truth.velocity, estimate.velocity))
        if self is Convention.RIGHT_INVARIANT:
            linear = [true - rotate(relative, estimated) for true, estimated in pairs]
        else:
            linear = [true - estimated for true, estimated in pairs]
        if self in (Convention.RIGHT_INVARIANT, Convention.LEFT_INVARIANT):
            unwind = so3.left_jacobian_inverse(turn)
            linear = [rotate(unwind, each) for each in linear]
        if self is Convention.LEFT_INVARIANT:
            linear = [rotate_inverse(estimate.rotation, each) for each in linear]
        if self in (Convention.LEFT_INVARIANT, Convention.DECOUPLED_BODY):
            turn = rotate_inverse(estimate.rotation, turn)
        return np.concatenate([linear[0], turn, linear[1]], axis=-1)

    def from_world(self, estimate: NavigationState) -> Array:
        """The (..., 9, 9) matrix that takes a small decoupled-world error to this convention."""
        position, rotation, velocity = ERROR_BLOCKS.values()
        matrix = np.tile(np.eye(9), (*estimate.position.shape[:-1], 1, 1))
        if self is Convention.RIGHT_INVARIANT:
            matrix[..., position, rotation] = so3.hat(estimate.position)
            matrix[..., velocity, rotation] = so3.hat(estimate.velocity)
        elif self is not Convention.DECOUPLED_WORLD:
            for block in ERROR_BLOCKS.values() if self is Convention.LEFT_INVARIANT else [rotation]:
                matrix[..., block, block] = transposed(estimate.rotation)
        return matrix

    def to_world(self, estimate: NavigationState) -> Array:
        """The inverse of `from_world`."""
        matrix = self.from_world(estimate)
        return 2 * np.eye(9) - matrix if self is Convention.RIGHT_INVARIANT else transposed(matrix)
