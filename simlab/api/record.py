"""The function behind `simlab record`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import check_output_files, require_integer
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.experiments.realism import RealismLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike


def record(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    gui: bool = False,
    video: PathLike | None = None,
    progress: Progress = no_progress,
) -> Recording:
    """Simulate a scenario, and save its ground truth and sensor streams as a recording.

    The sensor noise is that of the first Monte Carlo run of the seed.

    Args:
        scenario: The name of a built-in scenario, or a scenario script.
        out: The recording file to write.
        body: A built-in robot or human, or its file. The default is the scenario's own body.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile, by name or file. The default is icub for a robot and suit for a
            human.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        seed: The seed of all random numbers.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to read and write the cache of simulated ground truth.
        gui: Show the simulation live in PyBullet's window.
        video: A GIF file to which the simulation is rendered. This needs no display.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.experiments.unused_settings import warn_of_unused_simulation_settings
    from simlab.formats.recording import save_recording

    seed = require_integer("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario, body, truth, sensors, parameters, seed, realistic, engine,
        cache=cache, gui=gui, video=video,
    )  # fmt: skip
    check_output_files(out)
    experiment = simulate_experiment(request, progress)
    warn_of_unused_simulation_settings(request, experiment, sensors)
    recording = experiment.sample_recording(0)
    if out is not None:
        save_recording(recording, out)
    return recording
