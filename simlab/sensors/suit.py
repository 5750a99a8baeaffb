"""An inertial suit: each IMU reports its own orientation beside its raw readings."""

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.records.measurements import Imu, Suit
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.specification import SuitSpec
from simlab.sensors.imu import Draws, noisy_imu
from simlab.sensors.processes import gauss_markov, random_walk
from simlab.support.arrays import Array, interpolate, unrotate


def suit_frames(body: Body, base: Motion, positions: Array, velocities: Array) -> Motion:
    return base.carry(body.kinematics(list(body.suit.values()), positions, velocities))


def noisy_suit(clean: Suit, spec: SuitSpec, draws: Draws) -> Suit:
    """R̃ = Rz(heading) Exp(e) R Exp(mounting), with e correlated in time."""
    dt, shape = 1 / spec.rate_hz, clean.gyroscope.shape
    mounting = so3.exp(np.radians(spec.mounting_deg) * draws("mounting").standard_normal(shape[1:]))
    wander = spec.orientation_deg * gauss_markov(
        draws("orientation"), shape, dt, spec.correlation_s
    )
    heading = spec.heading_drift_deg * random_walk(draws("drift"), shape[:2], dt)
    heading += spec.heading_deg * draws("heading").standard_normal(shape[1])
    rotation = (
        angles.about_z(np.radians(heading))
        @ so3.exp(np.radians(wander))
        @ clean.rotation
        @ mounting
    )
    mounted = (unrotate(mounting, each) for each in (clean.accelerometer, clean.gyroscope))
    raw, _ = noisy_imu(Imu(clean.time, *mounted), spec, draws)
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
