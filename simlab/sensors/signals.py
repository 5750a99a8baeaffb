"""What perfect sensors would read. This is computed once; every run only adds noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.lie import so3
from simlab.records.measurements import Encoders, Feet, Imu, Measurements, Suit
from simlab.records.motion import Motion
from simlab.records.specification import ImuSpec, SensorSpec, StreamSpec
from simlab.records.truth import Truth, interval_means
from simlab.sensors.imu import inertial
from simlab.sensors.landmarks import sight
from simlab.sensors.mismatch import motor_side
from simlab.sensors.suit import suit_frames
from simlab.simulation.conditions import Conditions
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, interpolate, unrotate


def clock(truth: Truth, stream: StreamSpec) -> Array:
    return np.arange(int(truth.time[-1] * stream.rate_hz + 1e-6) + 1) / stream.rate_hz


def band_limited(ticks: Array, frame: Motion, bandwidth_hz: float, time: Array) -> list[Array]:
    """Specific force and angular velocity at each `time`, behind a second-order Butterworth filter.

    The filter is continuous, and is driven by the mean of each tick in the axes at its middle.
    """
    from scipy import signal

    (force, rate), tick = inertial(ticks, frame), ticks[1] - ticks[0]
    force[1:] = unrotate(so3.exp(0.5 * tick * rate[1:]), force[1:])
    analogue = signal.butter(2, 2 * np.pi * bandwidth_hz, analog=True)
    (numerator,), denominator, _ = signal.cont2discrete(analogue, tick, "zoh")
    # A tick's mean is stamped at its end, where its effect is already felt: hence `[1:]`.
    filtered = (
        each[0] + signal.lfilter(numerator[1:], denominator, each - each[0], axis=0)
        for each in (force, rate)
    )
    return [interpolate(ticks, each, time) for each in filtered]


def _readings(truth: Truth, frame: Motion, spec: ImuSpec, time: Array) -> Sequence[Array]:
    if spec.bandwidth_hz and len(truth.time) > 1:
        return band_limited(truth.time, frame, spec.bandwidth_hz, time)
    return inertial(time, frame.resampled(truth.time, time))


def clean_signals(
    body: Body,
    scene: Scene,
    truth: Truth,
    spec: SensorSpec,
    conditions: Conditions,
    clocks: dict[str, Array] | None = None,
) -> Measurements:
    """Of a whole run or, for some streams' `clocks`, from the latest stretch of one that goes on."""
    causal = clocks is not None
    clocks = clocks or {name: clock(truth, stream) for name, stream in spec.streams.items()}
    assert truth.imu and truth.feet and truth.wrench is not None
    streams: dict[str, Any] = {}
    for name, frame in (("imu", truth.imu), ("foot_imus", truth.feet)):
        if (time := clocks.get(name)) is not None:
            streams[name] = Imu(time, *_readings(truth, frame, getattr(spec, name), time))
    if (time := clocks.get("encoders")) is not None:
        joints = [
            interpolate(truth.time, each, time)
            for each in motor_side(body, truth, conditions, causal)
        ]
        if spec.encoders.torque and truth.joint_torques is not None:
            joints.append(interval_means(truth.time, truth.joint_torques, time))
        streams["encoders"] = Encoders(time, *joints)
    if (time := clocks.get("feet")) is not None:
        streams["feet"] = Feet(time, interval_means(truth.time, truth.wrench, time))
    if spec.suit and (time := clocks.get("suit")) is not None:
        then = truth if spec.suit.bandwidth_hz else truth.at(time)
        assert then.joint_positions is not None and then.joint_velocities is not None
        frames = suit_frames(body, then.base, then.joint_positions, then.joint_velocities)
        rotation = so3.interpolate(then.time, frames.rotation, time)
        streams["suit"] = Suit(time, rotation, *_readings(then, frames, spec.suit, time))
    if (
        "landmarks" in clocks
        and spec.landmarks
        and scene.landmarks is not None
        and len(scene.landmarks)
    ):
        time, imu = clocks["landmarks"], truth.imu.resampled(truth.time, clocks["landmarks"])
        ahead = body.kinematics([SOLES[0]], body.posture[None], reference="imu").rotation[
            0, 0, :, 0
        ]
        streams["landmarks"] = sight(
            time, imu, ahead, scene.landmarks, scene.surveyed, spec.landmarks
        )
    return Measurements(**streams)
