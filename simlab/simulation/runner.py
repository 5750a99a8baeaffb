"""Physical truth: a free-floating body, moved by its joints, the ground and pushes."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.errors import FallError
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.drives import Controlled, Servos, controller_for
from simlab.simulation.engine import Engine, open_engine
from simlab.simulation.fall_detection import fall_detector, what_was_seen
from simlab.simulation.model_warnings import notes_on_aids
from simlab.simulation.plant import Plant
from simlab.simulation.recorder import Tape
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.progress import Progress, no_progress

# Gives what a controller sees at a time, from a function that gives the truth since any earlier one.
Observer = Callable[[float, Callable[[float], Truth] | None], BodyState]
_SETTLING, _BATCH, _FRAME = 500, 500, 20  # in ticks
_AT_ONCE = 3.0  # s, within which a fall is most likely a mistake in the setup


def run_physics(
    body: Body,
    scene: Scene,
    progress: Progress = no_progress,
    gui: bool = False,
    observer: Observer | None = None,
    machine: Plant | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> Truth:
    """Raises `FallError` if the body falls; the error's `truth` is what happened until then.

    `body` is what plans and controllers know, and `machine` is what is simulated. `note` is told
    where an aid has changed the body much.
    """
    machine = machine or Plant(body)
    controller, start = (
        controller_for(body, scene, machine.heavy_feet),
        machine.first_pose(body, scene),
    )
    with ExitStack() as stack:
        if gui:
            from simlab.simulation.bullet.viewer import open_window

            show = stack.enter_context(open_window(machine.body, scene))
        engine = stack.enter_context(open_engine(machine, scene, start, controller is not None))
        tape, fall_time = Tape(engine, machine.body, scene), fall_detector(body, scene)

        def sight(now: float) -> BodyState:
            assert observer
            return observer(now, tape.truth if tape.ticks else None)

        if controller:
            drive: Controlled | Servos = Controlled(
                engine, controller, scene, machine.limits, sight if observer else None
            )
        elif scene.plan:
            drive = Servos(engine, scene.plan)
        engine.review(0.0, 0.0)
        if scene.plan:
            settle(engine, scene.plan.joints[0])
        for first in range(0, scene.ticks, _BATCH):
            ticks = range(first, min(first + _BATCH, scene.ticks))
            for targets in drive.commands(ticks):
                tape.step(targets if scene.controller else None)
                if gui and not tape.ticks % _FRAME:
                    state = engine.state(tape.ticks / TICK_RATE_HZ)
                    show(state.time, state.base, state.joint_positions)
            time, base = np.array(ticks) / TICK_RATE_HZ, Motion(*tape.since(first)[:4])
            when = fall_time(time, base)
            if observer and (when is not None or tape.ticks == scene.ticks):
                sight(time[-1])  # the last samples
            if when is not None:
                truth, seen = tape.truth(), ""
                if scene.controller and when < _AT_ONCE and isinstance(drive, Controlled):
                    seen = what_was_seen(body, truth, when, drive.asked.limits)
                error = FallError(f"{body.name} fell at t = {when:.2f} s.{seen}", when)
                error.truth = truth
                raise error
            engine.review(time[-1], np.abs(base.angular_velocity).max())
            progress("Simulating", tape.ticks, scene.ticks)
        truth = tape.truth()
        for text in notes_on_aids(machine, truth, engine.armature):
            note(text)
        return truth


def settle(engine: Engine, joints: Array) -> None:
    """Let the contacts take the weight before anything is recorded."""
    engine.aim(joints.tolist(), [0.0] * len(joints))
    for _ in range(_SETTLING):
        engine.step([0.0] * 3)
    engine.take()
