"""Physical truth: a free-floating body in PyBullet, moved by its joints, the ground and pushes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.errors import FallError
from simlab.records.truth import Truth
from simlab.simulation.bullet import pybullet
from simlab.simulation.drives import drive_for, settle
from simlab.simulation.falling import fall_detector
from simlab.simulation.grip import Grip
from simlab.simulation.machine import Machine
from simlab.simulation.scene import Scene
from simlab.simulation.tape import Tape
from simlab.simulation.viewing import Window
from simlab.simulation.world import open_world
from simlab.support.arrays import Array
from simlab.support.progress import Progress, silent

# Gives what a controller sees at a time, from a function that gives the truth since any earlier one.
Observer = Callable[[float, Callable[[float], Truth] | None], BodyState]
_BATCH = 500
_LIVE_BATCH = 20


def simulate(
    body: Body,
    scene: Scene,
    progress: Progress = silent,
    gui: bool = False,
    observer: Observer | None = None,
    machine: Machine | None = None,
) -> Truth:
    """Raises `FallError` if the body falls; the error's `truth` is what happened until then.

    `body` is what plans and controllers know, and `machine` is what is simulated if that differs.
    """
    machine = machine or Machine(body)
    real, start = machine.body, machine.first_pose(body, scene)
    pushes, batch = _push_forces(scene), _LIVE_BATCH if gui else _BATCH
    with open_world(real, scene, "window" if gui else None, start) as world:
        tape = Tape(world, pushes)

        def sight(now: float) -> BodyState:
            assert observer
            tape.flush()
            return observer(now, partial(tape.truth, real, scene) if tape.filled else None)

        drive = drive_for(world, body, scene, tape, sight if observer else None, machine.gains)
        window = Window(world, body) if gui else None
        fall_time, grip = fall_detector(body, scene), Grip(world, body, scene)
        grip.update(0.0)
        if scene.plan:
            settle(world, body, scene.plan.joints[0])
        for first in range(0, scene.ticks, batch):
            time = np.arange(first, min(first + batch, scene.ticks)) / TICK_RATE_HZ
            for _, push in zip(
                drive.commands(time), pushes[first : first + batch].tolist(), strict=True
            ):
                if any(push):
                    at = pybullet.getBasePositionAndOrientation(world.robot, world.client)[0]
                    pybullet.applyExternalForce(
                        world.robot, -1, push, at, pybullet.WORLD_FRAME, world.client
                    )
                pybullet.stepSimulation(world.client)
                tape.note()
            tape.flush()
            base = tape.base(slice(first, tape.filled))
            when = fall_time(time, base)
            if observer and (when is not None or tape.filled == scene.ticks):
                sight(time[-1])  # the last samples
            if when is not None:
                error = FallError(f"{body.name} fell at t = {when:.2f} s.", when)
                error.truth = tape.truth(real, scene)
                raise error
            grip.update(time[-1], np.abs(base.angular_velocity).max())
            if window:
                window.follow(time[-1], base.position[-1])
            progress("Simulating", tape.filled, scene.ticks)
        return tape.truth(real, scene)


def _push_forces(scene: Scene) -> Array:
    forces = np.zeros((scene.ticks, 3))
    for push in scene.pushes:
        first, last = (
            max(round(t * TICK_RATE_HZ), 0) + 1 for t in (push.start, push.start + push.duration)
        )
        forces[first:last] += push.force
    return forces
