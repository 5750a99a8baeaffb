"""The type of `Result.settings`, which records how a result was produced."""

from collections.abc import Mapping
from typing import Any, TypedDict


class Settings(TypedDict, total=False):
    """The inputs of a study. This is a plain dictionary, and its keys also appear in the JSON.

    A key that does not apply to a study is absent.

    Attributes:
        scenario: The name of the simulated scenario.
        parameters: The scenario's parameters and options.
        source: The log or recording that was replayed.
        body: The name of the robot or human.
        truth: The kind of simulated ground truth, or the ground truth file of `simlab.score`.
        estimate: The trajectory file that `simlab.score` evaluated.
        realistic: The name of the sim-to-real preset, if one was used.
        engine: The physics engine, or None for kinematic playback.
        sensors: The name of the sensor profile.
        seed: The random seed.
        runs: The number of runs.
        first_run: The number of the first run.
        in_loop: Whether the controller acted on the estimate.
        tuning: The name of the tuning.
        tuning_notes: Remarks on how the tuning was matched to the sensor profile.
        tuned: For each estimator, the tuning keys that `--tune` changed and their values.
        contact: The name of the contact detector.
        error_side: Whether the `left` or the `right` error was computed.
        align: The alignment of the estimates to the ground truth.
        facts: The facts that the log map states about the motion.
        epoch_ns: The log's own timestamp at time zero (ns).
        derived_velocity: How the true velocity was derived, if the log has only poses. Its keys are
            `window_s`, `chosen_from_data`, `filters_estimates` and `noise_std_mps`.
        robot_calibration: The values of the robot's calibration file, if one was applied.
        motion_tracking: The RMSEs against the scene's reference motion when the controller acts on the
            true state: `position_error_m`, `yaw_error_deg`, `tilt_error_deg` and `joint_error_deg`.
        falls: The falls of a simulation that continues after a fall. Each has a `time` (s), and a
            `recovery_time` from which the body stood again, which is None if it did not get up. In
            a closed-loop experiment, these are the falls under control on the true state.
        notes: Remarks on the simulation.
        warnings: The warnings that were given.
        command: The command that reproduces the result.
        versions: The versions of simlab and of the packages that affect the result.
    """

    scenario: str
    parameters: dict[str, Any]
    source: str
    body: str
    truth: str
    estimate: str
    realistic: str | None
    engine: str | None
    sensors: str
    seed: int
    runs: int
    first_run: int
    in_loop: bool
    tuning: str
    tuning_notes: list[str]
    tuned: Mapping[str, Mapping[str, float]]
    contact: str | None
    error_side: str
    align: str | None
    facts: dict[str, Any]
    epoch_ns: int
    derived_velocity: dict[str, Any]
    robot_calibration: dict[str, Any]
    motion_tracking: dict[str, float]
    falls: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]
    command: str
    versions: dict[str, str]
