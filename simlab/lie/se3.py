"""The group SE(3) of poses, as 4×4 matrices.

A twist has its linear part first and its angular part second. The functions are those of `sek3`,
because SE(3) is SE_k(3) with k = 1.
"""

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
