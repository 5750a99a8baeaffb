"""Score trajectory files that an external program has written (`simlab score`).

The role of a file is either `truth` or `estimate`. A log map is a file that says which columns or
topics of a log hold each role. A recording is simlab's own HDF5 file.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.accuracy import validate_error_side
from simlab.evaluation.alignment import align_trajectory, associate_timestamps
from simlab.evaluation.normalised_errors import TOTAL
from simlab.evaluation.partial_ground_truth import add_partial_ground_truth_scores
from simlab.evaluation.run_evaluation import add_accuracy_scores, add_quantity_scores
from simlab.evaluation.scores import Divergence, RunScore, Score
from simlab.evaluation.trace import Trace
from simlab.evaluation.world_frames import is_in_another_world
from simlab.experiments.result import Result
from simlab.formats.recording import is_recording, load_recording
from simlab.formats.trajectories import StampedPoses, read_poses
from simlab.formats.validation import check_time_overlap
from simlab.lie import so3
from simlab.logs.log_map import read_log_map
from simlab.logs.preprocessing import warn_about_gaps
from simlab.logs.readers import bags, euroc
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.records.truth import Truth
from simlab.studies import pose_sources
from simlab.summary.settings import Settings
from simlab.support.arrays import Array, rms, transposed
from simlab.support.messages import warn, warn_of_no_effect
from simlab.support.progress import Progress
from simlab.support.versions import package_versions

_SUFFIXES = (".csv", ".tum", ".txt", ".tsv", ".h5", ".hdf5", ".bag", ".mcap")
_DEFAULT_MAX_GAP_S = 0.01  # This is the default of `max_gap` in `simlab.score`.
_MIN_COVERAGE = 0.95  # An estimate that covers less of the ground truth causes a warning.


@dataclass(frozen=True)
class ScoringOptions:
    """The options of `simlab score`.

    Attributes:
        align: The alignment of the estimate to the ground truth.
        side: Whether the `left` or the `right` error is computed.
        max_time_difference: The largest difference between two timestamps that are associated (s).
        frame: The frame of the estimate, which overrides the one that its file declares.
        convention: The error convention of the covariance, which overrides the declared one.
        truth_format: The format of the ground truth file, if it is not to be detected.
        estimate_format: The format of the estimate's file, if it is not to be detected.
        map: A log map with a section [truth] or [estimate].
        body: The body, which is needed to convert between frames.
    """

    align: str
    side: str
    max_time_difference: float
    frame: str | None
    convention: str | None
    truth_format: str | None
    estimate_format: str | None
    map: Path | None = None
    body: Body | None = None


def score_files(truth: Path, estimate: Path, options: ScoringOptions, progress: Progress) -> Result:
    """Score a trajectory file, or a folder with one file for each run.

    The runs share one ground truth file, or each has the one with its name in a folder.
    """
    settings: Settings = {"truth": str(truth), "estimate": str(estimate), "align": options.align}
    settings["error_side"] = validate_error_side(options.side)
    pairs = _pair_files(truth, estimate, options)
    score = _score_pairs(estimate.stem or estimate.resolve().name, pairs, options, progress)
    title = f"{estimate.name} against {truth.name}, alignment: {options.align}"
    settings["runs"] = len(pairs)
    settings["versions"] = package_versions()
    return Result(title, [score], settings)


def _score_pairs(
    name: str,
    pairs: list[tuple[Path, Path]],
    options: ScoringOptions,
    progress: Progress,
    in_another_world: bool = False,
) -> Score:
    """Score all runs. If one of them has its own world frame, no run's covariance is tested."""
    accumulator = ScoreAccumulator(name)
    for run, (true, estimated) in enumerate(pairs):
        outcome = _score_pair(true, estimated, options, run, in_another_world)
        if isinstance(outcome, RunScore) and outcome.in_another_world and not in_another_world:
            return _score_pairs(name, pairs, options, progress, in_another_world=True)
        accumulator.add(outcome)
        progress("Scoring", run + 1, len(pairs))
    return replace(accumulator.score(), in_another_world=in_another_world)


