"""A controller that lets a standing body collapse, and needs no policy."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState, Command
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

# The damping is this fraction of weight × leg length × √(leg length / g), so that bodies of all sizes
# fall alike. It is 1.8 N·m·s/rad for the G1.
_DAMPING = 0.03
_ARMATURE_PER_DAMPING_S = 5e-3  # This much rotor inertia keeps the damper numerically stable.


@dataclass(frozen=True)
class PassiveFallController:
    """A controller that holds a pose with stiff servos, and then leaves the joints only a damping.

    The body never gets up again. To let a policy take over after a fall, use `LimpController`.

    Args:
        positions: The joint positions to hold (rad).
        limp_time: The time at which the body goes limp (s).
        damping: The damping of every joint from then on (N·m·s/rad).
    """

    positions: Array
    limp_time: float
    damping: float

    @classmethod
    def for_body(cls, body: Body, positions: Array, limp_time: float) -> "PassiveFallController":
        """Return the controller with a damping that suits the size of a body.

        Args:
            body: The robot or human.
            positions: The joint positions to hold (rad).
            limp_time: The time at which the body goes limp (s).
        """
        pendulum_time = float(np.sqrt(body.leg_length / GRAVITY))
        return cls(positions, limp_time, _DAMPING * body.weight * body.leg_length * pendulum_time)

    def __call__(self, state: BodyState) -> Command:
        """Return the command. Only the state's time is used."""
        armature = _ARMATURE_PER_DAMPING_S * self.damping
        if state.time < self.limp_time:
            return Command(positions=self.positions, armature=armature)
        return Command(kd=self.damping, armature=armature)
