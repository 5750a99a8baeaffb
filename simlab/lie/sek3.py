"""The group SE_k(3) of a rotation with k translations, as the matrix [[R, t₁ … t_k], [0, I]].

A tangent vector is ξ = (ρ₁, φ, ρ₂ … ρ_k). For k = 1 this is a twist (linear, angular), and for k = 2
it is (position, rotation, velocity). Each function infers k from the size of its argument.
"""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import kernels, so3
from simlab.support.arrays import Array, as_float_array


def hat(xi: ArrayLike) -> Array:
    """Return the matrix that represents ξ in the Lie algebra.

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    rhos, phi = _split_tangent(xi)
    algebra = np.zeros((3 + len(rhos),) * 2)
    algebra[:3, :3] = so3.hat(phi)
    algebra[:3, 3:] = rhos.T
    return algebra


def element(rotation: ArrayLike, *translations: ArrayLike) -> Array:
    """Return the group element [[R, t₁ … t_k], [0, I]].

    Args:
        rotation: The rotation matrix R, of shape (3, 3).
        translations: The k vectors t, such as a position (m) and a velocity (m/s).
    """
    matrix = np.eye(3 + len(translations))
    matrix[:3, :3] = rotation
    matrix[:3, 3:] = np.transpose(np.array(translations))
    return matrix


def exp(xi: ArrayLike) -> Array:
    """Return the exponential map Exp(ξ), a (3 + k)×(3 + k) matrix.

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    rhos, phi = _split_tangent(xi)
    # Each translation is J(φ) ρ. The vectors ρ are rows, so they are multiplied by Jᵀ.
    return element(so3.exp(phi), *(rhos @ so3.left_jacobian(phi).T))


def log(matrix: ArrayLike) -> Array:
    """Return the logarithm Log(X): the tangent vector ξ for which Exp(ξ) = X.

    Args:
        matrix: The group element X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _split_element(matrix)
    phi = so3.log(rotation)
    rhos = translations @ so3.left_jacobian_inverse(phi).T
    return np.concatenate([rhos[0], phi, *rhos[1:]])


def inverse(matrix: ArrayLike) -> Array:
    """Return the inverse X⁻¹.

    Args:
        matrix: The group element X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _split_element(matrix)
    # Each translation becomes −Rᵀ t, which for a row is −tᵀ R.
    return element(rotation.T, *(-translations @ rotation))


def adjoint(matrix: ArrayLike) -> Array:
    """Return the adjoint matrix Ad, for which X Exp(ξ) X⁻¹ = Exp(Ad ξ).

    Args:
        matrix: The group element X, of shape (3 + k, 3 + k).
    """
    rotation, translations = _split_element(matrix)
    return _assemble_blocks(rotation, so3.hat(translations) @ rotation)


def left_jacobian(xi: ArrayLike) -> Array:
    """Return the left Jacobian J, for which Exp(ξ + δ) ≈ Exp(J δ) Exp(ξ).

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    rhos, phi = _split_tangent(xi)
    return _assemble_blocks(so3.left_jacobian(phi), _couplings(rhos, phi))


def left_jacobian_inverse(xi: ArrayLike) -> Array:
    """Return the inverse of the left Jacobian.

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    rhos, phi = _split_tangent(xi)
    inverted = so3.left_jacobian_inverse(phi)
    return _assemble_blocks(inverted, -inverted @ _couplings(rhos, phi) @ inverted)


def right_jacobian(xi: ArrayLike) -> Array:
    """Return the right Jacobian J, for which Exp(ξ + δ) ≈ Exp(ξ) Exp(J δ).

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    return left_jacobian(-as_float_array(xi))


def right_jacobian_inverse(xi: ArrayLike) -> Array:
    """Return the inverse of the right Jacobian.

    Args:
        xi: The tangent vector ξ = (ρ₁, φ, ρ₂ … ρ_k), with φ in rad and each ρ in its vector's unit.
    """
    return left_jacobian_inverse(-as_float_array(xi))


def _split_tangent(xi: ArrayLike) -> tuple[Array, Array]:
    """Return the vectors ρ as the rows of a (k, 3) array, and φ."""
    vector = as_float_array(xi)
    if vector.ndim != 1 or len(vector) < 6 or len(vector) % 3:
        raise InputError(f"a tangent vector of SE_k(3) has 3(k + 1) entries, not {vector.shape}.")
    blocks = vector.reshape(-1, 3)
    return np.concatenate([blocks[:1], blocks[2:]]), blocks[1]


def _split_element(matrix: ArrayLike) -> tuple[Array, Array]:
    """Return R, and the translations as the rows of a (k, 3) array."""
    square = as_float_array(matrix)
    if square.ndim != 2 or square.shape[0] != square.shape[1] or len(square) < 4:
        raise InputError(f"an element of SE_k(3) is a (3 + k)×(3 + k) matrix, not {square.shape}.")
    return square[:3, :3], square[:3, 3:].T


def _couplings(rhos: Array, phi: Array) -> Array:
    """Return the left Jacobian's off-diagonal block Q(ρ, φ) for each ρ, shape (k, 3, 3)."""
    return np.reshape([kernels.coupling(tuple(rho), tuple(phi)) for rho in rhos], (-1, 3, 3))


def _assemble_blocks(diagonal: Array, couplings: Array) -> Array:
    """Return the matrix with `diagonal` in each diagonal block and `couplings` in the φ column."""
    matrix = np.zeros((3 * len(couplings) + 3,) * 2)
    for first in range(0, len(matrix), 3):
        matrix[first : first + 3, first : first + 3] = diagonal
    # In ξ, φ has the indices 3 to 5, between ρ₁ and the other vectors ρ.
    matrix[:3, 3:6] = couplings[0]
    matrix[6:, 3:6] = couplings[1:].reshape(-1, 3)
    return matrix
