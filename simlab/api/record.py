"""The function behind `simlab record`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import whole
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
    """Simulate a scenario and save its truth and sensor streams.

    The noise is that of the seed's first run.

    Args:
        scenario: A built-in name, or a script.
        out: The recording file to write.
        body: A built-in robot or human, or its file. By default the scenario's own.
        truth: physics for a simulation, or ideal for kinematic playback.
        sensors: The sensor profile, by name or file. By default icub, and suit for a human.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        seed: The seed of all randomness.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to reuse stored truth, and to store new truth.
        gui: Show the simulation live in PyBullet's window.
        video: A GIF file to render the simulation to, with no screen.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.formats.recording import save_recording

    seed = whole("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario,
        body,
        truth,
        sensors,
        parameters,
        seed,
        realistic,
        engine,
        cache=cache,
        gui=gui,
        video=video,
    )
    recording = simulate_experiment(request, progress).sample_recording(0)
    if out is not None:
        save_recording(recording, out)
    return recording
