"""Warnings about settings that are valid, but have no effect in combination with the others.

They are warnings and not errors, because earlier releases accepted these combinations.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from simlab.bodies.body import Body
from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment
from simlab.experiments.realism import RealismPreset
from simlab.experiments.request import SimulationRequest
from simlab.records.sensor_spec import Fault, SensorSpec
from simlab.sensors.profile_loader import SensorsLike, load_sensors, read_user_keys
from simlab.simulation.mismatch import (
    PHYSICS_OPTIONS,
    PRESETS,
    ModelMismatch,
    is_active_option,
    option_name,
)
from simlab.simulation.scenario import builtin_scenarios
from simlab.support.config import flatten_table
from simlab.support.messages import warn, warn_of_no_effect

_PLAYBACK = "the ground truth comes from kinematic playback and not from physics"
# Each of these scenario options changes only what is computed from one sensor.
_SENSOR_OF_OPTION = {
    **dict.fromkeys(["backlash_deg", "compliance_deg", "sole_deflection_deg"], "encoders"),
    **dict.fromkeys(["stride_scale", "joint_offsets_deg"], "encoders"),
    **dict.fromkeys(["imu_mount_rpy_deg", "body_imu_mount_deg", "body_imu_mount_mm"], "imu"),
}
# Each of these keys of a sensor profile describes an error whose size is given by another key.
_SIZE_OF_SENSOR_KEY = {
    "markov_time_s": "markov_bias",
    "filter_order": "filter_cutoff_hz",
    "filter_stopband_gain": "filter_cutoff_hz",
    "stall_s": "stall_probability",
    "correlation_s": "orientation_deg",
    "wobble_s": "wobble_deg",
}
_PUSH_PARAMETERS = ("push_mps", "strength")  # Built-in scenarios use them only with `pushes`.
_STREAM_NEEDS_IN_SCENE = {"landmarks": "landmarks", "commands": "velocity commands"}


def warn_of_unused_simulation_settings(
    request: SimulationRequest, experiment: Experiment, sensors: SensorsLike | None
) -> None:
    """Warn of each setting of a simulation that had no effect. `sensors` is the user's argument."""
    is_playback = experiment.metadata["truth"] == "ideal"
    if is_playback and request.engine != "pybullet":
        warn_of_no_effect(f"--engine {request.engine}", _PLAYBACK)
    written = read_user_keys(sensors) if sensors else {}
    _warn_of_unused_parameters(request)
    _warn_of_unused_sensor_keys(experiment, written, request.realism)
    if request.realism:
        warn_of_unused_world_sensors(request.realism, request.sensors, written)
        warn_of_unused_world_options(request.realism, request.body, is_playback)
        _warn_of_overridden_world_options(request, experiment.conditions, is_playback)


def warn_of_unused_world_sensors(
    realism: RealismPreset, spec: SensorSpec, written: Mapping[str, Any]
) -> None:
    """Warn of the sensor keys of the user's realistic world that do not apply to a sensor profile.

    Args:
        realism: The realistic world.
        spec: The sensor profile.
        written: The tables that the user wrote in that profile.
    """
    profile_values = flatten_table(written)
    for stream, table in realism.user_sensors.items():
        # Setting `enabled` to false has an effect, although the sensor is absent afterwards.
        if stream not in (*spec.streams, "initial", "commands") and table.get("enabled", True):
            reason = f"the sensor profile {spec.name} has no such sensor"
            warn_of_no_effect(_name_world_key(realism, f"sensors.{stream}"), reason)
            continue
        for key, value in flatten_table(table, f"{stream}.").items():
            if profile_values.get(key, value) != value:
                reason = f"the sensor profile {spec.name} sets it to {profile_values[key]}"
                warn_of_no_effect(_name_world_key(realism, f"sensors.{key}"), reason)


def warn_of_unused_world_options(realism: RealismPreset, body: Body, is_playback: bool) -> None:
    """Warn of the options of the user's realistic world that do not apply to a body or to playback."""
    for key in realism.user_options:
        # An option that is switched off is off in any case.
        if not is_active_option(key, realism.values.options[key]):
            continue
        if is_playback and key in PHYSICS_OPTIONS:
            warn_of_no_effect(_name_world_key(realism, f"options.{key}"), _PLAYBACK)
        elif key not in realism.options_for(body):
            reason = "these options describe a robot. For a human, set it as a scenario parameter"
            warn_of_no_effect(_name_world_key(realism, f"options.{key}"), reason)


def _warn_of_overridden_world_options(
    request: SimulationRequest, applied: ModelMismatch, is_playback: bool
) -> None:
    """Warn of the options of the user's realistic world that `--set` or the scenario replaces."""
    assert request.realism
    # Flattening gives the offset of each joint its own key.
    applied_values = flatten_table(applied.model_dump())
    for key, value in flatten_table(request.realism.options_for(request.body)).items():
        name = option_name(key)
        if name not in request.realism.user_options or (is_playback and name in PHYSICS_OPTIONS):
            continue
        if applied_values[key] != value:
            reason = f"the scenario {request.scenario.name} sets its own value"
            if name in request.conditions.model_fields_set:
                reason = f"this command uses the value {applied_values[key]}"
            warn_of_no_effect(_name_world_key(request.realism, f"options.{key}"), reason)


