"""The function behind `simlab compare`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import finish_study, make_output_folder
from simlab.api.command_line import format_command_line
from simlab.api.run import run
from simlab.errors import InputError, ScenarioError
from simlab.support.messages import collect_warnings, format_count
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, labelled_progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.result_table import ResultTable


@collect_warnings()
@ending_children()
def compare(
    scenarios: ScenarioLike | Sequence[ScenarioLike],
    estimators: EstimatorsLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    tune: bool = False,
    contact: DetectorLike | None = None,
    runs: int = 20,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> ResultTable:
    """Run estimators in several scenarios, and make one table with confidence intervals.

    The report has that table as CSV and as LaTeX, the errors of every run, and a figure.

    Args:
        scenarios: The names of built-in scenarios, or scenario scripts.
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        body: A built-in robot or human, or its file. The default is each scenario's own body.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile, by name or file. The default is icub for a robot and suit for a
            human.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. The default is matched.
        tune: Before scoring each scenario, fit each estimator's noise and contact keys on other seeds.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        runs: The number of Monte Carlo runs in each scenario.
        seed: The seed of all random numbers.
        parameters: Values for parameters that all of the scenarios have, by name.
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the report, the figure and the tables.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.harness.registry import load_estimators
    from simlab.simulation.scenario import load_scenario
    from simlab.studies.result_table import ResultTable

    given: list[Any] = [scenarios]
    if isinstance(scenarios, Sequence) and not isinstance(scenarios, str):
        given = list(scenarios)
    scripts = [load_scenario(scenario) for scenario in given]
    if not scripts or len({script.name for script in scripts}) < len(scripts):
        raise InputError("give one or more scenarios, each with a different name.")
    for script in scripts:  # This is called only to find a wrong parameter before any simulation.
        script.parameters(parameters or {})
    specs = load_estimators(estimators) if estimators else []
    folder = make_output_folder(out, figure_format)

    options: dict[str, Any] = {
        "body": body, "truth": truth, "sensors": sensors, "realistic": realistic, "engine": engine,
        "tuning": tuning, "tune": tune, "contact": contact, "runs": runs, "seed": seed,
    }  # fmt: skip
    results = {}
    for number, (scenario, script) in enumerate(zip(given, scripts, strict=True), start=1):
        label = f"Scenario {number} of {len(scripts)}: {script.name}"
        try:
            results[script.name] = run(
                scenario, estimators, **options, parameters=parameters, cache=cache, jobs=jobs,
                scheduler=scheduler, progress=labelled_progress(label, progress),
            )  # fmt: skip
        except ScenarioError as error:
            raise ScenarioError(f"{script.name}: {error}") from error
    title = (
        f"Comparison in {format_count(len(results), 'scenario')}, {format_count(runs, 'run')} each"
    )
    table = ResultTable(results, title)
    table.settings["command"] = format_command_line(
        ["compare", *given], specs, parameters, **options
    )
    table.settings["versions"] = next(iter(results.values())).settings["versions"]
    return finish_study(table, folder, figure_format, progress)
