"""Approximate a solid by a few capsules, so that both touch a flat floor at the same height.

The support function h(d) of a solid is its extent along the unit vector d. It gives the height at
which the solid touches a plane in any orientation. The fit minimises the squared difference between
the support functions of the solid and of the capsules, over evenly spread directions.
"""

from typing import NamedTuple

import numpy as np

from simlab.support.arrays import Array

MAX_CAPSULES = 4
_DIRECTION_COUNT = 600
_STARTS = 4
_ITERATIONS = 25
_DAMPING = 0.5  # This keeps an end that is outermost in no direction where it is.
# Thin capsules along a solid's edges would let the corner of a step enter between them. The radius
# is therefore at least this fraction of the solid's smallest width.
_MIN_RADIUS_FRACTION = 0.2


def _spread_directions(count: int) -> Array:
    """Return unit vectors that cover the sphere evenly, as a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    horizontal = np.sqrt(1 - z**2)
    return np.column_stack([horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), z])


DIRECTIONS = _spread_directions(_DIRECTION_COUNT)


class Balls(NamedTuple):
    """A solid, given as the convex hull of some spheres. A mesh's vertex has a radius of zero.

    Attributes:
        centres: The centres (m), of shape (spheres, 3).
        radii: The radii (m), of shape (spheres,).
    """

    centres: Array
    radii: Array

    def extents(self, directions: Array = DIRECTIONS) -> Array:
        """Return how far each sphere reaches along each direction, shape (directions, spheres)."""
        return np.asarray(directions @ self.centres.T + self.radii)

    def support(self, directions: Array = DIRECTIONS) -> Array:
        """Return how far the solid reaches along each direction (m)."""
        return np.asarray(self.extents(directions).max(axis=1))

    def outermost_points(self) -> Array:
        """Return the point of the solid that reaches farthest along each of `DIRECTIONS`."""
        outermost = self.extents().argmax(axis=1)
        return np.asarray(self.centres[outermost] + self.radii[outermost, None] * DIRECTIONS)


class Capsules(NamedTuple):
    """Some capsules. One whose ends coincide is a sphere.

    Attributes:
        ends: The centres of each capsule's two hemispheres (m), of shape (capsules, 2, 3).
        radii: The radii (m), of shape (capsules,).
    """

    ends: Array
    radii: Array

    @property
    def balls(self) -> Balls:
        """The spheres at the ends, which have the same convex hull as the capsules."""
        return Balls(self.ends.reshape(-1, 3), np.repeat(self.radii, 2))

    def distance(self, points: Array) -> Array:
        """Return each point's distance from the nearest capsule (m), which is negative inside it."""
        start, axis = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0]
        offsets = points[:, None] - start
        squared_lengths = np.maximum((axis**2).sum(axis=1), 1e-18)
        fractions = ((offsets * axis).sum(axis=2) / squared_lengths).clip(0, 1)
        from_axis = np.linalg.norm(offsets - fractions[..., None] * axis, axis=2)
        return np.asarray((from_axis - self.radii).min(axis=1))


def fit_capsules(solid: Balls, tolerance: float) -> tuple[Capsules, float]:
    """Fit as few capsules as keep the error within a tolerance (m), but at most `MAX_CAPSULES`.

    Returns:
        The capsules, and the largest difference between their support function and the solid's (m).
    """
    support, surface = solid.support(), solid.outermost_points()
    _, _, principal_axes = np.linalg.svd(surface - surface.mean(axis=0), full_matrices=False)
    smallest_width = (support + solid.support(-DIRECTIONS)).min()
    min_radius = max(_MIN_RADIUS_FRACTION * smallest_width, tolerance / 2)

    def error(capsules: Capsules) -> float:
        return float(np.abs(capsules.balls.support() - support).max())

    candidates = []
    for count in range(1, MAX_CAPSULES + 1):
        # The capsules start along the solid's longest axis, so that they leave no gap along a limb.
        # The fit has local minima, so it starts from several arrangements around that axis.
        for angle in np.arange(_STARTS if count > 1 else 1) * 2 * np.pi / (count * _STARTS):
            initial = _initial_capsules(surface, principal_axes, count, angle)
            fitted = _refine(initial, support, min_radius)
            candidates.append(_shorten_to_spheres(fitted, tolerance))
        best = min(candidates, key=error)
        if error(best) <= tolerance:
            break
    return best, error(best)


def _initial_capsules(surface: Array, axes: Array, count: int, first_angle: float) -> Capsules:
    """Return capsules along the first row of `axes`, spread around it from `first_angle` (rad) on."""
    coordinates = surface @ axes.T
    middle = (coordinates.max(axis=0) + coordinates.min(axis=0)) / 2
    half_sides = np.ptp(coordinates, axis=0) / 2
    radius = 0.6 * half_sides.min()
    angles = first_angle + 2 * np.pi * np.arange(count) / count
    across = np.column_stack([np.zeros(count), np.cos(angles), np.sin(angles)]) * (count > 1)
    unit_ends = across[:, None] + np.array([[-1, 0, 0], [1, 0, 0]])
    return Capsules((middle + unit_ends * (half_sides - radius)) @ axes, np.full(count, radius))


def _refine(capsules: Capsules, support: Array, min_radius: float) -> Capsules:
    """Fit capsules to a support function by damped Gauss-Newton iterations."""
    count, rows = len(capsules.radii), np.arange(len(DIRECTIONS))
    for _ in range(_ITERATIONS):
        extents = capsules.balls.extents()
        # Along each direction, only the outermost end and its capsule's radius have an effect.
        outermost = extents.argmax(axis=1)
        residual = support - extents[rows, outermost]
        by_ends, by_radii = np.zeros((len(rows), 2 * count, 3)), np.zeros((len(rows), count))
        by_ends[rows, outermost] = DIRECTIONS
        by_radii[rows, outermost // 2] = 1.0
        # A radius that has reached its lower bound stays there.
        by_radii[:, capsules.radii <= min_radius] = 0.0
        jacobian = np.hstack([by_ends.reshape(len(rows), -1), by_radii])
        hessian = jacobian.T @ jacobian + _DAMPING * np.eye(7 * count)
        step = np.linalg.solve(hessian, jacobian.T @ residual)
        ends = capsules.ends + step[: 6 * count].reshape(count, 2, 3)
        capsules = Capsules(ends, np.maximum(capsules.radii + step[6 * count :], min_radius))
    return capsules


def _shorten_to_spheres(capsules: Capsules, min_length: float) -> Capsules:
    """Replace each capsule whose ends are closer than `min_length` (m) by a sphere between them."""
    ends = capsules.ends.copy()
    is_short = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) < min_length
    ends[is_short] = ends[is_short].mean(axis=1, keepdims=True)
    return Capsules(ends, capsules.radii)
