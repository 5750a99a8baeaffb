"""What perfect sensors would read. This is computed once; every run only adds noise."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.lie import so3
from simlab.records.measurements import Encoders, Feet, Imu, Measurements
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.specification import SensorSpec, StreamSpec
from simlab.records.truth import Truth, interval_means
from simlab.sensors.landmarks import sight
from simlab.sensors.mismatch import motor_side
from simlab.simulation.conditions import Conditions
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, interpolate, transposed, unrotate


def clock(truth: Truth, stream: StreamSpec) -> Array:
    return np.arange(int(truth.time[-1] * stream.rate_hz + 1e-6) + 1) / stream.rate_hz


def inertial(time: Array, frame: Motion) -> tuple[Array, Array]:
    """Specific force and angular velocity over each (t_{k-1}, t_k], in the axes at t_{k-1}.

    The textbook strapdown step then reproduces rotation and velocity exactly. The first sample
    covers no interval; it reads gravity and the angular velocity at that instant.
    """
    dt = np.diff(time).reshape(-1, *[1] * (frame.velocity.ndim - 1))
    before = frame.rotation[:-1]
    force = unrotate(before, np.diff(frame.velocity, axis=0) / dt - GRAVITY_VECTOR)
    rate = so3.log(transposed(before) @ frame.rotation[1:]) / dt
    first_force = unrotate(frame.rotation[:1], -np.array(GRAVITY_VECTOR))
    first_rate = unrotate(frame.rotation[:1], frame.angular_velocity[:1])
    return np.concatenate([first_force, force]), np.concatenate([first_rate, rate])


def clean_signals(
    body: Body, scene: Scene, truth: Truth, spec: SensorSpec, conditions: Conditions
) -> Measurements:
    assert truth.imu and truth.feet and truth.wrench is not None

    def imu_on(frame: Motion, stream: StreamSpec) -> Imu:
        time = clock(truth, stream)
        return Imu(time, *inertial(time, frame.resampled(truth.time, time)))

    landmarks = None
    if spec.landmarks and scene.landmarks is not None and len(scene.landmarks):
        time = clock(truth, spec.landmarks)
        ahead = body.kinematics([SOLES[0]], body.posture[None], reference="imu").rotation[
            0, 0, :, 0
        ]
        imu = truth.imu.resampled(truth.time, time)
        landmarks = sight(time, imu, ahead, scene.landmarks, scene.surveyed, spec.landmarks)
    encoders, feet = clock(truth, spec.encoders), clock(truth, spec.feet)
    joints = motor_side(body, truth, conditions)
    return Measurements(
        imu=imu_on(truth.imu, spec.imu),
        encoders=Encoders(encoders, *(interpolate(truth.time, each, encoders) for each in joints)),
        feet=Feet(feet, interval_means(truth.time, truth.wrench, feet)),
        foot_imus=imu_on(truth.feet, spec.foot_imus) if spec.foot_imus else None,
        landmarks=landmarks,
    )
