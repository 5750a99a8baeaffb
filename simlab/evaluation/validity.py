"""Find estimates that are finite but cannot be valid, such as a covariance that is not definite."""

from collections.abc import Sequence

import numpy as np

from simlab.evaluation.covariances import reported_covariances
from simlab.evaluation.nees import nees
from simlab.records.estimate import SIGNALS_PREFIX, Trajectory, estimate_arrays
from simlab.records.quantities import BIASES, QUANTITIES
from simlab.support.arrays import MAX_MAGNITUDE, Array, transposed


def find_first_invalid_sample(
    trajectory: Trajectory, provides: Sequence[str]
) -> tuple[int, str] | None:
    """Return the index of the first finite but invalid estimate and the reason, or None."""
    # Each entry maps a reason to whether each sample is invalid for that reason.
    checks = {}
    for name, values in estimate_arrays(trajectory).items():
        if name.startswith(SIGNALS_PREFIX):  # A signal may have any value.
            continue
        magnitudes = np.abs(values).reshape(len(values), -1).max(axis=1)
        if magnitudes.max() > MAX_MAGNITUDE:
            checks[f"its {name} has blown up"] = magnitudes > MAX_MAGNITUDE
    if not checks and trajectory.rotation is not None:  # Huge values could overflow this check.
        checks["its rotation is not a rotation matrix"] = _is_not_rotation(trajectory.rotation)
    with np.errstate(all="ignore"):
        covariances = reported_covariances(trajectory, [*provides, *BIASES])
    for group, covariance in covariances.items():
        subject = (
            "covariance" if len(group) > 1 else f"covariance of the {QUANTITIES[group[0]].label}"
        )
        # The NEES of a zero error is computed only because it is NaN for an invalid covariance.
        is_invalid = np.isnan(nees(np.zeros(covariance.shape[:2]), covariance))
        checks[f"its {subject} is not symmetric and positive definite"] = is_invalid
    if trajectory.nis is not None:
        checks["its NIS is negative"] = (trajectory.nis < 0) | (trajectory.nis_dimension < 0)
    failures = [(int(np.argmax(bad)), reason) for reason, bad in checks.items() if bad.any()]
    return min(failures, default=None)


def _is_not_rotation(matrices: Array) -> Array:
    """Return whether each matrix is not orthonormal, or is a reflection."""
    deviation = np.abs(transposed(matrices) @ matrices - np.eye(3)).max(axis=(1, 2))
    # This triple product is the determinant, which is negative for a reflection.
    handedness = np.sum(np.cross(matrices[:, 0], matrices[:, 1]) * matrices[:, 2], axis=1)
    return np.asarray((deviation > 1e-3) | (handedness < 0))
