"""Arithmetic on 3-vectors and row-major 3×3 matrices that are stored as tuples.

Compiled code keeps tuples in registers, so these functions allocate nothing. In the names of products,
`m` stands for a matrix, `v` for a vector, and `t` transposes the matrix before it: `mtv` is Mᵀ u.
"""

import math

from simlab.support.arrays import Array
from simlab.support.compiled import inline

Vec = tuple[float, float, float]
Mat = tuple[float, float, float, float, float, float, float, float, float]

NULL: Vec = (0.0, 0.0, 0.0)  # the zero vector
ZERO: Mat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
EYE: Mat = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)

# fmt: off

@inline
def vec(a: Array) -> Vec:
    """Return the first three elements of an array as a tuple."""
    return a[0], a[1], a[2]


@inline
def mat(a: Array) -> Mat:
    """Return the top left 3×3 block of an array as a tuple."""
    return a[0, 0], a[0, 1], a[0, 2], a[1, 0], a[1, 1], a[1, 2], a[2, 0], a[2, 1], a[2, 2]


@inline
def set_vec(a: Array, u: Vec) -> None:
    """Write a vector to the first three elements of an array."""
    a[0], a[1], a[2] = u


@inline
def set_mat(a: Array, m: Mat) -> None:
    """Write a matrix to the top left 3×3 block of an array."""
    a[0, 0], a[0, 1], a[0, 2], a[1, 0], a[1, 1], a[1, 2], a[2, 0], a[2, 1], a[2, 2] = m


@inline
def add(u: Vec, v: Vec) -> Vec:
    """Return u + v."""
    return u[0] + v[0], u[1] + v[1], u[2] + v[2]


@inline
def sub(u: Vec, v: Vec) -> Vec:
    """Return u − v."""
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inline
def scale(s: float, u: Vec) -> Vec:
    """Return the vector u times the scalar s."""
    return s * u[0], s * u[1], s * u[2]


@inline
def dot(u: Vec, v: Vec) -> float:
    """Return the dot product of u and v."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def norm(u: Vec) -> float:
    """Return the Euclidean length of u."""
    return math.sqrt(u[0] * u[0] + u[1] * u[1] + u[2] * u[2])


@inline
def cross(u: Vec, v: Vec) -> Vec:
    """Return the cross product u × v."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def skew(u: Vec) -> Mat:
    """Return the skew-symmetric matrix S(u), for which S(u) v = u × v."""
    return 0.0, -u[2], u[1], u[2], 0.0, -u[0], -u[1], u[0], 0.0


@inline
def diagonal(u: Vec) -> Mat:
    """Return the matrix with u on its diagonal."""
    return u[0], 0.0, 0.0, 0.0, u[1], 0.0, 0.0, 0.0, u[2]


@inline
def outer(u: Vec, v: Vec) -> Mat:
    """Return the outer product u vᵀ."""
    x, y, z = u
    a, b, c = v
    return x * a, x * b, x * c, y * a, y * b, y * c, z * a, z * b, z * c


@inline
def transpose(m: Mat) -> Mat:
    """Return Mᵀ."""
    return m[0], m[3], m[6], m[1], m[4], m[7], m[2], m[5], m[8]


@inline
def madd(m: Mat, n: Mat) -> Mat:
    """Return M + N."""
    return (m[0] + n[0], m[1] + n[1], m[2] + n[2],
            m[3] + n[3], m[4] + n[4], m[5] + n[5],
            m[6] + n[6], m[7] + n[7], m[8] + n[8])


@inline
def mscale(s: float, m: Mat) -> Mat:
    """Return the matrix M times the scalar s."""
    a, b, c, d, e, f, g, h, i = m
    return s * a, s * b, s * c, s * d, s * e, s * f, s * g, s * h, s * i


@inline
def mv(m: Mat, u: Vec) -> Vec:
    """Return M u."""
    x, y, z = u
    return (m[0] * x + m[1] * y + m[2] * z,
            m[3] * x + m[4] * y + m[5] * z,
            m[6] * x + m[7] * y + m[8] * z)


@inline
def mtv(m: Mat, u: Vec) -> Vec:
    """Return Mᵀ u."""
    return mv(transpose(m), u)


@inline
def mm(m: Mat, n: Mat) -> Mat:
    """Return M N."""
    a, b, c, d, e, f, g, h, i = m
    r, s, t, u, v, w, x, y, z = n
    return (a * r + b * u + c * x, a * s + b * v + c * y, a * t + b * w + c * z,
            d * r + e * u + f * x, d * s + e * v + f * y, d * t + e * w + f * z,
            g * r + h * u + i * x, g * s + h * v + i * y, g * t + h * w + i * z)


@inline
def mtm(m: Mat, n: Mat) -> Mat:
    """Return Mᵀ N."""
    return mm(transpose(m), n)


@inline
def mmt(m: Mat, n: Mat) -> Mat:
    """Return M Nᵀ."""
    return mm(m, transpose(n))


@inline
def inverse_cholesky(m: Mat) -> Mat:
    """Return L⁻¹, where M = L Lᵀ. The result is not finite unless M is positive definite."""
    # M is stored row by row, so m[3 * i + j] is its entry (i, j).
    # a, b and c are the reciprocals of L's diagonal, and l10, l20 and l21 are the entries below it.
    a = 1.0 / math.sqrt(m[0])
    l10, l20 = m[3] * a, m[6] * a
    b = 1.0 / math.sqrt(m[4] - l10 * l10)
    l21 = (m[7] - l20 * l10) * b
    c = 1.0 / math.sqrt(m[8] - l20 * l20 - l21 * l21)
    # These are the rows of the inverse of the lower triangular L, by forward substitution.
    return a, 0.0, 0.0, -l10 * a * b, b, 0.0, (l10 * l21 * b - l20) * a * c, -l21 * b * c, c
