"""The function behind `simlab suite`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    finish_study,
    make_executor,
    make_output_folder,
    require_integer,
)
from simlab.api.command_line import add_view_command, format_command_line
from simlab.errors import InputError
from simlab.support.messages import collect_warnings, format_count, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, labelled_progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.body import Body
    from simlab.bodies.loader import BodyLike
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.evaluation.scores import Score
    from simlab.experiments.realism import RealismLike, RealismPreset
    from simlab.experiments.request import SimulationRequest
    from simlab.harness.registry import EstimatorsLike, EstimatorSpec
    from simlab.records.sensor_spec import SensorSpec
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.suite.stages import Stage


@collect_warnings()
@ending_children()
def suite(
    estimators: EstimatorsLike | None = None,
    *,
    body: BodyLike | None = None,
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    tune: bool = False,
    stages: Sequence[str] | None = None,
    runs: int = 50,
    seed: int = 0,
    baseline: PathLike | None = None,
    strict: bool = False,
    agile: bool = False,
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> SuiteResult:
    """Run estimators through the benchmark suite, from kinematic playback to jumps and falls.

    The first stage that fails shows whether the cause is a bug or a modelling gap. The default
    estimator runs beside the given ones for comparison.

    Args:
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        body: A built-in robot or human, or its file. The default is icub, or adult if an estimator
            needs a suit.
        sensors: The sensor profile, by name or file. Stages that define their own sensors are then
            skipped.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. The default is matched.
        tune: Before scoring, fit each estimator's noise and contact keys on other seeds.
        stages: The names of the stages to run. By default, all stages are run, except that those
            with loads are only for estimators of the centre of mass or of external forces, and
            those that test odometry are only for estimators that need it.
        runs: The number of Monte Carlo runs in each stage.
        seed: The seed of the sensor noise. It does not change the motions.
        baseline: The results.json of an earlier suite. Only results that are worse than in it then
            fail.
        strict: Also count the stages that model real hardware. Without this, they are only
            displayed.
        agile: Also count the stages with agile motion, which are jumping and falling. Without this,
            they are only displayed.
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the report and the tables.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.bodies.loader import load_body
    from simlab.estimators.builtin_tunings import load_tuning
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.realism import load_realism, load_sensors_in_world
    from simlab.experiments.unused_settings import warn_of_unused_estimator_settings
    from simlab.harness.registry import load_estimators
    from simlab.records.quantities import BASE_STATE
    from simlab.sensors.profile_loader import default_profile
    from simlab.simulation.engine import check_engine
    from simlab.studies.monte_carlo import describe_tuning, describe_world
    from simlab.studies.suite import runner
    from simlab.studies.suite.baseline import find_regressions, read_baseline
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.suite.stages import select_stages
    from simlab.studies.suite.world import describe_world_content
    from simlab.support.versions import package_versions

    runs = require_integer("runs", runs, 1, RUN_LIMIT)
    seed = require_integer("seed", seed, 0)
    requested = load_estimators(estimators) if estimators else []
    needs_suit = any("suit" in spec.needs for spec in requested)
    model = load_body(body or ("adult" if needs_suit else "icub"))
    if not sensors:  # A robot's default profile has no suit, so one is selected if it is needed.
        sensors = "suit" if needs_suit and model.kind == "robot" else None
    realism = load_realism(realistic)
    profile = load_sensors_in_world(sensors or default_profile(model.kind), realism)
    provides = {name for spec in requested for name in spec.provides} or set(BASE_STATE)
    stage_names = [stages] if isinstance(stages, str) else stages or ()
    needs_odometry = any("odometry" in spec.needs for spec in requested)
    selected = select_stages(model.kind, stage_names, provides, needs_odometry)
    if not requested:
        needs_odometry = any(stage.tests_odometry for stage in selected)
    (default,) = load_estimators(_default_estimator_name(provides, profile.streams, needs_odometry))
    # The default estimator always runs for comparison. It is judged only if it was requested, or if
    # no estimator was.
    judged = [spec.name for spec in requested or [default]]
    specs = requested if requested and default.name in judged else [*requested, default]
    common_tuning = load_tuning(tuning, profile)
    check_engine(engine)
    # This loads each estimator's own tuning, so that an invalid one fails before any simulation.
    comparison = Comparison.from_arguments(specs, common_tuning, profile)
    warn_of_unused_estimator_settings(comparison, tuning, None)

    settings: dict[str, Any] = {
        "body": model.name,
        "sensors": profile.name if sensors else None,
        "runs": runs,
        "seed": seed,
        "realistic": realism.name if realism else None,
        "engine": engine,
        "world": describe_world_content(model, profile if sensors else None, realism),
        "strict": strict,
        "agile": agile,
        "tune": tune,
        "versions": package_versions(engine),
    }
    settings["command"] = format_command_line(
        ["suite"], requested, body=body, sensors=sensors, realistic=realistic, engine=engine,
        tuning=tuning, tune=tune, stage=[stage.name for stage in selected] if stages else None,
        runs=runs, seed=seed, baseline=baseline, strict=strict, agile=agile,
    )  # fmt: skip
    previous = read_baseline(Path(baseline), settings) if baseline else None
    name_pairs = previous.match_estimator_names(judged, Path(baseline or "")) if previous else {}
    executor = make_executor(jobs, scheduler)
    folder = make_output_folder(out, figure_format)
    options = _StageOptions(
        body, model, sensors, realistic, engine, tuning, tune, runs, seed, cache
    )
    options.warn_of_unused_settings(selected, profile, realism)

    with compile_in_background(specs, common_tuning, executor, progress):
        build_request = partial(options.build_request, requested or specs)
        experiments = runner.simulate_stages(selected, build_request, progress)
    stage_results = []
    for number, stage in enumerate(selected, start=1):
        experiment = experiments.pop(stage.name)
        if not isinstance(experiment, str):  # A text is the reason why the stage is skipped.
            stage_engine = options.simulation_options(stage).get("engine", engine)
            settings["versions"] = settings["versions"] | package_versions(stage_engine)
        _, first_run = stage.draws(seed, runs)
        evaluate = partial(
            runner.evaluate_stage, stage, experiment, tuning=tuning, tune=tune,
            runs=range(first_run, first_run + runs), executor=executor,
            progress=labelled_progress(f"Stage {number} of {len(selected)}: {stage.name}", progress),
        )  # fmt: skip
        if stage.counts_with(settings):
            outcomes = evaluate(specs)
        else:
            outcomes = runner.evaluate_or_skip(stage, evaluate, specs)
        for outcome, spec in zip(outcomes, specs, strict=True):
            if not outcome.skipped:
                outcome = replace(outcome, command=options.format_command(stage, spec))
            if outcome.score:
                outcome = replace(
                    outcome, score=options.add_view_command(outcome.score, stage, spec)
                )
            stage_results.append(outcome)
    runner.check_each_estimator_ran(stage_results, judged)

    setup = describe_world(settings) + describe_tuning(common_tuning.name, tune)
    title = f"Suite: {model.name}, {setup}, {format_count(runs, 'run')}"
    result = SuiteResult(title, stage_results, judged, settings)
    if previous:
        result = replace(result, regressions=find_regressions(result, previous, name_pairs))
    return finish_study(result, folder, figure_format, progress)


