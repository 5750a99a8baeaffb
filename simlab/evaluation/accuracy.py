"""How wrong a trajectory is: absolute and relative errors, as root mean squares."""

from collections.abc import Sequence

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import so3
from simlab.records.conventions import NavigationState
from simlab.support.arrays import Array, nearest_index, rms, rotate, rotate_inverse, transposed

ERROR_SIDES = ("left", "right")
ATE_NAMES = ("rotation_deg", "tilt_deg", "position_m", "height_m", "velocity_mps")
RPE_INTERVAL_S = 1.0  # s
_RPE_SLACK = 0.1  # of the interval: pairs further off than this span a gap in the log


def validate_error_side(name: str) -> str:
    if name not in ERROR_SIDES:
        raise unknown_name("error side", name, ERROR_SIDES)
    return name


def squared_errors(estimate: NavigationState, truth: NavigationState, side: str = "left") -> Array:
    """A column for each of `ATE_NAMES`, at each time.

    Left: the lengths of R̂ᵀ(p − p̂) and R̂ᵀ(v − v̂). Right: of p − R R̂ᵀ p̂ and v − R R̂ᵀ v̂.
    """
    relative = truth.rotation @ transposed(estimate.rotation)
    position, velocity = estimate.position, estimate.velocity
    if side == "right":
        position, velocity = rotate(relative, position), rotate(relative, velocity)
    errors = (
        np.degrees(so3.log(relative)),
        np.degrees(tilt_angle(relative))[:, None],
        truth.position - position,
        truth.position[:, 2:] - estimate.position[:, 2:],
        truth.velocity - velocity,
    )
    return np.column_stack([np.einsum("ti,ti->t", each, each) for each in errors])


def absolute_trajectory_errors(squares: Array) -> dict[str, float]:
    """ATE, from `squared_errors`."""
    return dict(zip(ATE_NAMES, np.sqrt(squares.mean(axis=0)).tolist(), strict=True))


def tilt_angle(relative: Array) -> Array:
    """The angle between the true and the estimated vertical, from R R̂ᵀ."""
    return np.arctan2(np.hypot(relative[..., 0, 2], relative[..., 1, 2]), relative[..., 2, 2])


def rpe_pairs(time: Array) -> tuple[Array, Array]:
    """Every sample, and the sample closest to one interval later."""
    start = np.flatnonzero(time + RPE_INTERVAL_S <= time[-1] + 1e-9)
    end = nearest_index(time, time[start] + RPE_INTERVAL_S)
    close = np.abs(time[end] - time[start] - RPE_INTERVAL_S) <= _RPE_SLACK * RPE_INTERVAL_S
    return start[close], end[close]


def relative_pose_errors(
    time: Array,
    estimate: NavigationState,
    truth: NavigationState,
    side: str = "left",
    restarts: Sequence[float] = (),
) -> dict[str, float] | None:
    """RPE, or None for a run that is shorter than the interval. No pair spans one of the `restarts`.

    With Δ = H_a⁻¹ H_b, the left error is Δ̂⁻¹ Δ. With Δ = H_b H_a⁻¹, the right one is Δ Δ̂⁻¹.
    """
    pairs, stretch = np.array(rpe_pairs(time)), np.searchsorted(restarts, time, side="right")
    a, b = pairs[:, stretch[pairs[0]] == stretch[pairs[1]]]
    if not len(a):
        return None

    def change(poses: NavigationState) -> tuple[Array, Array]:
        p, R = poses.position, poses.rotation
        if side == "left":
            return rotate_inverse(R[a], p[b] - p[a]), transposed(R[a]) @ R[b]
        turn = R[b] @ transposed(R[a])
        return p[b] - rotate(turn, p[a]), turn

    (shift, turn), (true_shift, true_turn) = change(estimate), change(truth)
    relative = true_turn @ transposed(turn)
    return {
        "rotation_deg": float(np.degrees(rms(so3.log(relative)))),
        "position_m": rms(true_shift - (shift if side == "left" else rotate(relative, shift))),
    }
