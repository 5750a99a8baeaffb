"""The terrain, which is a flat or sloping floor with optional blocks and a slippery patch."""

from dataclasses import dataclass

import numpy as np

from simlab.lie import angles
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Block:
    """A raised rectangle on the floor.

    Args:
        x: The lowest and the highest x along the floor (m).
        y: The lowest and the highest y along the floor (m).
        height: The height of the top above the floor (m).
    """

    x: tuple[float, float]
    y: tuple[float, float]
    height: float


@dataclass(frozen=True)
class Patch:
    """A strip with a different friction coefficient, across the whole width of the floor.

    Args:
        x: The lowest and the highest x along the floor (m).
        friction: The strip's friction coefficient.
    """

    x: tuple[float, float]
    friction: float


@dataclass(frozen=True)
class Terrain:
    """A planar floor through the origin, with the blocks and the patch that lie on it.

    Args:
        slope_deg: The angle at which the floor rises along +x (°).
        friction: The floor's friction coefficient.
        blocks: Raised rectangles, such as stairs.
        patch: A strip with a different friction coefficient.
        sink_mm: How far one flat foot sinks in under the full weight (mm). Zero is rigid ground.
    """

    slope_deg: float = 0.0
    friction: float = 1.0
    blocks: tuple[Block, ...] = ()
    patch: Patch | None = None
    sink_mm: float = 0.0

    @property
    def rotation(self) -> Array:
        """The floor's orientation in the world. The last column is its normal."""
        return angles.from_rpy([0.0, -np.radians(self.slope_deg), 0.0])

    def clearance(self, points: Array) -> Array:
        """Return the height of points above the surface (m), along the floor's normal.

        Args:
            points: Positions in the world (m), shape (..., 3).
        """
        x, y, z = np.moveaxis(points @ self.rotation, -1, 0)
        surface = np.zeros_like(z)
        for block in self.blocks:
            above = (block.x[0] <= x) & (x <= block.x[1]) & (block.y[0] <= y) & (y <= block.y[1])
            surface[above] = np.maximum(surface[above], block.height)
        return z - surface

    def place(self, footprint: Array) -> tuple[Array, Array]:
        """Return the world position (m) and rotation of a sole that stands on the surface.

        Args:
            footprint: The sole's x and y along the floor (m), and its yaw (rad).
        """
        on_floor = self.rotation @ [footprint[0], footprint[1], 0.0]
        on_surface = on_floor - self.clearance(on_floor[None])[0] * self.rotation[:, 2]
        return on_surface, self.rotation @ angles.about_z(footprint[2])


FLAT = Terrain()
