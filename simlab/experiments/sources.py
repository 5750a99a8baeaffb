"""Open a recording or a real log, and check a log for common mistakes."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeGuard

import numpy as np

from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.bodies.loader import BodyLike, build_imu_only_body, load_body
from simlab.bodies.mounted_frames import check_odometry_frame
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.recording import is_recording, load_recording
from simlab.formats.robot_calibration import apply_robot_calibration, is_robot_calibration
from simlab.formats.suit_calibration import apply_suit_calibration
from simlab.lie import so3
from simlab.logs.alignment.suit_heading import align_suit_heading
from simlab.logs.checks.log_checks import check_log, check_suit_readings
from simlab.logs.loading import read_log, read_segment_orientations
from simlab.logs.log_map import LogMap, read_log_map
from simlab.logs.map_writer import draft_map_and_build_error
from simlab.logs.preprocessing import MAX_BRIDGED_GAP_S
from simlab.logs.readers.euroc import detect_euroc_log_map
from simlab.records.timestamps import is_covered
from simlab.sensors.profile_loader import load_sensors
from simlab.simulation.scenario import Scenario, ScenarioLike, builtin_scenarios
from simlab.support.config import read_toml
from simlab.support.messages import warn, warn_of_no_effect
from simlab.support.paths import PathLike


def is_scenario(source: ScenarioLike | Recording) -> TypeGuard[ScenarioLike]:
    """Return whether a source names a scenario instead of recorded data.

    A bare name that is not a file counts as a scenario, so that a misspelling lists the scenarios.
    """
    if isinstance(source, Scenario | Recording):
        return isinstance(source, Scenario)
    path = Path(source)
    is_bare_name = not path.suffix and not path.exists()
    return source in builtin_scenarios() or path.suffix == ".py" or is_bare_name


def source_display_name(source: object) -> str:
    """Return the name under which messages refer to a source."""
    return "recording" if isinstance(source, Recording) else str(source)


def open_source(
    source: Recording | PathLike,
    map: PathLike | None,
    body: BodyLike | None,
    calibration: PathLike | None = None,
) -> Recording:
    """Open a recording, or read a log through its log map. Implausible data causes warnings.

    Args:
        source: A recording, the path of one, or the path of a log.
        map: The log map.
        body: The body of a log, or a replacement for the body of a recording.
        calibration: The calibration file of a robot or a suit. It replaces a suit calibration that
            the log map names.
    """
    if not isinstance(source, Recording) and not is_recording(Path(source)):
        return _open_log(source, map, body, calibration)
    if map:
        warn_of_no_effect("--map", f"{source_display_name(source)} is a recording and not a log")
    recording = source if isinstance(source, Recording) else load_recording(source)
    new_body = load_body(body or recording.body)
    if new_body.joint_names != recording.body.joint_names:
        raise InputError(
            f"body {new_body.name} cannot replace {recording.body.name}, whose joints in this "
            f"recording are {', '.join(recording.body.joint_names)}."
        )
    # If the new body has additional IMUs, it is restricted to those that were recorded.
    if recording.measurements.suit and new_body.suit.keys() > recording.body.suit.keys():
        new_body = new_body.with_imus(list(recording.body.suit))
    check_odometry_frame(new_body, recording.measurements, source_display_name(source))
    recording = replace(recording, body=new_body)
    for problem in check_suit_readings(recording):
        warn(f"{source_display_name(source)}: {problem}")
    if calibration:
        recording = _apply_calibration(recording, Path(calibration), source_display_name(source))
    return recording


def _apply_calibration(recording: Recording, path: Path, source: str) -> Recording:
    """Apply the calibration file of a robot or of a suit. `source` names the data in messages."""
    table = read_toml(path)
    if is_robot_calibration(table):
        return apply_robot_calibration(recording, table, path)
    return align_suit_heading(apply_suit_calibration(recording, table, path), source)


def _open_log(
    source: PathLike,
    map: PathLike | None,
    body: BodyLike | None,
    calibration: PathLike | None,
) -> Recording:
    """Read a log, apply its calibration, and warn about each problem in its data.

    True joint angles are added if the log map gives the segments' orientations.
    """
    log = MappedLog.open(Path(source), map)
    recording = log.read(body)
    suit = log.log_map.suit
    if suit and suit.calibration and recording.measurements.suit:
        calibration = calibration or (log.map_path or log.path).parent / suit.calibration
    if calibration:
        recording = _apply_calibration(recording, Path(calibration), str(source))
    return log.with_true_joints(check_log(recording, log.log_map, str(source)))


@dataclass(frozen=True)
class MappedLog:
    """A log and its log map. `map_path` is None for the EuRoC layout, which needs no map file."""

    path: Path
    log_map: LogMap
    map_path: Path | None

    @classmethod
    def open(cls, path: Path, map: PathLike | None) -> "MappedLog":
        """Find the log map: the given one, the folder's `map.toml`, or the EuRoC layout.

        If there is none, this writes a draft and raises an error that says how to complete it.
        """
        if not path.exists():
            raise InputError(f"{path}: no such file.")
        if map is None and (path / "map.toml").is_file():
            map = path / "map.toml"
        if (log_map := read_log_map(Path(map)) if map else detect_euroc_log_map(path)) is None:
            raise draft_map_and_build_error(path)
        return cls(path, log_map, Path(map) if map else None)

    def read(
        self,
        body: BodyLike | None,
        only: Collection[str] = (),
        same_clock: bool = True,
        examine_channels: bool = True,
    ) -> Recording:
        """Read the log without comparing its streams. The other arguments are those of `read_log`."""
        log_map = self.log_map
        if self.map_path is None and log_map.truth:
            if body:
                warn_of_no_effect("--body", "a log in the EuRoC layout describes only an IMU")
            body = build_imu_only_body()  # EuRoC's ground truth is that of the IMU.
        if body is None and log_map.body:
            body = self._beside_map(log_map.body)
        if body is None and set(only or log_map.sections) - {"imu", "truth", "estimate"}:
            raise InputError(
                f"{self.path}: a log needs --body, the robot or human that it was recorded on."
            )
        where = str(self.map_path or self.path)
        model = load_body(body or build_imu_only_body())
        recording = read_log(self.path, log_map, where, model, only, same_clock, examine_channels)
        sensors = load_sensors(self._beside_map(log_map.sensors)) if log_map.sensors else None
        return replace(recording, sensors=sensors)

    def with_true_joints(self, recording: Recording) -> Recording:
        """Add true joint angles, found by inverse kinematics from the log map's table [segments].

        The recording is returned unchanged unless that table covers all of the suit's IMUs.
        """
        body, truth = recording.body, recording.truth
        has_all_segments = self.log_map.segments.keys() >= set(body.suit)
        if not (truth and recording.measurements.suit and has_all_segments):
            return recording
        segments = read_segment_orientations(
            self.path, self.log_map, str(self.map_path), recording.epoch_ns
        )
        if not all(
            is_covered(stamps, truth.time, MAX_BRIDGED_GAP_S).all()
            for stamps, _ in segments.values()
        ):
            warn(f"{self.path}: [segments] has gaps where [truth] has none, so no joint is scored.")
            return recording
        orientations = np.stack(
            [so3.interpolate(*segments[name], truth.time) for name in body.suit], axis=1
        )
        solver = DynamicalIk(body, list(body.suit.values()), truth.base.rotation[0])
        joints = solver.track_sequence(orientations)
        return replace(recording, truth=replace(truth, joint_positions=joints))

    def _beside_map(self, name: str) -> PathLike:
        """Resolve a file name relative to the log map. A built-in name is returned unchanged."""
        return self.map_path.parent / name if self.map_path and Path(name).suffix else name