def _find_log_map(path: Path, role: str, options: ScoringOptions) -> Path | None:
    """Return the log map that has a section for `role`, or None.

    The user's map is preferred. For the ground truth, a `map.toml` in its folder is tried next.
    """
    folder_map = path / "map.toml" if role == "truth" and (path / "map.toml").is_file() else None
    candidates = filter(None, (options.map, folder_map))
    return next((file for file in candidates if getattr(read_log_map(file), role)), None)


def _list_files(path: Path, role: str, options: ScoringOptions) -> list[Path]:
    """Return the trajectory files that a path stands for."""
    # A folder is a single trajectory if it is a bag, or if a log map names the files in it.
    map_file = _find_log_map(path, role, options)
    map_names_files = map_file and getattr(read_log_map(map_file), role).files
    if not path.is_dir() or bags.is_bag(path) or map_names_files:
        return [path]
    if (path / euroc.GROUND_TRUTH_FILE).is_file():
        return [path / euroc.GROUND_TRUTH_FILE]
    visible = (each for each in sorted(path.iterdir()) if each.name[0] != ".")
    if not (files := [p for p in visible if p.suffix.lower() in _SUFFIXES or bags.is_bag(p)]):
        raise InputError(f"{path}: the folder has no file that ends in {', '.join(_SUFFIXES)}.")
    return files


def _pair_files(truth: Path, estimate: Path, options: ScoringOptions) -> list[tuple[Path, Path]]:
    """Return the ground truth file and the estimate file of each run."""
    if options.map and not {"truth", "estimate"} & read_log_map(options.map).sections.keys():
        raise InputError(f"{options.map}: the map has no [truth] or [estimate].")
    for map_file in dict.fromkeys([options.map, _find_log_map(truth, "truth", options)]):
        if map_file and read_log_map(map_file).facts:
            setting = f"{map_file}: the table [facts]"
            warn_of_no_effect(setting, "only `simlab replay` scores stated facts")
    truths = _list_files(truth, "truth", options)
    estimates = _list_files(estimate, "estimate", options)
    if len(truths) == 1:
        return [(truths[0], each) for each in estimates]
    by_name = {each.stem: each for each in truths}
    if unmatched := by_name.keys() ^ {each.stem for each in estimates}:
        names = ", ".join(sorted(unmatched)[:10])
        raise InputError(
            f"{truth} and {estimate} must have a file for each run, but only one has {names}."
        )
    return [(by_name[each.stem], each) for each in estimates]


def _read_poses(
    path: Path, role: str, options: ScoringOptions, frame: str | None
) -> StampedPoses | None:
    """Read the poses of one file, or return None if the file is a recording.

    A recording is read later, once it is known which frame is needed. `frame` is the frame that the
    estimate declares. If it is `imu`, ground truth for the IMU is preferred where a log has that.
    """
    file_format = getattr(options, f"{role}_format")
    map_file = None if is_recording(path) else _find_log_map(path, role, options)
    if file_format and (is_recording(path) or map_file or bags.is_bag(path)):
        reason = f"the {role} is a recording, a bag, or a log with a log map"
        warn_of_no_effect(f"--{role}-format", reason)
    if is_recording(path):
        if options.map and getattr(read_log_map(options.map), role):
            warn_of_no_effect(f"the table [{role}] of --map", f"the {role} is a recording")
        return None
    if map_file:
        mapping = read_log_map(map_file)
        name = "imu_truth" if role == "truth" and frame == "imu" and mapping.imu_truth else role
        poses = pose_sources.poses_from_log(path, mapping, name, str(map_file))
        return replace(poses, frame="base") if name == "truth" else poses
    if bags.is_bag(path):
        mapping = pose_sources.log_map_for_single_pose_topic(path, role)
        return pose_sources.poses_from_log(path, mapping, role, str(path))
    return read_poses(path, file_format, is_truth=role == "truth")


