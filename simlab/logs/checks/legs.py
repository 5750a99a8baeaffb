"""The mistakes that maps often make in the joints."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.logs.alignment.inertial_windows import InertialWindows, StanceEstimate
from simlab.logs.alignment.time_offsets import (
    LONG_DELAY_S,
    MAX_STANCE_SPEED_RATIO,
    DelayEstimate,
    estimate_foot_sensor_delay,
    estimate_stream_delays,
    remove_stream_delay,
    replace_stream_fields,
)
from simlab.records.motion import SIDES
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array

# The remedy, and what it does to joint positions.
JointCorrection = tuple[str, Callable[[Array], Array]]
SWAPPED_FEET_MESSAGE = "the left and the right foot are swapped. Check their columns under [feet]"


def candidate_joint_corrections(body: Body) -> Iterator[JointCorrection]:
    names, legs = np.array(body.joint_names), body.leg_joint_indices

    def negated(chosen: Array | list[int]) -> JointCorrection:
        listed = ", ".join(f'"{name}"' for name in names[chosen])
        signs = np.where(np.isin(np.arange(len(names)), chosen), -1, 1)
        remedy = f"some joints count the other way. Set reversed = [{listed}] under [encoders]"
        return remedy, lambda joints: joints * signs

    def swapped(one: ArrayLike, other: ArrayLike, what: str) -> JointCorrection:
        order = np.arange(len(names))
        order[np.array(one)], order[np.array(other)] = other, one
        remedy = f"{what} are swapped. Check the order of joints under [encoders]"
        return remedy, lambda joints: joints[..., order]

    for leg in legs:
        yield from (negated([j]) for j in leg)
        yield negated(leg)
        yield from (swapped(a, b, f"{names[a]} and {names[b]}") for a, b in combinations(leg, 2))
    yield negated(np.concatenate(legs))
    if len(legs[0]) == len(legs[1]):
        yield swapped(legs[0], legs[1], "the left and the right leg")
        yield from (negated(list(pair)) for pair in zip(*legs, strict=True))
    yield 'the joints are in radians. Set unit = "rad"', np.degrees
    # Not the reverse: joints that hardly move fit any noisy log. Their limits show degrees.


_LATE = 0.008  # s
_EARLY = 0.02  # s: an IMU's own low-pass filter may hold it back by this much
_CHANCE = 4.0  # σ
_STILLER = 0.7  # on sound logs, real ones too, no wrong guess comes under 0.9
_SOUND = 0.1  # of a swinging foot's speed may be left to a standing one, for a guess to be right
_LEANS_DEG = 12.0  # a real T1 that walks well shows up to 9°


def check_legs(recording: Recording) -> tuple[list[str], Recording]:
    """The doubts, and the recording as it would be without their causes, for further checks."""
    if (strides := InertialWindows.from_recording(recording)) is None:
        return [], recording
    delays, found = estimate_stream_delays(strides)
    doubts = list(filter(None, [*_of_soles(recording.body, found), check_zero_velocity(found)]))
    if mistake := _mistake(strides, delays["encoders"].value):
        (remedy, mend), encoders = mistake, recording.measurements.encoders
        mended, opening = (
            strides.few(mend).estimate_stance(),
            "by the IMU and the encoders, the feet stand",
        )
        if encoders and not (mended.is_restless(_SOUND) or any(_of_soles(recording.body, mended))):
            mended_log = replace_stream_fields(
                recording, "encoders", position=mend(encoders.position)
            )
            return [f"{opening} still if {remedy}."], mended_log
        vague = (
            f"{opening} stiller with other signs or another order of the joints under [encoders]."
        )
        return doubts or [vague], recording
    assert recording.measurements.imu
    # An IMU that samples at instants seems half a period early.
    least = max(_LATE, 0.6 * sampling_period(recording.measurements.imu.time))
    for name, each in delays.items():
        if abs(each.value) <= _CHANCE * each.sigma or -max(_EARLY, least) < each.value < least:
            continue
        if name == "feet" and abs(each.value) > LONG_DELAY_S:
            feet = recording.measurements.feet
            assert feet
            swapped = replace_stream_fields(recording, name, wrench=feet.wrench[:, ::-1])
            if (
                abs(estimate_foot_sensor_delay(replace(strides, recording=swapped), found).value)
                < LONG_DELAY_S
            ):
                return [
                    *doubts,
                    f"it seems that {SWAPPED_FEET_MESSAGE}. Else {_of_delay(name, each)}",
                ], swapped
        doubts.append(_of_delay(name, each))
        recording = remove_stream_delay(recording, name, each.value)
    return doubts, recording


def _mistake(strides: InertialWindows, delay: float) -> JointCorrection | None:
    """A truth shows these more sharply. But swapped legs can pass for a delay of one step."""
    if strides.recording.truth and abs(delay) < LONG_DELAY_S:
        return None
    given = min(strides.few().estimate_stance(each).stance_foot_speed for each in (0.0, delay))
    tried = list(candidate_joint_corrections(strides.recording.body))
    speeds = [strides.few(mend).estimate_stance().stance_foot_speed for _, mend in tried]
    return tried[int(np.argmin(speeds))] if min(speeds) < _STILLER * given else None


def check_zero_velocity(found: StanceEstimate) -> str | None:
    if not found.is_restless(MAX_STANCE_SPEED_RATIO):
        return None
    return (
        f"by the IMU and the encoders, no foot stands still: the stiller one moves at "
        f"{found.stance_foot_speed:.2g} m/s, at any delay. Unless they do slide, check the joints' order, "
        "unit and signs under [encoders], the IMU's units and axes under [imu], and the body."
    )


def _of_delay(name: str, delay: DelayEstimate) -> str:
    value = round(delay.value, 3 if delay.sigma < 0.005 else 2 if delay.sigma < 0.03 else 1)
    return (
        f"the {name} are {abs(value):g} s {'late' if value > 0 else 'early'} against the IMU. Add "
        f"{-value:g} to time_offset_s under [{name}], or run `simlab sync`."
    )


def _of_soles(body: Body, found: StanceEstimate) -> Iterator[str]:
    stands, extents = found.weights > 0.3, np.ptp(body.sole_vertices, axis=1)[:, :2]
    tilted = {}
    for foot, side in enumerate(SIDES):
        if (own := stands[..., foot]).mean() < 0.1:
            continue
        # A point, a line, or a sole with no ankle roll need not lie flat about every axis.
        flat = (extents[foot] > 0) & [True, not body.rolling_soles[foot]]
        up = np.median(found.soles.rotation[own][:, foot, 2], axis=0)
        tilt = np.degrees(np.arctan2(np.linalg.norm(up[:2] * flat), up[2] if flat.any() else 1))
        if tilt > _LEANS_DEG:
            tilted[side] = f"{tilt:.0f}° on the {side}"
    if tilted:
        yield (
            f"standing soles tilt against gravity by {' and '.join(tilted.values())}. Unless the "
            "ground slopes so, check the ankles under [encoders]: a parallel ankle's motors are not "
            "its joints. Else check the joints' signs and zeros, and mount_rpy_deg under [imu]."
        )
