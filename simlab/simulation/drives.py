"""What drives the joints. Each drive's `commands` sets the motors for one tick per iteration."""

from collections.abc import Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import CONTROL_RATE_HZ, Command, Controller
from simlab.errors import InputError, SimlabError
from simlab.motion.dynamics import SmoothPlan
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import TICK_RATE_HZ, Scene
from simlab.simulation.tape import Tape, read_state
from simlab.simulation.world import World
from simlab.support.arrays import Array, floats
from simlab.support.scripts import describe


class Servos:
    """Stiff position servos that follow the plan."""

    def __init__(self, world: World, body: Body, scene: Scene) -> None:
        self._world, self.smooth = world, SmoothPlan(scene.plan)
        # The URDF's limits, but at least weight × leg length, since many URDFs hold placeholders.
        self._limits = [max(joint.effort, body.weight * body.leg_length) for joint in body.joints]

    def aim(self, positions: list[float], velocities: list[float]) -> None:
        world = self._world
        pybullet.setJointMotorControlArray(
            world.robot, world.joints, pybullet.POSITION_CONTROL, positions, velocities, self._limits,
            physicsClientId=world.client,
        )  # fmt: skip

    def commands(self, time: Array) -> Iterator[None]:
        # A servo aims from the start of a tick, with the mean velocity over the tick.
        before = self.smooth.joints(np.maximum(time - 1 / TICK_RATE_HZ, 0))
        velocities = (self.smooth.joints(time) - before) * TICK_RATE_HZ
        for targets in zip(before.tolist(), velocities.tolist(), strict=True):
            self.aim(*targets)
            yield


class Controlled(Servos):
    """A controller's commands, each held until its next call."""

    def __init__(
        self, world: World, body: Body, scene: Scene, controller: Controller, tape: Tape
    ) -> None:
        super().__init__(world, body, scene)
        self._controller, self._tape = controller, tape
        self._torques: Array | None = None

    def commands(self, time: Array) -> Iterator[None]:
        world = self._world
        for tick, now in enumerate(time.tolist(), self._tape.filled):
            if tick % (TICK_RATE_HZ // CONTROL_RATE_HZ) == 0:
                self._obey(max(now - 1 / TICK_RATE_HZ, 0.0))
            if self._torques is not None:
                pybullet.setJointMotorControlArray(
                    world.robot, world.joints, pybullet.TORQUE_CONTROL, forces=self._torques.tolist(),
                    physicsClientId=world.client,
                )  # fmt: skip
                self._tape.applied_torques[tick] = self._torques
            yield

    def _obey(self, now: float) -> None:
        world, count = self._world, len(self._limits)
        try:
            command = self._controller(read_state(world, now))
        except SimlabError:
            raise
        except Exception as error:
            raise InputError(
                f"at t = {now:.3f} s the controller raised {describe(error)}"
            ) from error

        def per_joint(name: str) -> Array:
            values = getattr(command, name)
            values = np.zeros(count) if values is None else floats(values)
            if values.shape != (count,) or not np.isfinite(values).all():
                raise InputError(
                    f"at t = {now:.3f} s the controller's {name} are not {count} finite numbers."
                )
            return values

        if not isinstance(command, Command) or (command.positions is None) == (
            command.torques is None
        ):
            raise InputError(
                "a controller must return a simlab.Command with either positions or torques."
            )
        if command.torques is None:
            self._torques = None
            self.aim(per_joint("positions").tolist(), per_joint("velocities").tolist())
            return
        if self._torques is None:  # release the servos
            pybullet.setJointMotorControlArray(
                world.robot, world.joints, pybullet.VELOCITY_CONTROL, forces=[0.0] * count,
                physicsClientId=world.client,
            )  # fmt: skip
        self._torques = np.clip(per_joint("torques"), np.negative(self._limits), self._limits)
