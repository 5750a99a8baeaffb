"""The function behind `simlab view`."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    check_output_files,
    make_executor,
    reject_simulation_options,
    require_integer,
    warn_of_log_options,
)
from simlab.errors import InputError
from simlab.support.extras import import_extra
from simlab.support.messages import collect_warnings, collected_warnings, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.experiments.result import Result
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike


@collect_warnings()
@ending_children()
def view(
    source: ScenarioLike | Recording,
    estimators: EstimatorsLike | None = None,
    *,
    out: PathLike | None = None,
    at: float | None = None,
    body: BodyLike | None = None,
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tune: bool = False,
    in_loop: bool = False,
    seed: int = 0,
    first_run: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    map: PathLike | None = None,
    calibration: PathLike | None = None,
    suit_from_truth: bool = False,
    align: str | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Show one run in the Rerun viewer: the body, the estimates, their errors and the sensors.

    It needs simlab's extra `viewer`. Without an output file, it returns when the window is closed.

    Args:
        source: A scenario, a recording, or a log.
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        out: An .rrd file to write instead of opening a window. This needs no display.
        at: The time to mark, around which the playback loops (s). The default is the run's worst
            moment.
        body: A built-in robot or human, or its file.
        tuning: The estimators' tuning, by name or file. The default is matched for simulated data
            and hardware for a log.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile of a scenario, by name or file.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tune: Fit each estimator's noise and contact keys on other seeds of the scenario first.
        in_loop: Close the control loop through the estimator, of which there must be only one.
        seed: The seed of all random numbers.
        first_run: The index of the Monte Carlo run to show.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to read and write the cache of simulated ground truth.
        map: The log map, a TOML file that describes the columns or topics of the log.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        suit_from_truth: Derive the readings of an inertial suit from a log's ground truth and
            encoders.
        align: How the estimate is aligned with the ground truth: none, first, yaw or se3. The
            default is none, or yaw for partial ground truth.
        progress: A callback that receives the name of the current step, the work done and the total
            work.

    Returns:
        The scores of the run that is shown.
    """
    import_extra("rerun", "viewer")
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.request import SimulationRequest, select_estimators_and_sensors
    from simlab.experiments.sources import is_scenario, source_display_name
    from simlab.simulation.scenario import Scenario
    from simlab.studies.inspection import Event, inspect_recording, inspect_scenario
    from simlab.studies.replay import load_recording_and_estimators
    from simlab.viewer.rerun_file import write_rerun_file

    if out is not None and Path(out).suffix.lower() != ".rrd":
        raise InputError(f"{out}: the viewer's file needs a name that ends in .rrd.")
    check_output_files(out)
    if is_scenario(source):
        seed = require_integer("seed", seed, 0)
        first_run = require_integer("first_run", first_run, 0, RUN_LIMIT)
        warn_of_log_options(map, calibration)
        if suit_from_truth:
            warn_of_no_effect("--suit-from-truth", "a scenario simulates its suit")
        request = SimulationRequest.from_arguments(
            source, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
        )
        request, specs = select_estimators_and_sensors(request, estimators, sensors is None)
        comparison = Comparison.from_arguments(specs, tuning, request.sensors, contact=contact)
        run = inspect_scenario(
            request, replace(comparison, align=align), first_run, make_executor(None, None), progress,
            in_loop=in_loop, tune=tune, tuning=tuning,
        )  # fmt: skip
    else:
        assert not isinstance(source, Scenario)
        reject_simulation_options(parameters, sensors, realistic, engine, truth)
        if tune or in_loop or seed or first_run:
            raise InputError("tune, in_loop, seed and first_run apply to a scenario, not to a log.")
        progress("Reading")
        recording, specs = load_recording_and_estimators(
            source, estimators, map, body, calibration, suit_from_truth
        )
        comparison = Comparison.from_arguments(specs, tuning, recording.sensors, contact=contact)
        name = source_display_name(source)
        run = inspect_recording(recording, replace(comparison, align=align), name, progress)

    start, end = run.recording.measurements.time_span
    if at is not None and not math.floor(start) <= at <= math.ceil(end):
        raise InputError(
            f"--at {at:g} is outside the run, which lasts from {start:.2f} to {end:.2f} s."
        )
    marked = (
        run.worst_moment() if at is None else Event(at, "INFO", "Marked moment, as given by --at.")
    )
    run.result.settings["warnings"] = collected_warnings()
    progress("Writing")
    if out is not None:
        write_rerun_file(Path(out), run, marked)
        return run.result
    with TemporaryDirectory(prefix="simlab-view-") as folder:
        file = Path(folder, "run.rrd")
        write_rerun_file(file, run, marked)
        progress("Close the viewer's window to continue")
        _open_viewer(file)
    return run.result


def _open_viewer(file: Path) -> None:
    """Show a file, and wait until the window is closed."""
    # The viewer also accepts live data. These options keep that local, and separate from any other.
    command = [sys.executable, "-m", "rerun", "--bind", "127.0.0.1", "--port", "auto", str(file)]
    finished = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if finished.returncode:
        last_line = (finished.stderr.strip().splitlines() or ["no message"])[-1]
        reason = last_line.rpartition(": ")[2].rstrip(".")
        raise InputError(
            f"the Rerun viewer failed ({reason}). Without a display, write a file with --out FILE.rrd, "
            "and open it elsewhere with `rerun FILE.rrd`."
        )
