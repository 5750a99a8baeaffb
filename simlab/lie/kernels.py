"""Compiled closed forms of SO(3), and the block that couples a translation to it in SE_k(3).

φ is a rotation vector, θ is its length, and S(φ) is its skew-symmetric matrix. The functions take
and return the tuples of `simlab.lie.fixed`.
"""

import math

from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    cross,
    dot,
    madd,
    mscale,
    norm,
    outer,
    scale,
    skew,
)
from simlab.support.compiled import inline, kernel

# Below this squared angle, the closed forms lose precision through cancellation, while six terms of
# their Taylor series are exact to rounding.
_SERIES_THRESHOLD = 0.04


@inline
def _series(angle_sq: float, n: int) -> float:
    """Return the first six terms of cₙ(θ) = Σₖ (−θ²)ᵏ / (2k + n)!, summed by Horner's rule."""
    total = 1.0
    # Term k is term k − 1 times −θ² / ((2k + n)(2k + n − 1)). This loop sums the terms relative to
    # the first one, 1/n!, and the next loop divides by n!.
    for k in range(5, 0, -1):
        total = 1.0 - total * angle_sq * (1.0 / ((2 * k + n) * (2 * k + n - 1)))
    for k in range(2, n + 1):
        total *= 1.0 / k
    return total


@kernel
def _coefficients(angle_sq: float) -> tuple[float, float, float, float, float]:
    """Return c₁ to c₅, where c₁ = sin θ/θ, c₂ = (1 − cos θ)/θ² and cₙ = 1/n! − θ² cₙ₊₂."""
    if angle_sq < _SERIES_THRESHOLD:
        c4, c5 = _series(angle_sq, 4), _series(angle_sq, 5)
        c3 = 1.0 / 6.0 - angle_sq * c5
        return 1.0 - angle_sq * c3, 0.5 - angle_sq * c4, c3, c4, c5
    angle = math.sqrt(angle_sq)
    c1, c2 = math.sin(angle) / angle, (1.0 - math.cos(angle)) / angle_sq
    c3 = (1.0 - c1) / angle_sq
    return c1, c2, c3, (0.5 - c2) / angle_sq, (1.0 / 6.0 - c3) / angle_sq


@inline
def _quadratic(phi: Vec, a: float, b: float) -> Mat:
    """Return I + a S(φ) + b S(φ)², using S(φ)² = φφᵀ − θ² I."""
    symmetric = madd(mscale(1.0 - b * dot(phi, phi), EYE), outer(scale(b, phi), phi))
    return madd(symmetric, skew(scale(a, phi)))


@kernel
def exp(phi: Vec) -> Mat:
    """Return Exp(φ) = I + c₁ S(φ) + c₂ S(φ)², which is Rodrigues' formula."""
    c1, c2, _, _, _ = _coefficients(dot(phi, phi))
    return _quadratic(phi, c1, c2)


@kernel
def log(r: Mat) -> Vec:
    """Return the rotation vector Log(R), whose length is at most π."""
    # R is stored row by row. Its skew-symmetric part is sin θ S(a) for the unit axis a, and its
    # trace is 1 + 2 cos θ.
    sine_axis = (0.5 * (r[7] - r[5]), 0.5 * (r[2] - r[6]), 0.5 * (r[3] - r[1]))
    sine = norm(sine_axis)
    cosine = 0.5 * (r[0] + r[4] + r[8] - 1.0)
    angle = math.atan2(sine, cosine)
    # Below 120°, the axis is read from the skew-symmetric part. Near zero, θ / sin θ tends to 1.
    if cosine > -0.5:
        return scale(angle / sine if sine > 1e-9 else 1.0, sine_axis)
    # The skew-symmetric part vanishes towards π, so take the axis a from the largest column of the
    # symmetric part, which is cos θ I + (1 − cos θ) a aᵀ.
    xy, xz, yz = 0.5 * (r[1] + r[3]), 0.5 * (r[2] + r[6]), 0.5 * (r[5] + r[7])
    if r[0] >= r[4] and r[0] >= r[8]:
        axis = (r[0] - cosine, xy, xz)
    elif r[4] >= r[8]:
        axis = (xy, r[4] - cosine, yz)
    else:
        axis = (xz, yz, r[8] - cosine)
    # The symmetric part gives the axis only up to its sign, which the skew-symmetric part decides.
    return scale(math.copysign(angle, dot(axis, sine_axis)) / norm(axis), axis)


@kernel
def left_jacobian(phi: Vec) -> Mat:
    """Return the left Jacobian J(φ) = I + c₂ S(φ) + c₃ S(φ)²."""
    _, c2, c3, _, _ = _coefficients(dot(phi, phi))
    return _quadratic(phi, c2, c3)


@kernel
def left_jacobian_inverse(phi: Vec) -> Mat:
    """Return the inverse of the left Jacobian."""
    _, c2, c3, c4, _ = _coefficients(dot(phi, phi))
    # The last coefficient equals the usual 1/θ² − (1 + cos θ) / (2θ sin θ), in a form that stays
    # finite at θ = 0.
    return _quadratic(phi, -0.5, (c3 - 2.0 * c4) / (2.0 * c2))


@kernel
def coupling(rho: Vec, phi: Vec) -> Mat:
    """Return Q(ρ, φ), the off-diagonal block of the left Jacobian of SE(3).

    It is the derivative of the left Jacobian J(φ) of SO(3) in the direction ρ.
    """
    _, c2, c3, c4, c5 = _coefficients(dot(phi, phi))
    # The product rule on J = I + c₂ S(φ) + c₃ S(φ)² gives Q = c₂ S(ρ) + c₃ (ρφᵀ + φρᵀ − 2 (φ·ρ) I)
    # + c₂′ S(φ) + c₃′ S(φ)². The derivative of cₙ in the direction ρ is cₙ′ = (φ·ρ)(n cₙ₊₂ − cₙ₊₁).
    phi_dot_rho = dot(phi, rho)
    Q = madd(skew(scale(c2, rho)), mscale(c3, madd(outer(rho, phi), outer(phi, rho))))
    c2_derivative = phi_dot_rho * (2.0 * c4 - c3)
    c3_derivative = phi_dot_rho * (3.0 * c5 - c4)
    Q = madd(Q, _quadratic(phi, c2_derivative, c3_derivative))
    # The −1 removes the identity that `_quadratic` includes.
    return madd(Q, mscale(-1.0 - 2.0 * c3 * phi_dot_rho, EYE))


@inline
def skew_times(u: Vec, m: Mat) -> Mat:
    """Return S(u) M, the block of an adjoint that couples a translation u to the rotation M."""
    # Each column of S(u) M is the cross product of u with that column of M.
    a = cross(u, (m[0], m[3], m[6]))
    b = cross(u, (m[1], m[4], m[7]))
    c = cross(u, (m[2], m[5], m[8]))
    return a[0], b[0], c[0], a[1], b[1], c[1], a[2], b[2], c[2]
