"""What drives the joints. Each drive's `commands` sets the motors for one tick per iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.control.balance import BALANCE_RATE_HZ, BalanceController, needs_feedback
from simlab.control.interface import TICK_RATE_HZ, BodyState, Controller
from simlab.control.setpoints import ask
from simlab.control.soft_ankles import SoftAnkles
from simlab.control.torque_control import CentreOfMassController
from simlab.motion.dynamics import SmoothPlan
from simlab.motion.trajectory import Plan
from simlab.simulation.engine import Engine
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

Sight = Callable[[float], BodyState]  # what a controller is shown at a time, in place of the truth


class Servos:
    """Stiff position servos that follow the plan."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self._engine, self._smooth = engine, SmoothPlan(plan)

    def commands(self, ticks: range) -> Iterator[None]:
        # A servo aims from the start of a tick, with the mean velocity over the tick.
        time = np.array(ticks) / TICK_RATE_HZ
        before = self._smooth.joints(np.maximum(time - 1 / TICK_RATE_HZ, 0))
        velocities = (self._smooth.joints(time) - before) * TICK_RATE_HZ
        for targets in zip(before.tolist(), velocities.tolist(), strict=True):
            self._engine.aim(*targets)
            yield


class Controlled:
    """A controller's commands, each held until its next call."""

    def __init__(
        self,
        engine: Engine,
        controller: Controller,
        scene: Scene,
        limits: Array,
        sight: Sight | None,
    ) -> None:
        self._engine, self._controller, self._limits = engine, controller, limits
        built_in = isinstance(controller, BalanceController)
        self._rate_hz = BALANCE_RATE_HZ if built_in else scene.control_rate_hz
        # An estimate is as new as the last tick, so its controller is called just after a sample's.
        self._sight, self._lag, self._calls = sight or engine.state, int(sight is not None), 0

    def commands(self, ticks: range) -> Iterator[Array]:
        """Gives the joints' targets."""
        for tick in ticks:
            if max(tick - self._lag, 0) * self._rate_hz >= self._calls * TICK_RATE_HZ:
                state = self._sight(max(tick / TICK_RATE_HZ - 1 / TICK_RATE_HZ, 0.0))
                self.asked = ask(self._controller, state, self._limits)
                self._engine.obey(self.asked)
                self._calls += 1
            yield self.asked.positions


def uses_balance_feedback(body: Body, scene: Scene) -> bool:
    """Whether the balance feedback tracks its plan."""
    if scene.controller or not scene.plan:
        return False
    on_edges = scene.torque_control and body.rolling_soles.any()
    return bool(scene.feedback or on_edges or needs_feedback(body, scene.plan))


def controller_for(body: Body, scene: Scene, heavy_feet: bool = True) -> Controller | None:
    """The scene's own, the built-in one that tracks its plan, or None where servos do."""
    if scene.controller or not scene.plan:
        return scene.controller
    if uses_balance_feedback(body, scene):
        return BalanceController(body, scene.plan, scene.terrain, heavy_feet)
    if scene.soft_ankles:
        return SoftAnkles(body, scene.plan)
    return CentreOfMassController(body, scene.plan) if scene.torque_control else None


def has_state_feedback(body: Body, scene: Scene) -> bool:
    return not isinstance(controller_for(body, scene), SoftAnkles | None)
