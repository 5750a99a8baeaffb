"""The whole exam."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import RUN_LIMIT, executor, output_folder, reported, whole
from simlab.api.command_line import command_line
from simlab.errors import InputError
from simlab.support.messages import collect_warnings, format_count
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, labelled_progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.harness.registry import EstimatorsLike, EstimatorSpec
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
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
) -> SuiteResult:
    """Take estimators through every stage, from ideal truth to hard gaits.

    The first stage that fails tells a bug from a modelling gap. The built-in default runs beside
    them.

    Args:
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        body: A built-in robot or human, or its file. By default icub, or adult for a suit.
        sensors: The sensor profile, by name or file. Stages with their own are then skipped.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. By default matched.
        tune: First fit each estimator's contact and noise keys, on other seeds.
        stages: The names of the stages to run. By default all.
        runs: How many times the sensors' noise is drawn in each stage.
        seed: The seed of the noise. The motions are always the same.
        baseline: An earlier suite's results.json. Only what got worse than in it then fails.
        strict: Let the stages on what hardware adds count too. Without it they are only shown.
        cache: Whether to reuse stored truth, and to store new truth.
        jobs: How many processes to use. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        out: A folder for the report and the tables.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.bodies.loader import load_body
    from simlab.estimators.builtin_tunings import load_tuning
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.realism import load_realism
    from simlab.experiments.request import SimulationRequest
    from simlab.harness.registry import load_estimators
    from simlab.sensors.profile_loader import default_profile, load_sensors, override_sensor_spec
    from simlab.simulation.engine import ENGINES, check_engine
    from simlab.studies.monte_carlo import describe_tuning, describe_world
    from simlab.studies.suite.baseline import find_regressions, read_baseline
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.suite.runner import (
        check_each_estimator_ran,
        evaluate_stage,
        simulate_stages,
    )
    from simlab.studies.suite.stages import select_stages
    from simlab.support.versions import package_versions

    runs, seed = whole("runs", runs, 1, RUN_LIMIT), whole("seed", seed, 0)
    asked = load_estimators(estimators) if estimators else []
    worn = any("suit" in each.needs for each in asked)
    model = load_body(body or ("adult" if worn else "icub"))
    sensors = sensors or ("suit" if worn and model.kind == "robot" else None)
    spec = load_sensors(sensors or default_profile(model.kind))
    (default,) = load_estimators("invariant-kio" if "imu" in spec.streams else "wearable-kio")
    judged = [each.name for each in asked or [default]]
    chosen = select_stages(model.kind, [stages] if isinstance(stages, str) else stages or ())
    named, loaded = spec.name if sensors else None, load_tuning(tuning, spec)
    world = realism.name if (realism := load_realism(realistic)) else None
    check_engine(engine)
    Comparison.from_arguments(
        asked, loaded, spec
    )  # so that a bad tuning of their own costs no time
    settings: dict[str, Any] = {"body": model.name, "sensors": named, "runs": runs, "seed": seed}
    settings |= {
        "realistic": world,
        "engine": engine,
        "strict": strict,
        "tune": tune,
        "versions": package_versions(engine),
    }
    used = describe_tuning(loaded.name, tune)
    title = f"Suite: {model.name}, {describe_world(settings)}{used}, {format_count(runs, 'run')}"
    before = read_baseline(Path(baseline), settings) if baseline else None
    pairs = before.match_estimator_names(judged, Path(baseline or "")) if before else {}
    workers, folder = executor(jobs, scheduler), output_folder(out)

    def world_for(stage: Stage) -> dict[str, Any]:
        (other,), physical = ENGINES.keys() - {engine}, stage.truth == "physics"
        own = {
            "realistic": realistic or stage.realistic,
            "engine": other if stage.other else engine,
        }
        return own if physical else {}

    def request_for(stage: Stage) -> SimulationRequest | str:
        if stage.sensors and sensors:
            return f"it is about the sensors {stage.sensors}, and others were chosen."
        own = stage.truth, stage.sensors or sensors, stage.parameters, stage.draws(seed, runs)[0]
        try:
            check_engine(world_for(stage).get("engine", engine))
        except InputError as error:
            return str(error)
        request = SimulationRequest.from_arguments(
            stage.scenario, model, *own, **world_for(stage), cache=cache
        )
        changed = override_sensor_spec(request.sensors, stage.changes, stage.name)
        return replace(request, sensors=changed).with_channels_for(asked)

    def repeating(stage: Stage, candidate: EstimatorSpec) -> str:
        line = partial(command_line, body=body, sensors=stage.sensors or sensors, tuning=tuning)
        line = partial(line, **world_for(stage), tune=tune and stage.check == "verdict")
        if stage.check == "unobservable" or stage.changes:
            return line(["suite"], [candidate], stage=stage.name, seed=seed or None)
        (own_seed, first), judges = stage.draws(seed, runs), stage.check == "verdict"
        return line(
            ["run" if judges else "converge", stage.scenario], [candidate], stage.parameters,
            seed=own_seed or None, first_run=first or None,
            truth="ideal" if stage.truth == "ideal" else None, runs=runs if judges else None,
        )  # fmt: skip

    candidates, cells = [*asked, *[default] * (default.name not in judged or not asked)], []
    with compile_in_background(candidates, loaded, workers, progress):
        made = simulate_stages(chosen, request_for, progress)
    for stage in chosen:
        skipped = isinstance(made[stage.name], str)
        if not skipped:
            stage_engine = world_for(stage).get("engine", engine)
            settings["versions"] = settings["versions"] | package_versions(stage_engine)
    for number, stage in enumerate(chosen, start=1):
        shown = labelled_progress(f"Stage {number} of {len(chosen)}: {stage.name}", progress)
        draws = range(first := stage.draws(seed, runs)[1], first + runs)
        found = evaluate_stage(
            stage, made.pop(stage.name), candidates, tuning, tune, draws, workers, shown
        )
        for cell, candidate in zip(found, candidates, strict=True):
            cells += [cell if cell.skipped else replace(cell, command=repeating(stage, candidate))]
    check_each_estimator_ran(cells, judged)
    settings["command"] = command_line(
        ["suite"], asked, body=body, sensors=sensors, realistic=realistic, engine=engine,
        tuning=tuning, tune=tune, stage=[each.name for each in chosen if stages], runs=runs,
        seed=seed, baseline=baseline, strict=strict,
    )  # fmt: skip
    result = SuiteResult(title, cells, judged, settings)
    if before:
        result = replace(result, regressions=find_regressions(result, before, pairs))
    return reported(result, folder, progress)
