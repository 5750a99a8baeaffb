"""Comparisons of partial ground truth, such as a planar pose, with leg odometry and the gyroscope."""

from collections.abc import Iterator

import numpy as np

from simlab.logs.alignment.partial_truth_calibration import (
    MIN_MOTION_M,
    MarkerDisplacements,
    aligned_residuals,
    calibrate_partial_truth,
    yaw_disagreement,
)
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.support.arrays import Array

_MAX_OFFSET_S = 2.0
_MIN_OFFSET_S = 0.04
# Most of the paths' difference is leg odometry's own error, which no time offset can remove.
_MAX_SHAPE_REMAINDER = 0.9


def _displacements(excerpt: Excerpt) -> tuple[Array, Array, Array]:
    """Return the displacements by leg odometry and by the ground truth, and which of them are valid."""
    both = MarkerDisplacements(excerpt.integrated_imu, excerpt["track"])
    has_sensors = excerpt.covers_fully("imu", "encoders")
    valid = both.valid(0.0) & has_sensors[:, None]
    return both.odometry(excerpt["track"].marker[:2]), both.ground_truth(0.0), valid


def _distance_error(excerpt: Excerpt) -> Array:
    odometry, true, valid = _displacements(excerpt)
    by_legs, by_truth = (np.abs(each[valid]).mean() for each in (odometry, true))
    return np.asarray(abs(by_legs - by_truth) / (max(by_legs, by_truth) + MIN_MOTION_M))


def _shape_error(excerpt: Excerpt) -> Array:
    odometry, true, valid = _displacements(excerpt)
    if not np.abs(odometry[valid]).mean() > MIN_MOTION_M:
        return np.array(np.nan)
    residuals = aligned_residuals(odometry, true, valid)
    return np.asarray(np.abs(residuals).sum() / np.abs(true[valid]).sum())


def _time_offset(excerpt: Excerpt) -> float:
    """Return the time by which the ground truth is late, or 0 if that is insignificant."""
    return excerpt.compute_once(_fit_time_offset, lambda: _fit_time_offset(excerpt))


def _fit_time_offset(excerpt: Excerpt) -> float:
    fit = calibrate_partial_truth(excerpt.recording, _MAX_OFFSET_S)
    if not (fit and fit.matches_leg_odometry):
        return 0.0
    if abs(fit.time_offset) > max(_MIN_OFFSET_S, 4 * fit.sigmas[0]):
        shifted = corrections.delay("track", fit.time_offset).apply(excerpt)
        if _shape_error(shifted) < _MAX_SHAPE_REMAINDER * _shape_error(excerpt):
            return float(fit.time_offset)
    return 0.0


def _yaw_error(excerpt: Excerpt) -> Array:
    if excerpt["track"].yaw is None:
        return np.array(np.nan)
    return np.array(
        yaw_disagreement(MarkerDisplacements(excerpt.integrated_imu, excerpt["track"]), 0.0)
    )


def _scales(excerpt: Excerpt) -> Iterator[Correction]:
    odometry, true, valid = _displacements(excerpt)
    scale = np.linalg.norm(true[valid]) / np.linalg.norm(odometry[valid])
    return corrections.position_scales("track", float(scale))


def _mirror_image(excerpt: Excerpt) -> Iterator[Correction]:
    advice = (
        "The path is a mirror image of the true one. Check the order and the signs of its columns "
        "under [truth]. Seen from above, y must be to the left of x."
    )
    signs = np.array([1, -1, 1])[: excerpt["track"].position.shape[1]]
    yield corrections.multiply("track", "position", signs, advice)


def _delay(excerpt: Excerpt) -> Iterator[Correction]:
    yield corrections.delay("track", _time_offset(excerpt), 2)


_STREAMS = ("track", "encoders", "imu")
PARTIAL_YAW = Comparison(
    _yaw_error,
    _STREAMS,
    noise=0.05,
    limit=1.0,
    finding=(
        "the yaw under [truth] does not agree with the gyroscope, so it is ignored. Check its unit and "
        "its sign, and whether markers were mixed up."
    ),
)
PARTIAL_TRUTH = [
    Comparison(
        _distance_error,
        _STREAMS,
        noise=0.15,
        limit=0.5,
        finding="the distances walked according to [truth] and [encoders] differ by {value:.0%}.",
        corrections=[_scales],
    ),
    Comparison(
        _shape_error,
        _STREAMS,
        noise=0.03,
        limit=0.9,
        finding="the paths according to [truth] and [encoders] differ in shape by {value:.0%}.",
        corrections=[_mirror_image],
    ),
    Comparison(
        lambda excerpt: np.abs(_time_offset(excerpt)),
        _STREAMS,
        noise=0.02,
        limit=np.inf,
        finding="[truth] shows the motion of [encoders] and [imu] at another time.",
        corrections=[_delay],
    ),
]
