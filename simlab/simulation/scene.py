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
    """What a scenario sets up. By default, position servos track the plan's joints.

    Args:
        plan: The motion. The body starts at rest at its beginning, and the simulation ends with it.
        terrain: The ground.
        pushes: Outside forces on the base.
        fixed_feet: Bolt the feet to the ground.
        torque_control: Track the plan's centre of mass with torques from inverse dynamics, on both
            feet.
        controller: Called at 500 Hz with the true state, in place of either kind of tracking.
        landmarks: Their 4×4 poses in the world (m).
        surveyed: Whether estimators are told those poses.
    """

    plan: Plan
    terrain: Terrain = FLAT
    pushes: Sequence[Push] = ()
    fixed_feet: bool = False
    torque_control: bool = False
    controller: Controller | None = None
    landmarks: Array | None = None
    surveyed: bool = True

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
