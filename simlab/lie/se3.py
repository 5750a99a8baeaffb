"""Poses as 4×4 matrices, with twists ordered linear, angular: SE_k(3) for k = 1."""

from simlab.lie.sek3 import (
    adjoint,
    element,
    exp,
    hat,
    inverse,
    left_jacobian,
    left_jacobian_inverse,
    log,
    right_jacobian,
    right_jacobian_inverse,
)

__all__ = [
    "adjoint",
    "element",
    "exp",
    "hat",
    "inverse",
    "left_jacobian",
    "left_jacobian_inverse",
    "log",
    "right_jacobian",
    "right_jacobian_inverse",
]
