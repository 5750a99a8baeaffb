"""Closed forms of SO(3), and the block that couples a translation to it in SE_k(3)."""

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

# Below this squared angle the closed forms cancel, and six terms of their series are exact.
_SERIES_BELOW = 0.04


@inline
def _series(angle2: float, n: int) -> float:
    """cₙ(θ) = Σₖ (−θ²)ᵏ / (2k + n)!"""
    total = 1.0
    for k in range(5, 0, -1):
        total = 1.0 - total * angle2 * (1.0 / ((2 * k + n) * (2 * k + n - 1)))
    for k in range(2, n + 1):
        total *= 1.0 / k
    return total


@kernel
def _coefficients(angle2: float) -> tuple[float, float, float, float, float]:
    """c₁ = sin θ/θ, c₂ = (1 − cos θ)/θ², and onward by cₙ = 1/n! − θ² cₙ₊₂."""
    if angle2 < _SERIES_BELOW:
        c4, c5 = _series(angle2, 4), _series(angle2, 5)
        c3 = 1.0 / 6.0 - angle2 * c5
        return 1.0 - angle2 * c3, 0.5 - angle2 * c4, c3, c4, c5
    angle = math.sqrt(angle2)
    c1, c2 = math.sin(angle) / angle, (1.0 - math.cos(angle)) / angle2
    c3 = (1.0 - c1) / angle2
    return c1, c2, c3, (0.5 - c2) / angle2, (1.0 / 6.0 - c3) / angle2


@inline
def _quadratic(phi: Vec, a: float, b: float) -> Mat:
    """I + a S(φ) + b S(φ)², using S(φ)² = φφᵀ − θ² I."""
    symmetric = madd(mscale(1.0 - b * dot(phi, phi), EYE), outer(scale(b, phi), phi))
    return madd(symmetric, skew(scale(a, phi)))


@kernel
def exp(phi: Vec) -> Mat:
    c1, c2, _, _, _ = _coefficients(dot(phi, phi))
    return _quadratic(phi, c1, c2)


@kernel
def log(r: Mat) -> Vec:
    """The rotation vector of length at most π."""
    sine_axis = (0.5 * (r[7] - r[5]), 0.5 * (r[2] - r[6]), 0.5 * (r[3] - r[1]))
    sine, cosine = norm(sine_axis), 0.5 * (r[0] + r[4] + r[8] - 1.0)
    angle = math.atan2(sine, cosine)
    if cosine > -0.5:
        return scale(angle / sine if sine > 1e-9 else 1.0, sine_axis)
    # Towards π the skew part vanishes. The symmetric part is cos θ I + (1 − cos θ) a aᵀ.
    xy, xz, yz = 0.5 * (r[1] + r[3]), 0.5 * (r[2] + r[6]), 0.5 * (r[5] + r[7])
    if r[0] >= r[4] and r[0] >= r[8]:
        axis = (r[0] - cosine, xy, xz)
    elif r[4] >= r[8]:
        axis = (xy, r[4] - cosine, yz)
    else:
        axis = (xz, yz, r[8] - cosine)
    return scale(math.copysign(angle, dot(axis, sine_axis)) / norm(axis), axis)


@kernel
def left_jacobian(phi: Vec) -> Mat:
    _, c2, c3, _, _ = _coefficients(dot(phi, phi))
    return _quadratic(phi, c2, c3)


@kernel
def left_jacobian_inverse(phi: Vec) -> Mat:
    _, c2, c3, c4, _ = _coefficients(dot(phi, phi))
    return _quadratic(phi, -0.5, (c3 - 2.0 * c4) / (2.0 * c2))


@kernel
def coupling(rho: Vec, phi: Vec) -> Mat:
    """Q(ρ, φ), the corner of SE(3)'s left Jacobian: the derivative of J(φ) in the direction ρ."""
    _, c2, c3, c4, c5 = _coefficients(dot(phi, phi))
    along = dot(phi, rho)
    first = madd(skew(scale(c2, rho)), mscale(c3, madd(outer(rho, phi), outer(phi, rho))))
    slope2, slope3 = along * (2.0 * c4 - c3), along * (3.0 * c5 - c4)
    return madd(madd(first, _quadratic(phi, slope2, slope3)), mscale(-1.0 - 2.0 * c3 * along, EYE))


@inline
def skew_times(u: Vec, m: Mat) -> Mat:
    """S(u) M, the block of an adjoint that couples a translation u to the rotation M."""
    a = cross(u, (m[0], m[3], m[6]))
    b = cross(u, (m[1], m[4], m[7]))
    c = cross(u, (m[2], m[5], m[8]))
    return a[0], b[0], c[0], a[1], b[1], c[1], a[2], b[2], c[2]
