"""Physical truth: a free-floating body in PyBullet, moved by its joints, the ground and pushes."""

import numpy as np

from simlab.bodies.body import Body
from simlab.control.torque_control import CentreOfMassController
from simlab.errors import FallError
from simlab.motion.dynamics import SmoothPlan
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.bullet import pybullet
from simlab.simulation.drives import Controlled, Servos
from simlab.simulation.scene import TICK_RATE_HZ, Scene
from simlab.simulation.tape import Tape
from simlab.simulation.viewing import Window
from simlab.simulation.world import World, open_world
from simlab.support.arrays import Array, transposed
from simlab.support.notices import warn
from simlab.support.progress import Progress, silent

SETTLING_TICKS = 500
_BATCH = 500
_LIVE_BATCH = 20
_FALLEN_TILT = np.radians(35.0)
_FALLEN_DROP = 0.4  # leg lengths


def simulate(body: Body, scene: Scene, progress: Progress = silent, gui: bool = False) -> Truth:
    """Raises `FallError` if the body falls; the error's `truth` is what happened until then."""
    pushes, batch = _push_forces(scene), _LIVE_BATCH if gui else _BATCH
    with open_world(body, scene, "window" if gui else None) as world:
        tape = Tape(world, pushes)
        drive, window = _drive(world, body, scene, tape), Window(world, body) if gui else None
        settle(world, drive, scene)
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
            if (when := _fall_time(body, time, base, drive.smooth)) is not None:
                error = FallError(f"{body.name} fell at t = {when:.2f} s.", when)
                error.truth = tape.truth(body, scene)
                raise error
            if window:
                window.follow(time[-1], base.position[-1])
            progress("Simulating", tape.filled, scene.ticks)
        return tape.truth(body, scene)


def settle(world: World, servos: Servos, scene: Scene) -> None:
    """Let the contacts take the weight before anything is recorded."""
    servos.aim(scene.plan.joints[0].tolist(), [0.0] * len(world.joints))
    for _ in range(SETTLING_TICKS):
        pybullet.stepSimulation(world.client)


def _drive(world: World, body: Body, scene: Scene, tape: Tape) -> Servos:
    if scene.controller or scene.torque_control:
        if coupled := [joint.name for joint in body.joints if joint.mimics]:
            warn(f"{body.name}: its controller must keep {', '.join(coupled)} coupled itself.")
        controller = scene.controller or CentreOfMassController(body, scene.plan)
        return Controlled(world, body, scene, controller, tape)
    return Servos(world, body, scene)


def _push_forces(scene: Scene) -> Array:
    forces = np.zeros((scene.ticks, 3))
    for push in scene.pushes:
        first, last = (
            max(round(t * TICK_RATE_HZ), 0) + 1 for t in (push.start, push.start + push.duration)
        )
        forces[first:last] += push.force
    return forces


def _fall_time(body: Body, time: Array, base: Motion, planned: SmoothPlan) -> float | None:
    up = (base.rotation @ transposed(planned.rotation(time)))[:, 2, 2]
    drop = planned.position(time)[:, 2] - base.position[:, 2]
    upright = (up > np.cos(_FALLEN_TILT)) & (drop < _FALLEN_DROP * body.leg_length)
    return None if upright.all() else float(time[np.argmin(upright)])
