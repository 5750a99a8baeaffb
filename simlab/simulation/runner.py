"""The physics loop, in which a floating body is moved by its joints, the ground and pushes."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.errors import FallError, ScenarioError
from simlab.records.truth import Truth
from simlab.simulation.divergence import describe_divergence, find_divergence
from simlab.simulation.drives import ControllerDrive, Servos, select_controller
from simlab.simulation.engine import Engine, open_engine
from simlab.simulation.fall_detection import FallDetector, describe_fall
from simlab.simulation.loads import attach_payloads, locate_payloads, schedule_loads
from simlab.simulation.model_warnings import model_modification_warnings
from simlab.simulation.plant import Plant
from simlab.simulation.playback import kinematic_playback
from simlab.simulation.recorder import Recorder
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.progress import Progress, no_progress

# `observer(time, truth_since)` returns the state that a controller sees. `truth_since(t)` returns the
# ground truth from time t until now, and is None before the first tick.
Observer = Callable[[float, Callable[[float], Truth] | None], BodyState]

_SETTLING_TICKS = 500
_BATCH_TICKS = 500  # between two checks for a fall
_WINDOW_TICKS = 20  # between two updates of the window
_EARLY_FALL_S = 3.0  # An earlier fall is most likely due to a mistake in the controller's setup.


def run_physics(
    body: Body,
    scene: Scene,
    progress: Progress = no_progress,
    gui: bool = False,
    observer: Observer | None = None,
    plant: Plant | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> Truth:
    """Simulate a scene with a physics engine, and return the ground truth at every tick.

    Args:
        body: The nominal model, which plans and controllers use.
        scene: The scene to simulate.
        progress: Receives the number of simulated ticks.
        gui: Whether to show the simulation in a window.
        observer: Provides the state that the controller sees, in place of the true state.
        plant: The simulated body. The default is the nominal model in PyBullet. The scene's payloads
            are added to it here.
        note: Receives a note for each large change that was made to the model.

    Raises:
        FallError: If the body falls, unless the scene continues after a fall, or if the
            simulation diverges. The error's `truth` holds the motion until then.
    """
    if scene.continue_after_fall:
        body.require_contact_shapes("a simulation that continues after a fall")
    plant = plant or Plant(body)
    payloads = locate_payloads(body, plant.body, scene.payloads)
    plant = plant._replace(body=attach_payloads(plant.body, payloads))
    loads = schedule_loads(body, plant.body, scene)
    controller = select_controller(body, scene, plant.inflate_foot_inertia)
    start = plant.first_pose(body, scene)
    # An engine adapts its contact model to pushes, because they may make the feet rock. If they do
    # not, it keeps the model for undisturbed feet, which creep less.
    is_undisturbed = controller is None and _feet_balance_pushes(body, scene)
    contact_scene = replace(scene, pushes=()) if is_undisturbed else scene
    with ExitStack() as stack:
        if gui:
            from simlab.simulation.bullet.viewer import open_window

            show = stack.enter_context(open_window(plant.body, scene))
        engine = stack.enter_context(
            open_engine(plant, contact_scene, start, controller is not None)
        )
        recorder = Recorder(engine, plant, scene, loads, payloads)
        fall_detector = FallDetector(body, scene)

        def observe(time: float) -> BodyState:
            assert observer
            return observer(time, recorder.truth if recorder.ticks else None)

        drive: ControllerDrive | Servos
        if controller:
            estimate_state = observe if observer else None
            drive = ControllerDrive(engine, controller, scene, plant.torque_limits, estimate_state)
        elif scene.plan:
            drive = Servos(engine, scene.plan)
        engine.update_contact_settings(time=0.0, peak_angular_speed=0.0)
        if scene.plan:
            settle(engine, scene.plan.joints[0])

        for first in range(0, scene.ticks, _BATCH_TICKS):
            ticks = range(first, min(first + _BATCH_TICKS, scene.ticks))
            for joint_targets in drive.commands(ticks):
                recorder.step(joint_targets if scene.controller else None)
                if engine.has_overflowed:
                    # The last tick's values may be infinite, and NumPy would warn of each use of them.
                    stack.enter_context(np.errstate(all="ignore"))
                    break
                if gui and recorder.ticks % _WINDOW_TICKS == 0:
                    state = engine.read_state(recorder.ticks / TICK_RATE_HZ)
                    show(state.time, state.base, state.joint_positions)
            time = np.arange(first, recorder.ticks) / TICK_RATE_HZ
            base = recorder.log_since(first).base
            fall_time = None if scene.continue_after_fall else fall_detector.find_fall(time, base)
            divergence_time = find_divergence(time, base, engine.has_overflowed, fall_time)
            has_failed = fall_time is not None or divergence_time is not None
            if observer and (has_failed or recorder.ticks == scene.ticks):
                observe(time[-1])  # Deliver the last samples to the observer.
            if divergence_time is not None:
                error = FallError(describe_divergence(body, divergence_time), divergence_time)
                error.truth = recorder.complete_truth()
                raise error
            if fall_time is not None:
                raise _fall_error(body, scene, drive, recorder.complete_truth(), fall_time)
            engine.update_contact_settings(time[-1], np.abs(base.angular_velocity).max())
            progress("Simulating", recorder.ticks, scene.ticks)

        truth = recorder.complete_truth()
        for text in model_modification_warnings(plant, truth, engine.added_link_inertia):
            note(text)
        return truth


def _feet_balance_pushes(body: Body, scene: Scene) -> bool:
    """Return whether the scene has pushes, and the body can follow its plan in spite of them."""
    if not scene.pushes or scene.needs_physics:
        return False
    try:
        kinematic_playback(body, scene)
    except ScenarioError:
        return False
    return True


def settle(engine: Engine, joints: Array) -> None:
    """Hold the given joint positions until the contacts carry the weight, and discard the log."""
    engine.set_position_targets(joints.tolist(), [0.0] * len(joints))
    for _ in range(_SETTLING_TICKS):
        engine.step(loads=())
    engine.drain_log()


def _fall_error(
    body: Body, scene: Scene, drive: ControllerDrive | Servos, truth: Truth, time: float
) -> FallError:
    """Return the error for a fall at `time`, which carries the ground truth up to then.

    If a user's controller fell early, the message also says how, to help find a mistake in its setup.
    """
    message = f"{body.name} fell at t = {time:.2f} s."
    if scene.controller and time < _EARLY_FALL_S and isinstance(drive, ControllerDrive):
        message += " " + describe_fall(body, scene, truth, time, drive.setpoints.limits)
    error = FallError(message, time)
    error.truth = truth
    return error
