"""Compute the absolute trajectory error (ATE) and the relative pose error (RPE) as RMSEs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import so3
from simlab.records.conventions import NavigationState
from simlab.records.quantities import QUANTITIES
from simlab.support.arrays import Array, nearest_index, rms, rotate, rotate_inverse, transposed

ERROR_SIDES = ("left", "right")
ATE_NAMES = ("rotation_deg", "tilt_deg", "position_m", "height_m", "velocity_mps")
# The errors in tilt and in height are parts of the errors of these quantities.
_WHOLE_OF_ERROR = {"tilt_deg": "rotation", "height_m": "position"}
RPE_INTERVAL_S = 1.0
# A pair whose duration is wrong by more than this fraction spans a gap, and is left out.
_RPE_TOLERANCE = 0.1


def validate_error_side(name: str) -> str:
    """Return `name` if it is `left` or `right`, and raise an input error otherwise."""
    if name not in ERROR_SIDES:
        raise unknown_name("error side", name, ERROR_SIDES)
    return name


def select_errors(errors: Mapping[str, Any], quantities: Collection[str]) -> dict[str, Any]:
    """Return those of the errors, named as in `ATE_NAMES`, that belong to the given quantities."""
    names = {QUANTITIES[name].error_name for name in quantities}
    names |= {part for part, whole in _WHOLE_OF_ERROR.items() if whole in quantities}
    return {name: value for name, value in errors.items() if name in names}


def squared_errors(
    estimate: NavigationState, truth: NavigationState, side: str = "left"
) -> dict[str, Array]:
    """Return the squared error at each time, for each of `ATE_NAMES`.

    The left errors of position and velocity are R̂ᵀ(p − p̂) and R̂ᵀ(v − v̂). The right errors are
    p − R R̂ᵀ p̂ and v − R R̂ᵀ v̂. A hat marks the estimate.
    """
    relative = truth.rotation @ transposed(estimate.rotation)
    position, velocity = estimate.position, estimate.velocity
    if side == "right":
        position, velocity = rotate(relative, position), rotate(relative, velocity)
    # A rotation preserves lengths, so the left errors are squared without applying R̂ᵀ.
    errors = (
        np.degrees(so3.log(relative)),
        np.degrees(tilt_angle(relative))[:, None],
        truth.position - position,
        truth.position[:, 2:] - estimate.position[:, 2:],
        truth.velocity - velocity,
    )
    return {
        name: np.einsum("ti,ti->t", error, error)
        for name, error in zip(ATE_NAMES, errors, strict=True)
    }


def absolute_trajectory_errors(squares: Mapping[str, Array]) -> dict[str, float]:
    """Return the RMSE of each error, given its square at each time."""
    return {name: float(np.sqrt(values.mean())) for name, values in squares.items()}


def tilt_angle(relative: Array) -> Array:
    """Return the angle between the true and the estimated vertical (rad), given R R̂ᵀ."""
    return np.arctan2(np.hypot(relative[..., 0, 2], relative[..., 1, 2]), relative[..., 2, 2])


def rpe_pairs(time: Array) -> tuple[Array, Array]:
    """Return the start and end indices of all pairs of samples that are one RPE interval apart."""
    start = np.flatnonzero(time + RPE_INTERVAL_S <= time[-1] + 1e-9)
    end = nearest_index(time, time[start] + RPE_INTERVAL_S)
    close = np.abs(time[end] - time[start] - RPE_INTERVAL_S) <= _RPE_TOLERANCE * RPE_INTERVAL_S
    return start[close], end[close]


def relative_pose_errors(
    time: Array,
    estimate: NavigationState,
    truth: NavigationState,
    side: str = "left",
    restarts: Sequence[float] = (),
) -> dict[str, float] | None:
    """Return the RMSE of the relative pose, or None if the run is shorter than the RPE interval.

    For poses H_a and H_b, the left error is Δ̂⁻¹ Δ with Δ = H_a⁻¹ H_b. The right error is Δ Δ̂⁻¹ with
    Δ = H_b H_a⁻¹. Pairs that span one of the times in `restarts` are left out.
    """
    starts, ends = rpe_pairs(time)
    # Number the samples by the restarts before them, and keep the pairs within one segment.
    segment = np.searchsorted(restarts, time, side="right")
    in_one_segment = segment[starts] == segment[ends]
    a, b = starts[in_one_segment], ends[in_one_segment]
    if not len(a):
        return None

    def relative_pose(poses: NavigationState) -> tuple[Array, Array]:
        p, R = poses.position, poses.rotation
        if side == "left":
            return rotate_inverse(R[a], p[b] - p[a]), transposed(R[a]) @ R[b]
        rotation = R[b] @ transposed(R[a])
        return p[b] - rotate(rotation, p[a]), rotation

    translation, rotation = relative_pose(estimate)
    true_translation, true_rotation = relative_pose(truth)
    rotation_error = true_rotation @ transposed(rotation)
    if side != "left":
        translation = rotate(rotation_error, translation)
    rotation_deg = float(np.degrees(rms(so3.log(rotation_error))))
    return {"rotation_deg": rotation_deg, "position_m": rms(true_translation - translation)}
