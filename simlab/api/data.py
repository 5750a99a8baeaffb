"""Making and converting data."""

from collections.abc import Mapping
from typing import Any

from simlab.api.arguments import whole
from simlab.bodies.loading import BodyLike
from simlab.formats.recording import save_recording
from simlab.records.recording import Recording
from simlab.sensors.catalogue import SensorsLike
from simlab.simulation.scenario import ScenarioLike
from simlab.studies.experiment import conduct
from simlab.studies.simulating import Request
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent


def record(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    gui: bool = False,
    video: PathLike | None = None,
    progress: Progress = silent,
) -> Recording:
    """Simulate a scenario with the noise of run 0 of `seed`, and write it to `out` if given."""
    request = Request.resolve(
        scenario, parameters, body, truth, sensors, whole("seed", seed, 0), gui=gui, video=video
    )
    recording = conduct(request, progress).recording(0)
    if out is not None:
        save_recording(recording, out)
    return recording
