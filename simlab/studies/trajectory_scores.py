"""Scoring trajectory files, so that any outside program can be judged."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.accuracy import validate_error_side
from simlab.evaluation.alignment import align_trajectory, associate_timestamps
from simlab.evaluation.partial_ground_truth import add_partial_ground_truth_scores
from simlab.evaluation.run_evaluation import add_accuracy_scores, add_consistency_scores
from simlab.evaluation.scores import Divergence, RunScore
from simlab.evaluation.trace import Trace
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
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.records.truth import Truth
from simlab.studies import pose_sources
from simlab.support.arrays import Array, rms, transposed
from simlab.support.messages import warn
from simlab.support.progress import Progress
from simlab.support.versions import package_versions

_SUFFIXES = (".csv", ".tum", ".txt", ".tsv", ".h5", ".hdf5", ".bag", ".mcap")
_WELL_COVERED = 0.95


@dataclass(frozen=True)
class ScoringOptions:
    """`frame` and `convention` are the estimate's, where its file does not declare them."""

    align: str
    side: str
    most_apart: float
    frame: str | None
    convention: str | None
    truth_format: str | None
    estimate_format: str | None
    map: Path | None = None
    body: Body | None = None


def score_files(truth: Path, estimate: Path, rules: ScoringOptions, progress: Progress) -> Result:
    """A folder of estimates is a set of runs, against one truth or against truths of the same names."""
    settings = {"truth": str(truth), "estimate": str(estimate), "align": rules.align}
    settings["error_side"] = validate_error_side(rules.side)
    tally, pairs = (
        ScoreAccumulator(estimate.stem or estimate.resolve().name),
        _pairs(truth, estimate, rules),
    )
    for run, (true, estimated) in enumerate(pairs):
        tally.add(_score(true, estimated, rules, run))
        progress("Scoring", run + 1, len(pairs))
    title = f"{estimate.name} against {truth.name}, alignment: {rules.align}"
    return Result(
        title, [tally.score()], settings | {"runs": len(pairs), "versions": package_versions()}
    )


def _map_of(path: Path, role: str, rules: ScoringOptions) -> Path | None:
    """The map that has a section for this role: the given one, or a truth's folder's own."""
    own = path / "map.toml" if role == "truth" and (path / "map.toml").is_file() else None
    return next(
        (each for each in (rules.map, own) if each and getattr(read_log_map(each), role)), None
    )


def _listed(path: Path, role: str, rules: ScoringOptions) -> list[Path]:
    mapped = _map_of(path, role, rules)
    if (
        not path.is_dir()
        or bags.is_bag(path)
        or (mapped and getattr(read_log_map(mapped), role).files)
    ):
        return [path]
    if (path / euroc.GROUND_TRUTH_FILE).is_file():
        return [path / euroc.GROUND_TRUTH_FILE]
    visible = (each for each in sorted(path.iterdir()) if each.name[0] != ".")
    if not (files := [p for p in visible if p.suffix.lower() in _SUFFIXES or bags.is_bag(p)]):
        raise InputError(f"{path}: the folder has no file that ends in {', '.join(_SUFFIXES)}.")
    return files


def _pairs(truth: Path, estimate: Path, rules: ScoringOptions) -> list[tuple[Path, Path]]:
    if rules.map and not {"truth", "estimate"} & read_log_map(rules.map).sections.keys():
        raise InputError(f"{rules.map}: the map has no [truth] or [estimate].")
    truths, estimates = _listed(truth, "truth", rules), _listed(estimate, "estimate", rules)
    if len(truths) == 1:
        return [(truths[0], each) for each in estimates]
    by_name = {each.stem: each for each in truths}
    if unmatched := by_name.keys() ^ {each.stem for each in estimates}:
        names = ", ".join(sorted(unmatched)[:10])
        raise InputError(
            f"{truth} and {estimate} must have a file for each run, but only one has {names}."
        )
    return [(by_name[each.stem], each) for each in estimates]


def _read(path: Path, role: str, rules: ScoringOptions, frame: str | None) -> StampedPoses | None:
    """None for a recording, whose poses depend on the other side's frame."""
    if is_recording(path):
        return None
    if mapped := _map_of(path, role, rules):
        mapping = read_log_map(mapped)
        name = "imu_truth" if role == "truth" and frame == "imu" and mapping.imu_truth else role
        poses = pose_sources.poses_from_log(path, mapping, name, str(mapped))
        return replace(poses, frame="base") if name == "truth" else poses
    if bags.is_bag(path):
        return pose_sources.poses_from_log(
            path, pose_sources.log_map_for_single_pose_topic(path, role), role, str(path)
        )
    return read_poses(path, getattr(rules, f"{role}_format"), is_truth=role == "truth")


