"""A log's legs against its IMU and its body. These checks need no truth."""

from collections.abc import Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.formats.logs.delays import AGREES, Delay, shifted, stream_delays
from simlab.formats.logs.strides import Standing, Strides
from simlab.records.motion import SIDES
from simlab.records.stamps import period_of

_LATE = 0.008  # s
_EARLY = 0.02  # s: an IMU's own low-pass filter may hold it back by this much
_CHANCE = 4.0  # σ
_LEANS_DEG = 12.0  # a real T1 that walks well shows up to 9°


def check_legs(recording: Recording) -> tuple[list[str], Recording]:
    """The doubts, and the recording with its late streams shifted, for further checks."""
    if (strides := Strides.of(recording)) is None:
        return [], recording
    delays, found = stream_delays(strides)
    doubts = list(filter(None, [*_of_soles(recording.body, found), restlessness(found)]))
    assert recording.measurements.imu
    # An IMU that samples at instants seems half a period early.
    least = max(_LATE, 0.6 * period_of(recording.measurements.imu.time))
    for name, each in delays.items():
        if abs(each.value) > _CHANCE * each.sigma and not -max(_EARLY, least) < each.value < least:
            doubts.append(_of_delay(name, each))
            recording = shifted(recording, name, each.value)
    return doubts, recording


def restlessness(found: Standing) -> str | None:
    if not found.is_restless(AGREES):
        return None
    return (
        f"by the IMU and the encoders, no foot stands still: the stiller one moves at "
        f"{found.rest_speed:.2g} m/s, at any delay. Unless they do slide, check the joints' order, "
        "unit and signs under [encoders], the IMU's units and axes under [imu], and the body."
    )


def _of_delay(name: str, delay: Delay) -> str:
    value = round(delay.value, 3 if delay.sigma < 0.005 else 2 if delay.sigma < 0.03 else 1)
    return (
        f"the {name} are {abs(value):g} s {'late' if value > 0 else 'early'} against the IMU. Add "
        f"{-value:g} to time_offset_s under [{name}], or run `simlab sync`."
    )


def _of_soles(body: Body, found: Standing) -> Iterator[str]:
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