def _read_in_common_frame(
    truth_path: Path, path: Path, options: ScoringOptions
) -> tuple[StampedPoses, StampedPoses, str]:
    """Return the true poses, the estimated poses, and the name of the frame that both describe."""
    poses = _read_poses(path, "estimate", options, None)
    declared = options.frame or (poses.frame if poses else None)
    truth = _read_poses(truth_path, "truth", options, declared)
    # `poses` or `truth` is None if its file is a recording. A recording can provide any frame, so it
    # provides the declared one, or else the one that the other file uses.
    fallback_frames = []
    if poses:
        fallback_frames = [poses.default_frame]
    elif truth:
        fallback_frames = [truth.frame, truth.default_frame]
    frame = next(filter(None, (declared, *fallback_frames)), "base")
    poses = poses or pose_sources.poses_from_recording(load_recording(path), frame, path)
    truth = truth or pose_sources.poses_from_recording(
        load_recording(truth_path), frame, truth_path
    )
    # The true poses are converted from their own frame to that of the estimate.
    source = truth.frame or truth.default_frame
    target = declared or poses.default_frame
    if source and target and source != target:
        # Partial ground truth (`track`) has no orientation, so it cannot be converted.
        if options.body and not truth.track:
            truth = pose_sources.convert_poses_to_frame(
                truth, source, target, options.body, truth_path
            )
        else:
            warn(
                f"{path}: its poses are of the frame {target}, and those of {truth_path} of {source}. "
                "Unless these are the same, the scores are wrong: give --body to convert them."
            )
    if truth.has_synthetic_timestamps or poses.has_synthetic_timestamps:
        truth, poses = _pair_by_row(truth, poses, f"{truth_path} and {path}")
    return truth, poses, frame


def _pair_by_row(
    truth: StampedPoses, poses: StampedPoses, names: str
) -> tuple[StampedPoses, StampedPoses]:
    """Give both trajectories the same timestamps, for files such as KITTI's that have none."""
    if len(truth.timestamps_ns) != len(poses.timestamps_ns) and poses.failure_timestamp_ns is None:
        raise InputError(
            f"{names}: KITTI's poses have no stamps and are paired by row, but these have "
            f"{len(truth.timestamps_ns)} and {len(poses.timestamps_ns)} rows."
        )
    if truth.has_synthetic_timestamps and poses.has_synthetic_timestamps:
        warn(
            f"{names}: KITTI's poses have no stamps, so RPE takes them to come at KITTI's 10 Hz. "
            "Tilt and height are about z, which in a camera's frame points forward."
        )
    elif truth.has_synthetic_timestamps:
        truth = replace(truth, timestamps_ns=poses.timestamps_ns)
    return truth, replace(poses, timestamps_ns=truth.timestamps_ns[: len(poses.timestamps_ns)])


def _score_pair(
    truth_path: Path, path: Path, options: ScoringOptions, run: int, in_another_world: bool
) -> RunScore | Divergence:
    """Score the estimate file `path` of run number `run` against its ground truth.

    A NaN pose or an invalid covariance gives a `Divergence`. Consistency is scored only if the file
    has a covariance, the ground truth has full poses, and both have the same world frame.
    """
    reference, poses, frame = _read_in_common_frame(truth_path, path, options)
    if poses.failure_timestamp_ns is not None:
        reason = f"its pose in {path.name} is NaN, or has blown up"
        failure_time = (poses.failure_timestamp_ns - int(reference.timestamps_ns[0])) / 1e9
        return Divergence(None, run, failure_time, reason)
    stamps_by_file = {str(truth_path): reference.timestamps_ns, str(path): poses.timestamps_ns}
    check_time_overlap(stamps_by_file, "")
    time = (poses.timestamps_ns - reference.timestamps_ns[0]) / 1e9
    if options.convention and (poses.covariance is None or reference.track):
        reason = "it needs an estimate with a covariance, and ground truth of the full pose"
        warn_of_no_effect("--convention", reason)
    is_interpolated = reference.track or is_recording(truth_path)
    if is_interpolated and options.max_time_difference != _DEFAULT_MAX_GAP_S:
        warn_of_no_effect("--max-gap", "poses are interpolated for this kind of ground truth")
    if reference.track:  # The ground truth is partial, with only positions or a planar pose.
        estimate = Trajectory(poses.position, poses.rotation, poses.motion.velocity, frame=frame)
        trace = Trace(time, estimate, poses.motion, joints=np.zeros((len(time), 0)))
        score = RunScore(time, {}, trace=trace, run=run)
        return add_partial_ground_truth_scores(score, reference.track, options.align)
    rows, true = _associate(reference, time, options, truth_path, path)
    time, unaligned = time[rows], poses.motion[rows]
    aligned = align_trajectory(unaligned, true, options.align, str(path))
    _warn_about_constant_rotation(aligned, true, path)
    estimate = Trajectory(unaligned.position, unaligned.rotation, unaligned.velocity, frame=frame)
    trace = Trace(time, estimate, aligned, joints=np.zeros((len(time), 0)), truth=Truth(time, true))
    coverage = coverage_fraction(time, reference.time)
    score = RunScore(time, {}, trace=trace, run=run, coverage=coverage)
    if coverage is not None and coverage < _MIN_COVERAGE:
        warn(
            f"{path}: it covers {coverage:.0%} of the ground truth's time, and only that is scored."
        )
    has_velocity = poses.velocity is not None and reference.velocity is not None
    scored = BASE_STATE if has_velocity else ("position", "rotation")
    score = add_accuracy_scores(score, aligned, true, scored, options.side)
    if poses.covariance is not None:
        estimate.convention = _declared_convention(poses, options, path)
        estimate = replace(estimate, covariance=poses.covariance[rows])
    true_values = Trajectory(true.position, true.rotation, true.velocity)
    without_tests = replace(score, in_another_world=True)
    score = add_quantity_scores(score, estimate, true_values, scored, provides=scored)
    if score.normalised is None:
        return score
    if not poses.has_cross_covariance:
        # The errors of the quantities could be fully correlated, so the total counts like one of them.
        score.normalised.dimensions[TOTAL] = 3
    # Column 0 is the NEES of the whole error, which is NaN where the covariance is invalid.
    if (singular := np.isnan(score.normalised.nees[:, 0])).any():
        reason = f"the covariance in {path.name} is not symmetric and positive definite"
        return Divergence(None, run, float(time[np.argmax(singular)]), reason)
    if in_another_world or is_in_another_world(score, unaligned, options.align):
        return add_quantity_scores(without_tests, estimate, true_values, scored, provides=scored)
    return score