def _default_estimator_name(
    provides: Collection[str], streams: Collection[str], needs_odometry: bool
) -> str:
    """Return the built-in estimator that is compared with estimators of the given quantities."""
    from simlab.records.quantities import BIASES, CENTROIDAL_QUANTITIES

    if "imu" not in streams:
        return "wearable-kio"
    if needs_odometry:
        return "invariant-kio-odometry"
    states = set(provides) - set(BIASES)
    if "position" not in states and not states.isdisjoint(CENTROIDAL_QUANTITIES):
        return "centroidal-kf"
    return "tilt-kf" if states == {"tilt"} else "invariant-kio"


@dataclass(frozen=True)
class _StageOptions:
    """The options of `suite` that determine how each stage is simulated, and how it is reproduced.

    `body` is the argument as the user gave it, and `model` is the loaded body.
    """

    body: BodyLike | None
    model: Body
    sensors: SensorsLike | None
    realistic: RealismLike
    engine: str
    tuning: TuningLike | None
    tune: bool
    runs: int
    seed: int
    cache: bool

    def simulation_options(self, stage: Stage) -> dict[str, Any]:
        """Return the arguments `engine` and `realistic` for a stage, or none for kinematic playback.

        A stage with `other` set uses the physics engine that the user did not choose.
        """
        from simlab.simulation.engine import ENGINES

        if stage.truth != "physics":
            return {}
        (other_engine,) = ENGINES.keys() - {self.engine}
        engine = other_engine if stage.other else self.engine
        return {"realistic": self.realistic or stage.realistic, "engine": engine}

    def warn_of_unused_settings(
        self, stages: Sequence[Stage], profile: SensorSpec, realism: RealismPreset | None
    ) -> None:
        """Warn of the options that apply to none of the selected stages."""
        from simlab.experiments import unused_settings
        from simlab.sensors.profile_loader import read_user_keys

        if not any(map(self.simulation_options, stages)):
            reason = "the selected stages use kinematic playback"
            if realism:
                warn_of_no_effect("--realistic", reason)
            if self.engine != "pybullet":
                warn_of_no_effect(f"--engine {self.engine}", reason)
        elif realism:
            written = read_user_keys(self.sensors) if self.sensors else {}
            unused_settings.warn_of_unused_world_sensors(realism, profile, written)
            unused_settings.warn_of_unused_world_options(realism, self.model, is_playback=False)
        if self.tune and not any(stage.check == "verdict" for stage in stages):
            warn_of_no_effect("--tune", "it applies only to stages that test consistency")

    def build_request(self, specs: list[EstimatorSpec], stage: Stage) -> SimulationRequest | str:
        """Return what to simulate for a stage, or the reason why the stage is skipped."""
        from simlab.experiments.request import SimulationRequest
        from simlab.sensors.profile_loader import override_sensor_spec
        from simlab.simulation.engine import check_engine
        from simlab.studies.suite.odometry import add_odometry

        if stage.sensors and self.sensors:
            return f"it is about the sensors {stage.sensors}, and others were chosen."
        options = self.simulation_options(stage)
        try:
            check_engine(options.get("engine", self.engine))
        except InputError as error:
            return str(error)
        seed, _ = stage.draws(self.seed, self.runs)
        request = SimulationRequest.from_arguments(
            stage.scenario, self.model, stage.truth, stage.sensors or self.sensors,
            stage.parameters, seed, **options, cache=self.cache,
        )  # fmt: skip
        sensors = request.sensors
        if any("odometry" in spec.needs for spec in specs):
            sensors = add_odometry(sensors, stage)
        sensors = override_sensor_spec(sensors, stage.changes, stage.name)
        return replace(request, sensors=sensors).with_channels_for(specs)

    def format_command(self, stage: Stage, spec: EstimatorSpec) -> str:
        """Return the command that reproduces one stage for one estimator."""
        gives_verdict = stage.check == "verdict"
        options = self._command_options(stage)
        if _only_the_suite_can_run(stage, spec):
            # The suite itself selects the stage's own sensors, engine and world, so it gets the
            # options that the user gave.
            options |= {"sensors": self.sensors, "stage": stage.name, "seed": self.seed or None}
            if stage.truth == "physics":
                options |= {"realistic": self.realistic, "engine": self.engine}
            if gives_verdict:
                options["runs"] = self.runs
            return format_command_line(["suite"], [spec], **options)
        # An option whose value is None is left out of the command, and so keeps its default.
        seed, first_run = stage.draws(self.seed, self.runs)
        return format_command_line(
            ["run" if gives_verdict else "converge", stage.scenario], [spec], stage.parameters,
            **options, seed=seed or None, first_run=first_run or None,
            truth="ideal" if stage.truth == "ideal" else None,
            runs=self.runs if gives_verdict else None,
        )  # fmt: skip

    def add_view_command(self, score: Score, stage: Stage, spec: EstimatorSpec) -> Score:
        """Return a stage's score with its `simlab view` command, if one can reproduce the stage."""
        if _only_the_suite_can_run(stage, spec):
            return score
        options = self._command_options(stage) | {"truth": stage.truth}
        return add_view_command(score, spec, stage.scenario, stage.parameters, **options)

    def _command_options(self, stage: Stage) -> dict[str, Any]:
        """Return the options that all commands for a stage share."""
        return {
            "body": self.body,
            "sensors": stage.sensors or self.sensors,
            "tuning": self.tuning,
            **self.simulation_options(stage),
            "tune": self.tune and stage.check == "verdict",
        }


def _only_the_suite_can_run(stage: Stage, spec: EstimatorSpec) -> bool:
    """Return whether a stage changes the tuning or the sensors in a way that no option expresses."""
    return stage.check == "unobservable" or bool(stage.changes) or "odometry" in spec.needs
