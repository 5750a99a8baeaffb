"""What drives the joints. Each drive's `commands` sets the motors for one tick per iteration."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from simlab.bodies.body import Body
from simlab.control.balance import BALANCE_RATE_HZ, BalanceController, needs_feedback
from simlab.control.interface import TICK_RATE_HZ, BodyState, Controller
from simlab.control.setpoints import Setpoints, ask, torque_limits
from simlab.control.soft_ankles import SoftAnkles
from simlab.control.torque_control import CentreOfMassController
from simlab.motion.dynamics import SmoothPlan
from simlab.motion.moves import Plan
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import Scene
from simlab.simulation.tape import Tape, read_joints, read_state
from simlab.simulation.world import World, add_armature, couple_joints
from simlab.support.arrays import Array

SETTLING_TICKS = 500
Sight = Callable[[float], BodyState]  # what a controller is shown at a time, in place of the truth


class Servos:
    """Stiff position servos that follow the plan."""

    def __init__(self, world: World, body: Body, plan: Plan, gains: Array | float) -> None:
        self._world, self._smooth, self._gains = world, SmoothPlan(plan), gains
        self._limits = torque_limits(body).tolist()

    def commands(self, time: Array) -> Iterator[None]:
        # A servo aims from the start of a tick, with the mean velocity over the tick.
        before = self._smooth.joints(np.maximum(time - 1 / TICK_RATE_HZ, 0))
        velocities = (self._smooth.joints(time) - before) * TICK_RATE_HZ
        for targets in zip(before.tolist(), velocities.tolist(), strict=True):
            _aim(self._world, *targets, self._limits, self._gains)
            yield


class Controlled:
    """A controller's commands, each held until its next call."""

    def __init__(
        self,
        world: World,
        body: Body,
        controller: Controller,
        rate_hz: float,
        tape: Tape,
        sight: Sight | None,
        gains: Array | float,
    ) -> None:
        self._sight, self._gains = sight or partial(read_state, world), gains
        # An estimate is as new as the last tick, so its controller is called just after a sample's.
        self._lag = int(sight is not None)
        self._world, self._controller, self._tape = world, controller, tape
        self._rate_hz, self._limits = rate_hz, torque_limits(body)
        self._calls, self._armature = 0, np.zeros(len(body.joints))
        couple_joints(world, body)

    def commands(self, time: Array) -> Iterator[None]:
        world = self._world
        for tick, now in enumerate(time.tolist(), self._tape.filled):
            if max(tick - self._lag, 0) * self._rate_hz >= self._calls * TICK_RATE_HZ:
                state = self._sight(max(now - 1 / TICK_RATE_HZ, 0.0))
                self._obey(ask(self._controller, state, self._limits))
                self._calls += 1
            if not self._held.servoed.all():
                torques = self._gains * self._held.torques_at(*read_joints(world))
                pybullet.setJointMotorControlArray(
                    world.robot, world.joints, pybullet.TORQUE_CONTROL, forces=torques.tolist(),
                    physicsClientId=world.client,
                )  # fmt: skip
                self._tape.applied_torques[tick] = np.where(self._held.servoed, np.nan, torques)
            yield

    def _obey(self, new: Setpoints) -> None:
        self._held, limits = new, new.limits * new.servoed
        _aim(
            self._world,
            new.positions.tolist(),
            new.velocities.tolist(),
            limits.tolist(),
            self._gains,
        )
        if (new.armature != self._armature).any():
            add_armature(self._world, new.armature - self._armature)
            self._armature = new.armature


def controller_for(body: Body, scene: Scene) -> Controller | None:
    """The scene's own, the built-in one that tracks its plan, or None where servos do."""
    if scene.controller or not scene.plan:
        return scene.controller
    on_edges = scene.torque_control and body.rolling_soles.any()
    if scene.feedback or on_edges or needs_feedback(body, scene.plan):
        return BalanceController(body, scene.plan, scene.terrain)
    if scene.soft_ankles:
        return SoftAnkles(body, scene.plan)
    return CentreOfMassController(body, scene.plan) if scene.torque_control else None


def acts_on_state(body: Body, scene: Scene) -> bool:
    return not isinstance(controller_for(body, scene), SoftAnkles | None)


def drive_for(
    world: World, body: Body, scene: Scene, tape: Tape, sight: Sight | None, gains: Array | float
) -> Servos | Controlled:
    if controller := controller_for(body, scene):
        rate = (
            BALANCE_RATE_HZ if isinstance(controller, BalanceController) else scene.control_rate_hz
        )
        return Controlled(world, body, controller, rate, tape, sight, gains)
    assert scene.plan
    return Servos(world, body, scene.plan, gains)


def settle(world: World, body: Body, joints: Array) -> None:
    """Let the contacts take the weight before anything is recorded."""
    _aim(world, joints.tolist(), [0.0] * len(joints), torque_limits(body).tolist())
    for _ in range(SETTLING_TICKS):
        pybullet.stepSimulation(world.client)


def _aim(
    world: World,
    positions: list[float],
    velocities: list[float],
    limits: list[float],
    gains: Array | float = 1.0,
) -> None:
    pybullet.setJointMotorControlArray(
        world.robot, world.joints, pybullet.POSITION_CONTROL, positions, velocities, limits,
        positionGains=(0.1 * gains * np.ones(len(limits))).tolist(), physicsClientId=world.client,
    )  # fmt: skip
