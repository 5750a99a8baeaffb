"""Detect that an estimate is expressed in another world frame than the ground truth.

Such an estimate can be aligned to score its accuracy. Its covariance, however, describes the errors
in its own world frame, and an alignment that is fitted to the errors would remove a part of them.
Neither the unaligned nor the aligned errors can therefore test that covariance.
"""

import numpy as np

from simlab.evaluation.scores import RunScore
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.support.arrays import Array, rms, transposed

_START_DURATION_S = 1.0
# A consistent estimator exceeds this NEES per dimension with a probability of about 10⁻⁶.
_MAX_EXPLAINED_NEES = 10.0
# An offset is constant if it is this many times as large as its variation during the start.
_MIN_OFFSET_TO_VARIATION = 2.0
# An offset is large if it is this many times the RMSE after alignment, or exceeds a fixed size.
_MIN_OFFSET_TO_RMSE = 3.0
_LARGE_OFFSET = {"position": 0.1, "rotation": np.radians(2)}  # The units are metres and radians.


def is_in_another_world(score: RunScore, unaligned: Motion, align: str | None) -> bool:
    """Return whether an estimate starts with a large, constant offset that its covariance excludes.

    Args:
        score: The score of the run, with its aligned trajectory and its normalised errors.
        unaligned: The estimated motion before the alignment.
        align: The alignment that the user chose. Without one, the two worlds are taken to be the same.
    """
    if align in (None, "none") or not (score.normalised and score.trace and score.trace.scored):
        return False
    time, aligned, truth = score.trace.scored
    start = time <= time[0] + _START_DURATION_S
    nees = dict(zip(score.normalised.dimensions, score.normalised.nees.T, strict=True))
    offsets, residuals = _world_errors(unaligned, truth), _world_errors(aligned, truth)
    if align == "yaw":  # This alignment states that both worlds have the same vertical.
        offsets["rotation"] = offsets["rotation"] * [0, 0, 1]
    for name in offsets.keys() & nees.keys():
        mean_offset = offsets[name][start].mean(axis=0)
        size = np.linalg.norm(mean_offset)
        is_constant = size > _MIN_OFFSET_TO_VARIATION * rms(offsets[name][start] - mean_offset)
        is_large = size > min(_MIN_OFFSET_TO_RMSE * rms(residuals[name]), _LARGE_OFFSET[name])
        if is_constant and is_large and nees[name][start].max() > _MAX_EXPLAINED_NEES:
            return True
    return False


def _world_errors(estimate: Motion, truth: Motion) -> dict[str, Array]:
    """Return the position errors (m) and the rotation errors (rad) in the axes of the world."""
    return {
        "position": truth.position - estimate.position,
        "rotation": so3.log(truth.rotation @ transposed(estimate.rotation)),
    }
