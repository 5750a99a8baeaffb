"""Comparisons of the feet's forces with the body's weight and with the feet's motion."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from simlab.logs.alignment.inertial_windows import GRID_STEP_S
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.stance import (
    MIN_CARRIED_M,
    FootMotion,
    foot_motion,
    is_upright,
    name_feet,
    sensor_delays,
    time_offset,
    travel_with_still_legs,
)
from simlab.records.timestamps import find_true_ranges
from simlab.support.arrays import Array


def _normal_forces(excerpt: Excerpt) -> Array:
    """Return the feet's normal forces in body weights, or NaN where they are not logged."""
    force = excerpt.sample("feet", excerpt["feet"].wrench[..., 2]) / excerpt.recording.body.weight
    return np.where(excerpt.covers("feet")[..., None], force, np.nan)


def _weight_error(excerpt: Excerpt) -> Array:
    is_measured = is_upright(excerpt) & (excerpt["feet"].contact is None)
    if excerpt["truth"] and excerpt["encoders"]:
        is_measured &= not (travel_with_still_legs(excerpt) > MIN_CARRIED_M).any()
    total = _normal_forces(excerpt).sum(axis=-1).mean(axis=1)
    return np.where(is_measured, np.abs(total - 1), np.nan)


def _swing_load(excerpt: Excerpt, feet: FootMotion | None = None) -> Array:
    """Return the mean load on each foot while it moves quickly, in body weights."""
    velocity = (feet or foot_motion(excerpt, "imu")).velocity
    speed = np.linalg.norm(velocity, axis=-1)
    is_swinging = speed > np.maximum(0.5 * np.nanmax(speed, axis=(1, 2), keepdims=True), 0.15)
    is_swinging &= speed > 3 * speed[..., ::-1]
    is_swinging &= is_swinging.sum(axis=1, keepdims=True) * GRID_STEP_S > 0.1
    return np.asarray(
        np.nanmean(np.where(is_swinging, np.abs(_normal_forces(excerpt)), np.nan), axis=1)
    )


def _foot_delays(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the feet's delay, unless the gait repeats and a delay of similar length fits as well.

    The best delay is then only a control, which keeps it from being mistaken for swapped feet.
    """
    offsets, feet = np.arange(-1, 1, 0.02), foot_motion(excerpt, "imu")
    trials = (corrections.delay("feet", offset).apply(excerpt) for offset in offsets)
    loads = np.array([np.nanmean(_swing_load(trial, feet)) for trial in trials])
    ranges = find_true_ranges(loads < np.nanmin(loads) + 0.02)
    lengths = sorted(abs(offsets[first:end].mean()) for first, end in ranges)
    if len(lengths) < 2 or lengths[1] > 2.5 * lengths[0]:
        yield from sensor_delays("feet", excerpt)
    else:
        yield replace(corrections.delay("feet", offsets[np.nanargmin(loads)]), advice="")


FOOT_FORCES = [
    Comparison(
        _weight_error,
        ("feet",),
        noise=0.1,
        limit=0.4,
        finding="the mean force under [feet] differs from the body's weight by {value:.0%}.",
        corrections=[corrections.foot_force_mistakes],
    ),
    Comparison(
        _swing_load,
        ("feet", "encoders", "imu"),
        noise=0.05,
        limit=0.25,
        finding="under [feet], {parts} carried {value:.0%} of the body's weight in swing.",
        corrections=[corrections.foot_force_mistakes, _foot_delays],
        part_names=name_feet,
        hint="Check the feet's order and timestamps, and that any contact flag is 1 in stance.",
    ),
    Comparison(
        partial(time_offset, "feet"),
        ("feet", "encoders", "imu"),
        noise=0.004,
        limit=np.inf,
        finding="[feet] and [imu] show the same motion at different times.",
        corrections=[_foot_delays],
    ),
]
