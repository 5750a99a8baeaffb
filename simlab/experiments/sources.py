"""Opening whatever a user gives as recorded data."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeGuard

import numpy as np

from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.bodies.loader import BodyLike, build_imu_only_body, load_body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.recording import is_recording, load_recording
from simlab.formats.suit_calibration import apply_calibration_file
from simlab.lie import so3
from simlab.logs.checks.ground_truth import check_against_ground_truth, check_partial_ground_truth
from simlab.logs.checks.legs import check_legs
from simlab.logs.checks.suit import check_suit_posture, check_suit_readings
from simlab.logs.checks.units import check_units_and_signs, has_root_cause
from simlab.logs.loading import read_log, read_segment_orientations
from simlab.logs.log_map import LogMap, read_log_map
from simlab.logs.map_writer import draft_map_and_build_error
from simlab.logs.preprocessing import MAX_BRIDGED_GAP_S
from simlab.logs.readers.euroc import detect_euroc_log_map
from simlab.records.timestamps import is_covered
from simlab.sensors.profile_loader import load_sensors
from simlab.simulation.scenario import Scenario, ScenarioLike, builtin_scenarios
from simlab.support.messages import warn
from simlab.support.paths import PathLike


def is_scenario(source: ScenarioLike | Recording) -> TypeGuard[ScenarioLike]:
    """A name that is no file counts as one, so that a misspelling gets the list of scenarios."""
    if isinstance(source, Scenario | Recording):
        return isinstance(source, Scenario)
    path = Path(source)
    return (
        source in builtin_scenarios() or path.suffix == ".py" or not (path.suffix or path.exists())
    )


def source_display_name(source: object) -> str:
    return "recording" if isinstance(source, Recording) else str(source)


def open_source(
    source: Recording | PathLike,
    map: PathLike | None,
    body: BodyLike | None,
    only: Collection[str] = (),
    calibration: PathLike | None = None,
) -> Recording:
    """A recording as it is, or a log through its map. `body` replaces a recording's own.

    `only` names the sections of the map to read. What looks wrong in a log gets a warning.
    `calibration` is the suit's, in place of the map's.
    """
    if not isinstance(source, Recording) and not is_recording(Path(source)):
        log = MappedLog.open(Path(source), map)
        recording, suit = log.read(body, only), log.log_map.suit
        if suit and suit.calibration and recording.measurements.suit:
            calibration = calibration or (log.map_path or log.path).parent / suit.calibration
        recording = (
            apply_calibration_file(recording, Path(calibration)) if calibration else recording
        )
        plain = check_units_and_signs(recording)
        of_legs, timed = ([], recording) if has_root_cause(plain) else check_legs(recording)
        of_track, timed = check_partial_ground_truth(timed)
        worn = check_suit_readings(recording)
        worn += [] if has_root_cause(worn) else check_suit_posture(recording)
        for doubt in (*plain, *worn, *of_legs, *of_track, *check_against_ground_truth(timed)):
            warn(f"{source}: {doubt}")
        return log.with_true_joints(replace(recording, track=timed.track))
    recording = source if isinstance(source, Recording) else load_recording(source)
    other = load_body(body or recording.body)
    if other.joint_names != recording.body.joint_names:
        raise InputError(
            f"body {other.name} cannot replace {recording.body.name}, whose joints in this "
            f"recording are {', '.join(recording.body.joint_names)}."
        )
    if recording.measurements.suit and other.suit.keys() > recording.body.suit.keys():
        other = other.with_imus(list(recording.body.suit))
    recording = replace(recording, body=other)
    for doubt in check_suit_readings(recording):
        warn(f"{source_display_name(source)}: {doubt}")
    return apply_calibration_file(recording, Path(calibration)) if calibration else recording


@dataclass(frozen=True)
class MappedLog:
    """A log with its map. `map_path` is None where the log's layout needs no map."""

    path: Path
    log_map: LogMap
    map_path: Path | None

    @classmethod
    def open(cls, path: Path, map: PathLike | None) -> "MappedLog":
        """By the given map, the folder's `map.toml` or EuRoC's layout. Without any, it drafts one."""
        if not path.exists():
            raise InputError(f"{path}: no such file.")
        if map is None and (path / "map.toml").is_file():
            map = path / "map.toml"
        if (mapping := read_log_map(Path(map)) if map else detect_euroc_log_map(path)) is None:
            raise draft_map_and_build_error(path)
        return cls(path, mapping, Path(map) if map else None)

    def read(
        self, body: BodyLike | None, only: Collection[str] = (), same_clock: bool = True
    ) -> Recording:
        mapping = self.log_map
        if self.map_path is None and mapping.truth:
            body = build_imu_only_body()  # EuRoC's truth is the IMU's
        if body is None and mapping.body:
            body = self._beside_map(mapping.body)
        if body is None and set(only or mapping.sections) - {"imu", "truth", "estimate"}:
            raise InputError(
                f"{self.path}: a log needs --body, the robot or human that it was recorded on."
            )
        where, model = str(self.map_path or self.path), load_body(body or build_imu_only_body())
        recording = read_log(self.path, mapping, where, model, only, same_clock)
        sensors = load_sensors(self._beside_map(mapping.sensors)) if mapping.sensors else None
        return replace(recording, sensors=sensors)

    def with_true_joints(self, recording: Recording) -> Recording:
        """Those that fit the map's [segments], if these cover the suit and the truth's time."""
        body, truth = recording.body, recording.truth
        if not (
            truth and recording.measurements.suit and self.log_map.segments.keys() >= {*body.suit}
        ):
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
        known = np.stack(
            [so3.interpolate(*segments[name], truth.time) for name in body.suit], axis=1
        )
        joints = DynamicalIk(body, list(body.suit.values()), truth.base.rotation[0]).track_sequence(
            known
        )
        return replace(recording, truth=replace(truth, joint_positions=joints))

    def _beside_map(self, name: str) -> PathLike:
        return self.map_path.parent / name if self.map_path and Path(name).suffix else name
