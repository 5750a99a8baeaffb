"""An inertial suit: each IMU reports its own orientation beside its raw readings."""

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.records.measurements import Imu, Suit
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.specification import SuitSpec
from simlab.sensors.imu import Draws, ImuErrors
from simlab.sensors.processes import gauss_markov, random_walk, smooth_noise
from simlab.support.arrays import Array, interpolate, transposed, unrotate


def suit_frames(body: Body, base: Motion, positions: Array, velocities: Array) -> Motion:
    return base.carry(body.kinematics(list(body.suit.values()), positions, velocities))


class SuitErrors:
    """R̃ = Rz(heading) Exp(e) R Exp(mounting + wobble), with e and the wobble correlated in time."""

    def __init__(self, like: Suit, count: int, spec: SuitSpec, draws: Draws) -> None:
        dt, shape = 1 / spec.rate_hz, (count, *like.gyroscope.shape[1:])
        mounting = spec.mounting_deg * draws("mounting").standard_normal(shape[1:])
        wander = spec.orientation_deg * gauss_markov(
            draws("orientation"), shape, dt, spec.correlation_s
        )
        heading = spec.heading_drift_deg * random_walk(draws("drift"), shape[:2], dt)
        heading += spec.heading_deg * draws("heading").standard_normal(shape[1])
        # One row more, for the start of the first sample's interval.
        wobble = np.zeros((count + 1, *shape[1:]))
        if spec.wobble_deg:
            wobble += spec.wobble_deg * smooth_noise(
                draws("wobble"), wobble.shape, dt, spec.wobble_s
            )
        self._mounting = so3.exp(np.radians(mounting + wobble))
        self._wobbling = so3.log(transposed(self._mounting[:-1]) @ self._mounting[1:]) / dt
        self._turn = angles.about_z(np.radians(heading)) @ so3.exp(np.radians(wander))
        self._raw = ImuErrors(
            Imu(like.time, like.accelerometer, like.gyroscope), count, spec, draws
        )

    def __call__(self, clean: Suit, rows: slice) -> Suit:
        before, after = self._mounting[:-1][rows], self._mounting[1:][rows]
        force, rate = (unrotate(before, each) for each in (clean.accelerometer, clean.gyroscope))
        raw = self._raw(Imu(clean.time, force, rate + self._wobbling[rows]), rows)
        rotation = self._turn[rows] @ clean.rotation @ after
        return Suit(clean.time, rotation, raw.accelerometer, raw.gyroscope)


def suit_from_truth(recording: Recording) -> Suit:
    """What a suit would have read on a logged robot, from its true base and its encoders.

    The thesis tested its wearable estimator this way. The base's orientation is then no estimate.
    """
    truth, encoders = recording.truth, recording.measurements.encoders
    if truth is None or encoders is None:
        raise InputError("deriving a suit takes both truth and encoders.")
    joints = (
        interpolate(encoders.time, each, truth.time)
        for each in (encoders.position, encoders.velocity)
    )
    frames = suit_frames(recording.body, truth.base, *joints)
    spans = np.maximum(np.gradient(truth.time), np.median(np.diff(truth.time)) + 1e-9)[
        :, None, None
    ]
    force = unrotate(frames.rotation, np.gradient(frames.velocity, axis=0) / spans - GRAVITY_VECTOR)
    return Suit(
        truth.time, frames.rotation, force, unrotate(frames.rotation, frames.angular_velocity)
    )