def _in_one_frame(
    truth_path: Path, path: Path, rules: ScoringOptions
) -> tuple[StampedPoses, StampedPoses, str]:
    """The truth, the estimate, and the frame that both are of."""
    poses = _read(path, "estimate", rules, None)
    declared = rules.frame or (poses.frame if poses else None)
    truth = _read(truth_path, "truth", rules, declared)
    # A recording can give any frame, and so gives the one that the other side has.
    usual = [poses.default_frame] if poses else [truth.frame, truth.default_frame] if truth else []
    frame = next(filter(None, (declared, *usual)), "base")
    poses = poses or pose_sources.poses_from_recording(load_recording(path), frame, path)
    truth = truth or pose_sources.poses_from_recording(
        load_recording(truth_path), frame, truth_path
    )
    own, wanted = truth.frame or truth.default_frame, declared or poses.default_frame
    if own and wanted and own != wanted:
        if rules.body and not truth.track:
            truth = pose_sources.convert_poses_to_frame(truth, own, wanted, rules.body, truth_path)
        else:
            warn(
                f"{path}: its poses are of the frame {wanted}, and those of {truth_path} of {own}. "
                "Unless these are the same, the scores are wrong: give --body to convert them."
            )
    if truth.has_synthetic_timestamps or poses.has_synthetic_timestamps:
        truth, poses = _paired_by_row(truth, poses, f"{truth_path} and {path}")
    return truth, poses, frame


def _paired_by_row(
    truth: StampedPoses, poses: StampedPoses, names: str
) -> tuple[StampedPoses, StampedPoses]:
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


def _score(truth_path: Path, path: Path, rules: ScoringOptions, run: int) -> RunScore | Divergence:
    reference, poses, frame = _in_one_frame(truth_path, path, rules)
    if poses.failure_timestamp_ns is not None:
        reason = f"its pose in {path.name} is NaN, or has blown up"
        return Divergence(
            None, run, (poses.failure_timestamp_ns - int(reference.timestamps_ns[0])) / 1e9, reason
        )
    check_time_overlap(
        {str(truth_path): reference.timestamps_ns, str(path): poses.timestamps_ns}, ""
    )
    known, time = reference.time, (poses.timestamps_ns - reference.timestamps_ns[0]) / 1e9
    if reference.track:
        whole = Trajectory(poses.position, poses.rotation, poses.motion.velocity, frame=frame)
        trace = Trace(time, whole, poses.motion, np.zeros((len(time), 0)))
        return add_partial_ground_truth_scores(
            RunScore(time, {}, trace=trace, run=run), reference.track, rules.align
        )
    rows, true = _paired(reference, time, rules, truth_path, path)
    time, raw = time[rows], poses.motion[rows]
    moved = align_trajectory(raw, true, rules.align, str(path))
    _doubt_the_frame(moved, true, path)
    estimate = Trajectory(raw.position, raw.rotation, raw.velocity, frame=frame)
    trace = Trace(time, estimate, moved, np.zeros((len(time), 0)), None, Truth(time, true))
    score = RunScore(time, {}, trace=trace, run=run, coverage=coverage_fraction(time, known))
    if score.coverage is not None and score.coverage < _WELL_COVERED:
        warn(
            f"{path}: it covers {score.coverage:.0%} of the truth's time, and only that is scored."
        )
    score = add_accuracy_scores(score, moved, true, rules.side)
    if not (velocities := poses.velocity is not None and reference.velocity is not None):
        del score.metrics["ate"]["velocity_mps"]
    if poses.covariance is None:
        return score
    if not (declared := rules.convention or poses.convention):
        raise InputError(
            f"{path}: it has a covariance but does not say of which error. Add a line such as "
            f"`# convention: right-invariant` or give --convention: {', '.join(Convention)}."
        )
    size = 9 if velocities else 6
    estimate.convention = Convention.named(declared.lower())
    judged = replace(estimate, covariance=poses.covariance[rows, :size, :size])
    score = replace(
        add_consistency_scores(score, judged, true), correlated=poses.has_cross_covariance
    )
    assert score.nees is not None
    if (singular := np.isnan(score.nees[:, 0])).any():
        reason = f"the covariance in {path.name} is not symmetric and positive definite"
        return Divergence(None, run, float(time[np.argmax(singular)]), reason)
    return score


def _paired(
    reference: StampedPoses, time: Array, rules: ScoringOptions, truth_path: Path, path: Path
) -> tuple[Array, Motion]:
    """The estimate's rows that have a truth, and that truth."""
    known = reference.time
    warn_about_gaps(known, "the truth", truth_path, "That time is not scored.")
    warn_about_gaps(time, "the estimate", path, "That time is not scored.")
    if is_recording(truth_path):  # dense and smooth, so it is interpolated
        rows = np.flatnonzero(is_covered(known, time))
        true = reference.motion.resampled(known, time[rows])
    else:
        paired, rows = associate_timestamps(known, time, rules.most_apart)
        true = reference.motion[paired]
    if len(rows) < 2:
        raise InputError(
            f"{path}: fewer than two stamps are within {rules.most_apart} s of one in {truth_path}."
        )
    if len(rows) < 0.5 * min(len(known), len(time)):
        warn(f"{path}: only {len(rows)} of its {len(time)} poses have a truth.")
    return rows, true


def _doubt_the_frame(estimate: Motion, truth: Motion, path: Path) -> None:
    """A rotation error that is large and nearly constant is no estimator's."""
    relative = transposed(truth.rotation) @ estimate.rotation
    constant = so3.nearest(relative.mean(axis=0))
    angle = float(np.degrees(np.linalg.norm(so3.log(constant))))
    if angle > 20 and np.degrees(rms(so3.log(constant.T @ relative))) < 0.2 * angle:
        warn(
            f"{path}: its rotation is off by a constant {angle:.0f}°. It may be of another frame than "
            "the truth (--frame, --body), in another world (--align), or in another quaternion order."
        )
