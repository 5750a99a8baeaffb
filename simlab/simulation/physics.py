"""Physical truth: a free-floating body in PyBullet, moved by its joints and the ground alone."""

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import FallError
from simlab.lie import so3
from simlab.motion.dynamics import SmoothPlan
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import TICK_RATE_HZ, Scene
from simlab.simulation.tape import Tape
from simlab.simulation.world import World, open_world
from simlab.support.arrays import Array, transposed
from simlab.support.progress import Progress, silent

SETTLING_TICKS = 500
_BATCH = 250
_FALLEN_TILT = np.radians(35.0)
_FALLEN_DROP = 0.4  # leg lengths


def simulate(body: Body, scene: Scene, progress: Progress = silent) -> Truth:
    """Raises `FallError` if the body falls."""
    smooth = SmoothPlan(scene.plan)
    with open_world(body, scene) as world:
        engage_servos(world, body, scene.plan.joints[0])
        for _ in range(SETTLING_TICKS):
            pybullet.stepSimulation(world.client)
        tape = Tape(world, scene.ticks)
        for first in range(0, scene.ticks, _BATCH):
            time = np.arange(first, min(first + _BATCH, scene.ticks)) / TICK_RATE_HZ
            # A servo aims from the start of a tick, with the mean velocity over the tick.
            before = smooth.joints(np.maximum(time - 1 / TICK_RATE_HZ, 0))
            speeds = (smooth.joints(time) - before) * TICK_RATE_HZ
            _track(world, body, tape, before, speeds)
            tape.flush()
            _check_upright(body, time, tape.base(slice(first, tape.filled)), smooth)
            progress("Simulating", tape.filled, scene.ticks)
        return tape.truth(body, scene)


def torque_limits(body: Body) -> list[float]:
    """The URDF's, but at least weight × leg length, since many URDFs hold placeholders."""
    return [max(joint.effort, body.weight * body.leg_length) for joint in body.joints]


def engage_servos(world: World, body: Body, positions: Array) -> None:
    pybullet.setJointMotorControlArray(
        world.robot,
        world.joints,
        pybullet.POSITION_CONTROL,
        targetPositions=positions.tolist(),
        forces=torque_limits(body),
        physicsClientId=world.client,
    )


def _track(world: World, body: Body, tape: Tape, positions: Array, speeds: Array) -> None:
    limits = torque_limits(body)
    for position, speed in zip(positions.tolist(), speeds.tolist(), strict=True):
        pybullet.setJointMotorControlArray(
            world.robot, world.joints, pybullet.POSITION_CONTROL, position, speed, limits,
            physicsClientId=world.client,
        )  # fmt: skip
        pybullet.stepSimulation(world.client)
        tape.note()


def _check_upright(body: Body, time: Array, base: Motion, planned: SmoothPlan) -> None:
    tilt = np.linalg.norm(
        so3.log(base.rotation @ transposed(planned.rotation(time)))[:, :2], axis=1
    )
    drop = planned.position(time)[:, 2] - base.position[:, 2]
    upright = (tilt < _FALLEN_TILT) & (drop < _FALLEN_DROP * body.leg_length)
    if not upright.all():
        when = float(time[np.argmin(upright)])
        raise FallError(f"{body.name} fell at t = {when:.2f} s.", when)