def _name_world_key(realism: RealismPreset, key: str) -> str:
    return f"{key} of the realistic world {realism.name}"


def _warn_of_unused_parameters(request: SimulationRequest) -> None:
    """Warn of scenario options that lack their sensor, and of a push's size without any pushes."""
    from_preset = PRESETS[request.conditions.mismatch]
    for key, value in request.conditions.active_options(_SENSOR_OF_OPTION).items():
        stream = _SENSOR_OF_OPTION[key]
        if stream not in request.sensors.streams and value != from_preset.get(key):
            warn_of_no_effect(key, f"the sensor profile {request.sensors.name} has no {stream}")
    scenario, values = request.scenario, request.parameters
    if builtin_scenarios().get(scenario.name) == scenario.path and values.get("pushes") == 0:
        for key in _PUSH_PARAMETERS:
            if values.get(key) != scenario.defaults.get(key):
                warn_of_no_effect(key, "pushes is 0")


def _warn_of_unused_sensor_keys(
    experiment: Experiment, written: Mapping[str, Any], realism: RealismPreset | None
) -> None:
    """Warn of the keys that the user wrote for a sensor, and that cannot change its readings."""
    user_keys = flatten_table(written) | flatten_table(realism.user_sensors if realism else {})
    duration_s = float(experiment.truth.time[-1])
    for stream, spec in experiment.sensors.streams.items():
        if not any(key.startswith(f"{stream}.") for key in user_keys):
            continue
        if stream in _STREAM_NEEDS_IN_SCENE and stream not in experiment.ideal_measurements.streams:
            reason = f"the scenario has no {_STREAM_NEEDS_IN_SCENE[stream]}"
            # A profile that simlab has written repeats the built-in tables, which nobody asked for.
            if spec != load_sensors("icub-wrists").streams.get(stream):
                warn_of_no_effect(f"the sensor table [{stream}]", reason)
            continue
        tables = {f"{stream}.{name}": each for name, each in spec if isinstance(each, BaseModel)}
        for path, table in {stream: spec, **tables}.items():
            for key, size_key in _SIZE_OF_SENSOR_KEY.items():
                if f"{path}.{key}" not in user_keys or f"{path}.{size_key}" in user_keys:
                    continue
                if not getattr(table, size_key):
                    warn_of_no_effect(f"{path}.{key}", f"{path}.{size_key} is 0")
        for fault in spec.faults:
            _warn_of_unused_fault_keys(fault, stream, duration_s)


def _warn_of_unused_fault_keys(fault: Fault, stream: str, duration_s: float) -> None:
    name = f"the {fault.kind} fault of {stream} at {fault.start_s:g} s"
    if fault.start_s > duration_s:
        warn_of_no_effect(name, f"the scenario ends at {duration_s:.2f} s")
    elif fault.kind == "bias-jump" and not fault.size:
        warn_of_no_effect(name, "its size is 0")
    elif fault.kind != "bias-jump" and fault.size:
        warn_of_no_effect(f"the size of {name}", "only a bias jump has a size")
    elif fault.kind == "dropout" and fault.channel:
        warn_of_no_effect(f"the channel of {name}", "a dropout loses all channels of a sample")


def warn_of_unused_estimator_settings(
    comparison: Comparison, tuning: object, contact: object
) -> None:
    """Warn if `--tuning` or `--contact` reaches no estimator. Both are the user's arguments."""
    if tuning and all(candidate.tuning for candidate in comparison.candidates):
        warn_of_no_effect("--tuning", "every estimator has a tuning of its own")
    # The estimators of a suit read the foot forces if there are any, without requiring them.
    reads_contact = any(each.reads_contact for each in comparison.candidates)
    if contact and not reads_contact and {"feet", "suit"}.isdisjoint(comparison.needs):
        warn(
            "--contact has no effect unless an estimator reads contacts or foot forces, and none "
            "lists `feet` in its `needs`."
        )


def warn_of_unused_scoring_settings(
    scores: Sequence[Score], error_side: str, align: str | None = None
) -> None:
    """Warn if `--error-side` or `--align` changed none of the scores."""
    completed = [score for score in scores if len(score.divergences) < score.runs]
    if not completed:
        return
    has_ground_truth = any(score.ground_truth for score in completed)
    if align not in (None, "none") and not has_ground_truth:
        warn_of_no_effect(f"--align {align}", "there is no ground truth")
    if error_side != "left" and not any("rotation" in score.quantities for score in completed):
        reason = "it needs both an estimate and ground truth of the full orientation"
        warn_of_no_effect(f"--error-side {error_side}", reason)
