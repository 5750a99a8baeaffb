"""Drives, which command the joints from a plan or from a controller.

A tick is one physics step. A drive's `commands` is a generator that sets the motors for one tick per
iteration, after which the caller simulates that tick.
"""

from collections.abc import Callable, Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.control.balance_controller import BALANCE_RATE_HZ, BalanceController, needs_feedback
from simlab.control.com_controller import CentreOfMassController
from simlab.control.interface import TICK_RATE_HZ, BodyState, Controller
from simlab.control.passive_fall_controller import PassiveFallController
from simlab.control.setpoints import query_controller
from simlab.control.soft_ankle_controller import SoftAnkleController
from simlab.motion.dynamics import PlanSpline
from simlab.motion.trajectory import Plan
from simlab.simulation.engine import Engine
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array


class Servos:
    """A drive that tracks a plan's joint positions with stiff servos."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self._engine = engine
        self._joints = PlanSpline(plan).joints

    def commands(self, ticks: range) -> Iterator[None]:
        """Set the servos' targets for each tick in turn, and yield so that it can be simulated.

        The targets are the planned position at the tick's start, and the mean planned velocity over
        the tick. Tick k ends at the time k / `TICK_RATE_HZ`.
        """
        time = np.array(ticks) / TICK_RATE_HZ
        positions = self._joints(np.maximum(time - 1 / TICK_RATE_HZ, 0))
        velocities = (self._joints(time) - positions) * TICK_RATE_HZ
        for targets in zip(positions.tolist(), velocities.tolist(), strict=True):
            self._engine.set_position_targets(*targets)
            yield


class ControllerDrive:
    """A drive that calls a controller at its rate, and holds each command until the next call.

    Args:
        engine: The engine to command.
        controller: The controller.
        scene: The scene, which gives the rate of any controller but the balance controller.
        torque_limits: The limits (N·m) for a command that gives none.
        estimate_state: Returns the state that the controller sees at a time. By default the
            controller sees the true state.
    """

    def __init__(
        self,
        engine: Engine,
        controller: Controller,
        scene: Scene,
        torque_limits: Array,
        estimate_state: Callable[[float], BodyState] | None,
    ) -> None:
        self._engine = engine
        self._controller = controller
        self._torque_limits = torque_limits
        is_balance_controller = isinstance(controller, BalanceController)
        self._rate_hz = BALANCE_RATE_HZ if is_balance_controller else scene.control_rate_hz
        self._read_state = estimate_state or engine.read_state
        # An estimate includes only finished ticks, so its controller runs one tick after a sample.
        self._delay_ticks = 1 if estimate_state else 0
        self._calls = 0

    def commands(self, ticks: range) -> Iterator[Array]:
        """Command each tick, and yield its joint position targets."""
        for tick in ticks:
            # Call number n is due at the time n / rate. The comparison is multiplied out, so the
            # rate need not divide the tick rate.
            if max(tick - self._delay_ticks, 0) * self._rate_hz >= self._calls * TICK_RATE_HZ:
                # Tick k ends at the time k / `TICK_RATE_HZ`, so the current state is one tick
                # older.
                state = self._read_state(max(tick / TICK_RATE_HZ - 1 / TICK_RATE_HZ, 0.0))
                self.setpoints = query_controller(self._controller, state, self._torque_limits)
                self._engine.set_pd_command(self.setpoints)
                self._calls += 1
            yield self.setpoints.positions


def uses_balance_feedback(body: Body, scene: Scene) -> bool:
    """Return whether the `BalanceController` tracks the scene's plan.

    It does if the scene asks for feedback, or if the body cannot take the plan's steps without it.
    It also provides torque control for legs without an ankle roll joint (`rolling_soles`).
    """
    if scene.controller or not scene.plan:
        return False
    torque_control_on_edges = scene.torque_control and body.rolling_soles.any()
    return bool(scene.feedback or torque_control_on_edges or needs_feedback(body, scene.plan))


def select_controller(
    body: Body, scene: Scene, inflate_foot_inertia: bool = True
) -> Controller | None:
    """Return the scene's controller, a built-in one for its plan, or None if servos track it."""
    if scene.controller or not scene.plan:
        return scene.controller
    if uses_balance_feedback(body, scene):
        return BalanceController(body, scene.plan, scene.terrain, inflate_foot_inertia)
    if scene.soft_ankles:
        return SoftAnkleController(body, scene.plan)
    if scene.torque_control:
        return CentreOfMassController(body, scene.plan)
    return None


def has_state_feedback(body: Body, scene: Scene) -> bool:
    """Return whether the scene is driven by a controller that reacts to the body's state."""
    # The commands of these controllers, and of the servos (None), depend on the time alone.
    open_loop = SoftAnkleController | PassiveFallController | None
    return not isinstance(select_controller(body, scene), open_loop)
