"""What a study's own runs show to be wrong with its contacts and its estimates. It takes no truth."""

from collections.abc import Iterator, Sequence

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.evaluation.scores import Score
from simlab.evaluation.trace import Trace
from simlab.records.motion import SIDES, Motion
from simlab.support.messages import warn

_RARE = 0.01  # of the samples
_HARMFUL = 0.1  # of the samples, in which a foot in the air is taken to stand, or none that does
_LIFTED = 0.015  # of the leg's length
_CLIMB = (0.25, 0.03)  # of the leg's length, plus of the way
_SPRINT, _AIRBORNE = 13.0, 2.0  # m/s and s, which no runner and no jumper reach
_MOST_SAMPLES = 5000
_REMEDY = (
    "Check the thresholds under [contact] in the tuning, and the forces' offsets, or --contact."
)


def run_sanity_checks(
    scores: Sequence[Score], body: Body, detector: str | None, source: str
) -> None:
    traced = [
        (s, s.trace) for s in scores if s.trace and "joints" not in s.metrics and body.leg_length
    ]
    for score, trace in [(s, trace) for s, trace in traced if "detector" in s.metrics][:1]:
        for doubt in _of_contact(score.metrics["detector"], _soles(body, trace), body):
            warn(f"{source}: contact from {detector} {doubt}. {_REMEDY}")
            break
    for score, trace in traced:
        # A truth's height says it better, and an estimator that reads no feet knows of no floor.
        if "height_m" not in (score.ate or ()) and trace.contact is not None:
            for doubt in _of_floor(trace, _soles(body, trace), body):
                warn(f"{source}: {score.estimator}'s estimate leaves the floor: {doubt}")
    for score in scores:
        if (
            score.trace
            and score.trace.estimate.joint_positions is not None
            and not score.trace.truth
        ):
            for doubt in _of_wearer(score.trace, body):
                warn(f"{source}: {score.estimator}'s estimate {doubt}")


def _of_wearer(trace: Trace, body: Body) -> Iterator[str]:
    speed = np.linalg.norm(trace.base.velocity, axis=1)
    if speed.max() > _SPRINT:
        at = trace.time[np.argmax(speed > _SPRINT)]
        yield f"passes {_SPRINT:.0f} m/s at t = {at:.1f} s, which no human does. Check the IMUs."
    if trace.estimate.contact is not None:
        stood = np.concatenate(
            [trace.time[:1], trace.time[trace.estimate.contact.any(axis=1)], trace.time[-1:]]
        )
        if (longest := np.diff(stood).max()) > _AIRBORNE:
            yield (
                f"has no foot standing for {longest:.1f} s from t = "
                f"{stood[np.argmax(np.diff(stood))]:.1f} s, and drifts freely there. Check the IMUs "
                "on the feet."
            )
    for doubt in _of_floor(trace, _soles(body, trace), body):
        yield f"leaves the floor: {doubt}"


def _soles(body: Body, trace: Trace) -> Motion:
    """As the estimate has them, at some of its samples."""
    rows = slice(None, None, len(trace.time) // _MOST_SAMPLES + 1)
    return trace.base[rows].carry(body.kinematics(SOLES, trace.joints[rows]))


def _of_contact(found: dict[str, float], soles: Motion, body: Body) -> Iterator[str]:
    shares = [found[f"{side}_share"] for side in SIDES]
    if max(shares) < _RARE:
        yield "is never found, so no foot ever corrects the estimate"
    above = -np.diff(soles.position[..., 2], axis=1)[:, 0] / body.leg_length
    for side, share, own in zip(SIDES, shares, (above, -above), strict=True):
        lifted, lower = np.mean(own > _LIFTED), np.mean(own < -_LIFTED)
        if share < _RARE and lower > 0.05:
            yield f"is never found for the {side} foot, though it is at times the lower one"
        if share > 1 - _RARE and 0.05 < lifted < 0.9:
            yield f"is always found for the {side} foot, though it is lifted at times"
    if found.get("in_air", 0) + found.get("none_found", 0) > _HARMFUL:
        share, fault = max(
            (found["in_air"], "a foot in the air is taken to stand"),
            (found["none_found"], "no foot is taken to stand, though one does"),
        )
        yield (
            f"agrees with the truth in only {found['agreement']:.0%} of the feet's samples. For "
            f"{share:.0%} of the time, {fault}"
        )


def _of_floor(trace: Trace, soles: Motion, body: Body) -> Iterator[str]:
    """A slope is the floor too: the lower sole shows how steep it is."""
    lower = np.argmin(soles.position[..., 2], axis=1)
    places, normals = (
        v[np.arange(len(lower)), lower] for v in (soles.position, soles.rotation[..., 2])
    )
    rows = np.linspace(0, len(lower), int(np.ptp(trace.time)) + 1, dtype=int)
    if len(rows) < 3:
        return
    # By the second, in which a foot's roll averages out.
    places, normals = (
        np.array([np.median(each, axis=0) for each in np.split(values, np.unique(rows[1:-1]))])
        for values in (places, normals)
    )
    steps = np.diff(places, axis=0)
    climb = places[:, 2] - places[0, 2]
    off_slope = np.cumsum(np.sum(steps * (normals[1:] + normals[:-1]) / 2, axis=1))
    least = _CLIMB[0] * body.leg_length + _CLIMB[1] * np.linalg.norm(steps[:, :2], axis=1).sum()
    worst = int(np.argmax(np.minimum(np.abs(climb[1:]), np.abs(off_slope))))
    if min(abs(height := climb[1 + worst]), abs(off_slope[worst])) > least:
        yield (
            f"its feet {'rise' if height > 0 else 'sink'} by {abs(height):.2g} m in {worst + 1} s. "
            "Unless the body takes stairs, check the contact, the ankles and the IMU's mounting."
        )
