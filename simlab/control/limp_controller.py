"""A controller that lets a robot go limp for a while, as a real robot's damping mode does."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.control.interface import BodyState, Command
from simlab.control.policy import PolicyController


@dataclass(frozen=True)
class LimpController:
    """A policy whose joints have no stiffness during an interval, and keep only their damping.

    The policy is still evaluated during the interval, so its history of observations is up to date
    when it takes over again. Joints that the policy does not drive remain stiff servos.

    Args:
        policy: The controller that drives the robot before and after the interval.
        start: The time at which the robot goes limp (s).
        end: The time at which the policy takes over again (s).
    """

    policy: PolicyController
    start: float
    end: float

    def __call__(self, state: BodyState) -> Command:
        """Return the policy's command, without its stiffness if the robot is limp."""
        command = self.policy(state)
        if not self.start <= state.time < self.end:
            return command
        is_servo = np.isinf(np.asarray(command.kp))
        return replace(command, kp=np.where(is_servo, np.inf, 0.0))
