"""The ground."""

from dataclasses import dataclass

import numpy as np

from simlab.lie import angles
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Block:
    """A raised rectangle on the floor.

    Args:
        x: Its lowest and highest x along the floor (m).
        y: The same for y (m).
        height: Above the floor (m).
    """

    x: tuple[float, float]
    y: tuple[float, float]
    height: float


@dataclass(frozen=True)
class Patch:
    """A strip across the whole floor, with its own friction.

    Args:
        x: Where it begins and ends (m).
        friction: Its coefficient of friction.
    """

    x: tuple[float, float]
    friction: float


@dataclass(frozen=True)
class Terrain:
    """A floor through the origin, and what lies on it.

    Args:
        slope_deg: By which it rises along +x.
        friction: Its coefficient of friction.
        blocks: Raised rectangles.
        patch: A strip with another friction.
        sink_mm: How far one flat foot sinks under the whole body.
    """

    slope_deg: float = 0.0
    friction: float = 1.0
    blocks: tuple[Block, ...] = ()
    patch: Patch | None = None
    sink_mm: float = 0.0

    @property
    def rotation(self) -> Array:
        """The floor's orientation in the world."""
        return angles.from_rpy([0.0, -np.radians(self.slope_deg), 0.0])

    def clearance(self, points: Array) -> Array:
        """How far points are above the surface (m), along the floor's normal.

        Args:
            points: In the world (m), of shape (..., 3).
        """
        x, y, z = np.moveaxis(points @ self.rotation, -1, 0)
        surface = np.zeros_like(z)
        for block in self.blocks:
            over = (block.x[0] <= x) & (x <= block.x[1]) & (block.y[0] <= y) & (y <= block.y[1])
            surface[over] = np.maximum(surface[over], block.height)
        return z - surface

    def place(self, footprint: Array) -> tuple[Array, Array]:
        """The world position (m) and rotation of a sole that stands on the surface.

        Args:
            footprint: Its x and y along the floor (m), and its yaw (rad).
        """
        on_floor = self.rotation @ [footprint[0], footprint[1], 0.0]
        lifted = on_floor - self.clearance(on_floor[None])[0] * self.rotation[:, 2]
        return lifted, self.rotation @ angles.about_z(footprint[2])


FLAT = Terrain()
