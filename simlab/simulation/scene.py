"""Everything that a scenario sets up for one simulation."""

from dataclasses import dataclass

from simlab.motion.moves import Plan
from simlab.motion.terrain import FLAT, Terrain
from simlab.support.arrays import Array

TICK_RATE_HZ = 1000


@dataclass(frozen=True)
class Scene:
    """The body starts at rest at the beginning of `plan`, whose joint angles its servos track."""

    plan: Plan
    terrain: Terrain = FLAT
    landmarks: Array | None = None  # their 4×4 poses in the world
    surveyed: bool = True  # whether estimators are told those poses

    @property
    def ticks(self) -> int:
        return round(self.plan.time[-1] * TICK_RATE_HZ) + 1
