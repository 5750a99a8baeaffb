"""Scoring trajectory files, so that any outside program can be judged."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlab.errors import InputError, SimlabWarning
from simlab.evaluation.accuracy import error_side
from simlab.evaluation.alignment import aligned, associate
from simlab.evaluation.frames import true_motion
from simlab.evaluation.judging import with_accuracy, with_consistency
from simlab.evaluation.scores import Divergence, RunScore, Trace
from simlab.evaluation.tally import Tally
from simlab.formats.checks import check_overlap
from simlab.formats.logs import euroc
from simlab.formats.recording import is_recording, load_recording
from simlab.formats.trajectories import Poses, read_poses
from simlab.formats.units import stamps_of
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.studies.result import Result
from simlab.studies.simulating import versions
from simlab.support.progress import Progress

_SUFFIXES = (".csv", ".tum", ".txt", ".tsv", ".h5", ".hdf5")


@dataclass(frozen=True)
class Rules:
    """`frame` and `convention` are the estimate's, where its file does not declare them."""

    align: str
    side: str
    most_apart: float
    frame: str | None
    convention: str | None
    truth_format: str | None
    estimate_format: str | None


def score_files(truth: Path, estimate: Path, rules: Rules, progress: Progress) -> Result:
    """A folder of estimates is a set of runs, against one truth or against truths of the same names."""
    settings = {
        "truth": str(truth),
        "estimate": str(estimate),
        "align": rules.align,
        "error_side": error_side(rules.side),
    }
    tally, pairs = Tally(estimate.stem or estimate.resolve().name), _pairs(truth, estimate)
    for run, (true, estimated) in enumerate(pairs):
        tally.add(_score(true, estimated, rules, run))
        progress("Scoring", run + 1, len(pairs))
    title = f"{estimate.name} against {truth.name}, alignment: {rules.align}"
    return Result(title, [tally.score()], settings | {"runs": len(pairs), "versions": versions()})


def _listed(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / euroc.TRUTH_FILE).is_file():
        return [path / euroc.TRUTH_FILE]
    files = [
        each
        for each in sorted(path.iterdir())
        if each.suffix.lower() in _SUFFIXES and each.name[0] != "."
    ]
    if not files:
        raise InputError(f"{path}: the folder has no file that ends in {', '.join(_SUFFIXES)}.")
    return files


def _pairs(truth: Path, estimate: Path) -> list[tuple[Path, Path]]:
    truths, estimates = _listed(truth), _listed(estimate)
    if len(truths) == 1:
        return [(truths[0], each) for each in estimates]
    by_name = {each.stem: each for each in truths}
    if unmatched := by_name.keys() ^ {each.stem for each in estimates}:
        names = ", ".join(sorted(unmatched)[:10])
        raise InputError(
            f"{truth} and {estimate} must have a file for each run, but only one has {names}."
        )
    return [(by_name[each.stem], each) for each in estimates]


def _poses(path: Path, format: str | None, frame: str) -> Poses:
    if not is_recording(path):
        return read_poses(path, format)
    recording = load_recording(path)
    if recording.truth is None:
        raise InputError(f"{path}: this recording has no truth.")
    motion = true_motion(recording, recording.truth, frame)
    return Poses(
        stamps_of(recording.epoch_ns, recording.truth.time),
        motion.position,
        motion.rotation,
        motion.velocity,
    )


def _motion(poses: Poses) -> Motion:
    zero = np.zeros_like(poses.position)
    return Motion(
        poses.position, poses.rotation, zero if poses.velocity is None else poses.velocity, zero
    )


def _score(truth_path: Path, path: Path, rules: Rules, run: int) -> RunScore | Divergence:
    poses = _poses(path, rules.estimate_format, rules.frame or "base")
    frame = rules.frame or poses.frame or "base"
    reference = _poses(truth_path, rules.truth_format, frame)
    check_overlap({str(truth_path): reference.stamps, str(path): poses.stamps}, "")
    known, time = ((each.stamps - reference.stamps[0]) / 1e9 for each in (reference, poses))
    if is_recording(truth_path):  # dense and smooth, so it is interpolated
        rows = np.flatnonzero((time > -1e-9) & (time < known[-1] + 1e-9))
        true = _motion(reference).resampled(known, time[rows])
    else:
        paired, rows = associate(known, time, rules.most_apart)
        true = _motion(reference)[paired]
    if len(rows) < 2:
        raise InputError(
            f"{path}: fewer than two stamps are within {rules.most_apart} s of one in {truth_path}."
        )
    if len(rows) < 0.5 * min(len(known), len(time)):
        warnings.warn(
            f"{path}: only {len(rows)} of its {len(time)} poses have a truth.",
            SimlabWarning,
            stacklevel=2,
        )
    time, raw = time[rows], _motion(poses)[rows]
    moved = aligned(raw, true, rules.align)
    estimate = Trajectory(raw.position, raw.rotation, raw.velocity, frame=frame)
    trace = Trace(time, estimate, moved, np.zeros((len(time), 0)), None, Truth(time, true))
    score = with_accuracy(RunScore(time, {}, trace=trace, run=run), moved, true, rules.side)
    if poses.velocity is None or reference.velocity is None:
        del score.metrics["ate"]["velocity_mps"]
        return score
    if poses.covariance is None:
        return score
    if not (declared := rules.convention or poses.convention):
        raise InputError(
            f"{path}: it has a covariance but does not say of which error. Add a line such as "
            f"`# convention: right-invariant` or give --convention: {', '.join(Convention)}."
        )
    estimate.convention = Convention.named(declared.lower())
    score = with_consistency(score, replace(estimate, covariance=poses.covariance[rows]), true)
    assert score.nees is not None
    if (singular := np.isnan(score.nees[:, 0])).any():
        reason = f"the covariance in {path.name} is not symmetric and positive definite"
        return Divergence(None, run, float(time[np.argmax(singular)]), reason)
    return score
