"""The ground."""

from dataclasses import dataclass

import numpy as np

from simlab.lie import angles
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Block:
    """A raised rectangle on the floor: its extent along x and y, and its height, in metres."""

    x: tuple[float, float]
    y: tuple[float, float]
    height: float


@dataclass(frozen=True)
class Patch:
    """A strip across the whole floor, between two values of x, with its own friction."""

    x: tuple[float, float]
    friction: float


@dataclass(frozen=True)
class Terrain:
    """A floor through the origin that rises along +x by `slope_deg`, and what lies on it."""

    slope_deg: float = 0.0
    friction: float = 1.0
    blocks: tuple[Block, ...] = ()
    patch: Patch | None = None
    sink_mm: float = 0.0  # of one flat foot under the whole body

    @property
    def rotation(self) -> Array:
        """The floor's orientation in the world."""
        return angles.from_rpy([0.0, -np.radians(self.slope_deg), 0.0])

    def clearance(self, points: Array) -> Array:
        """How far world points (..., 3) are above the surface, along the floor's normal."""
        x, y, z = np.moveaxis(points @ self.rotation, -1, 0)
        surface = np.zeros_like(z)
        for block in self.blocks:
            over = (block.x[0] <= x) & (x <= block.x[1]) & (block.y[0] <= y) & (y <= block.y[1])
            surface[over] = np.maximum(surface[over], block.height)
        return z - surface

    def place(self, footprint: Array) -> tuple[Array, Array]:
        """The world position and rotation of a sole at (x, y, yaw) along the floor."""
        on_floor = self.rotation @ [footprint[0], footprint[1], 0.0]
        lifted = on_floor - self.clearance(on_floor[None])[0] * self.rotation[:, 2]
        return lifted, self.rotation @ angles.about_z(footprint[2])


FLAT = Terrain()
