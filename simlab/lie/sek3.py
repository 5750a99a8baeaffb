"""SE_k(3): a rotation with k translations, as the matrix [[R, t₁ … t_k], [0, I]].

A tangent vector is (ρ₁, φ, ρ₂ … ρ_k): a twist (linear, angular) for k = 1, and
(position, rotation, velocity) for k = 2. k follows from the size of the argument.
"""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import kernels, so3
from simlab.support.arrays import Array, as_float_array


def hat(xi: ArrayLike) -> Array:
    """The matrix of ξ in the Lie algebra.

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    rhos, phi = _split(xi)
    algebra = np.zeros((3 + len(rhos),) * 2)
    algebra[:3, :3], algebra[:3, 3:] = so3.hat(phi), rhos.T
    return algebra


def element(rotation: ArrayLike, *translations: ArrayLike) -> Array:
    """The matrix [[R, t₁ … t_k], [0, I]].

    Args:
        rotation: R, 3×3.
        translations: The t, such as a position (m) and a velocity (m/s).
    """
    matrix = np.eye(3 + len(translations))
    matrix[:3, :3], matrix[:3, 3:] = rotation, np.transpose(np.array(translations))
    return matrix


def exp(xi: ArrayLike) -> Array:
    """Exp(ξ), a (3 + k)×(3 + k) matrix.

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    rhos, phi = _split(xi)
    return element(so3.exp(phi), *(rhos @ so3.left_jacobian(phi).T))


def log(matrix: ArrayLike) -> Array:
    """The tangent vector ξ with Exp(ξ) = X.

    Args:
        matrix: X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _parts(matrix)
    phi = so3.log(rotation)
    rhos = translations @ so3.left_jacobian_inverse(phi).T
    return np.concatenate([rhos[0], phi, *rhos[1:]])


def inverse(matrix: ArrayLike) -> Array:
    """X⁻¹.

    Args:
        matrix: X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _parts(matrix)
    return element(rotation.T, *(-translations @ rotation))


def adjoint(matrix: ArrayLike) -> Array:
    """Ad with X Exp(ξ) X⁻¹ = Exp(Ad ξ).

    Args:
        matrix: X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _parts(matrix)
    return _triangular(rotation, so3.hat(translations) @ rotation)


def left_jacobian(xi: ArrayLike) -> Array:
    """J with Exp(ξ + δ) ≈ Exp(J δ) Exp(ξ).

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    rhos, phi = _split(xi)
    return _triangular(so3.left_jacobian(phi), _couplings(rhos, phi))


def left_jacobian_inverse(xi: ArrayLike) -> Array:
    """The inverse of `left_jacobian`.

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    rhos, phi = _split(xi)
    inverted = so3.left_jacobian_inverse(phi)
    return _triangular(inverted, -inverted @ _couplings(rhos, phi) @ inverted)


def right_jacobian(xi: ArrayLike) -> Array:
    """J with Exp(ξ + δ) ≈ Exp(ξ) Exp(J δ).

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    return left_jacobian(-as_float_array(xi))


def right_jacobian_inverse(xi: ArrayLike) -> Array:
    """The inverse of `right_jacobian`.

    Args:
        xi: ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its translation's unit.
    """
    return left_jacobian_inverse(-as_float_array(xi))


def _split(xi: ArrayLike) -> tuple[Array, Array]:
    vector = as_float_array(xi)
    if vector.ndim != 1 or len(vector) < 6 or len(vector) % 3:
        raise InputError(f"a tangent vector of SE_k(3) has 3(k + 1) entries, not {vector.shape}.")
    blocks = vector.reshape(-1, 3)
    return np.concatenate([blocks[:1], blocks[2:]]), blocks[1]


def _parts(matrix: ArrayLike) -> tuple[Array, Array]:
    square = as_float_array(matrix)
    if square.ndim != 2 or square.shape[0] != square.shape[1] or len(square) < 4:
        raise InputError(f"an element of SE_k(3) is a (3 + k)×(3 + k) matrix, not {square.shape}.")
    return square[:3, :3], square[:3, 3:].T


def _couplings(rhos: Array, phi: Array) -> Array:
    return np.reshape([kernels.coupling(tuple(rho), tuple(phi)) for rho in rhos], (-1, 3, 3))


def _triangular(diagonal: Array, couplings: Array) -> Array:
    """`diagonal` on every diagonal block, and `couplings` in the rotation's column."""
    matrix = np.zeros((3 * len(couplings) + 3,) * 2)
    for first in range(0, len(matrix), 3):
        matrix[first : first + 3, first : first + 3] = diagonal
    matrix[:3, 3:6], matrix[6:, 3:6] = couplings[0], couplings[1:].reshape(-1, 3)
    return matrix
