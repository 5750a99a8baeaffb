"""Everything that a scenario sets up for one simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

from simlab.control.interface import Controller
from simlab.motion.moves import Plan
from simlab.motion.pushes import Push
from simlab.motion.terrain import FLAT, Terrain
from simlab.support.arrays import Array

TICK_RATE_HZ = 1000


@dataclass(frozen=True)
class Scene:
    """The body starts at rest at the beginning of `plan`, and the simulation ends with the plan.

    Position servos track the plan's joints, unless `torque_control` has inverse dynamics track its
    centre of mass on both feet, or a `controller` is called at 500 Hz instead.
    """

    plan: Plan
    terrain: Terrain = FLAT
    pushes: Sequence[Push] = ()
    fixed_feet: bool = False  # bolted to the ground
    torque_control: bool = False
    controller: Controller | None = None
    landmarks: Array | None = None  # their 4×4 poses in the world
    surveyed: bool = True  # whether estimators are told those poses

    @property
    def ticks(self) -> int:
        return round(self.plan.time[-1] * TICK_RATE_HZ) + 1

    @property
    def needs_physics(self) -> str | None:
        """What makes this scene more than its plan, if anything."""
        reasons = {
            "pushes": self.pushes,
            "a slippery patch": self.terrain.patch,
            "soft ground": self.terrain.sink_mm,
            "a controller": self.controller,
        }
        return next((name for name, present in reasons.items() if present), None)