def _declared_convention(poses: StampedPoses, options: ScoringOptions, path: Path) -> Convention:
    """Return the error convention of a file's covariance, from the options or else from the file."""
    if not (declared := options.convention or poses.convention):
        raise InputError(
            f"{path}: it has a covariance but does not say of which error. Add a line such as "
            f"`# convention: right-invariant` or give --convention: {', '.join(Convention)}."
        )
    return Convention.named(declared.lower())


def _associate(
    reference: StampedPoses, time: Array, options: ScoringOptions, truth_path: Path, path: Path
) -> tuple[Array, Motion]:
    """Return the estimate's rows that have ground truth, and the true motion there.

    `time` holds the estimate's timestamps in seconds since the first true pose.
    """
    true_time = reference.time
    warn_about_gaps(true_time, "the truth", truth_path, "That time is not scored.")
    warn_about_gaps(time, "the estimate", path, "That time is not scored.")
    # Simulated ground truth is dense and smooth enough to interpolate.
    if is_recording(truth_path):
        rows = np.flatnonzero(is_covered(true_time, time))
        true = reference.motion.resampled(true_time, time[rows])
    else:
        true_rows, rows = associate_timestamps(true_time, time, options.max_time_difference)
        true = reference.motion[true_rows]
    if len(rows) < 2:
        raise InputError(
            f"{path}: fewer than two stamps are within {options.max_time_difference} s of "
            f"one in {truth_path}."
        )
    if len(rows) < 0.5 * min(len(true_time), len(time)):
        warn(f"{path}: only {len(rows)} of its {len(time)} poses have ground truth.")
    return rows, true


def _warn_about_constant_rotation(estimate: Motion, truth: Motion, path: Path) -> None:
    """Warn about a large and nearly constant rotation error, which suggests a wrong frame."""
    relative = transposed(truth.rotation) @ estimate.rotation
    constant = so3.nearest(relative.mean(axis=0))
    angle = float(np.degrees(np.linalg.norm(so3.log(constant))))
    # The mean offset must exceed 20°, and the scatter around it must be below a fifth of it.
    if angle > 20 and np.degrees(rms(so3.log(constant.T @ relative))) < 0.2 * angle:
        warn(
            f"{path}: its rotation is off by a constant {angle:.0f}°. It may be of another frame than "
            "the truth (--frame, --body), in another world (--align), or in another quaternion order."
        )
