"""What estimators are told of the IMU's state at their first sample."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES
from simlab.bodies.recording import Recording
from simlab.estimators.interface import Belief
from simlab.estimators.tuning import Tuning
from simlab.evaluation.frames import measured_joints, true_frame_motion
from simlab.lie import angles, so3
from simlab.logs.alignment.inertial_windows import InertialWindows
from simlab.records.motion import GRAVITY, Motion
from simlab.records.sensor_spec import SensorSpec
from simlab.support.arrays import Array, latest_index, rotate
from simlab.support.seeds import random_stream

_FIRST = 0.25  # s, over which a body at rest shows its tilt
_AT_REST = 0.02  # m/s and rad/s
_ROUGH = 5.0  # times the standing feet's speed: how far a rough accelerometer's velocity wanders
_UNKNOWN = 1.0  # m/s, the σ of the velocity of a body that moves, if no legs show it
_SWAYING = 0.15  # rad/s, under which a person's segments turn in quiet standing
_WORN = np.radians(10)  # the σ of a calibrated IMU's orientation, against its segment's


def true_imu_state(recording: Recording, time: float) -> Motion:
    assert recording.truth
    return true_frame_motion(recording, recording.truth.at(np.array([time])), "imu")[0]


def initial_belief(recording: Recording, time: float, error: Array, tuning: Tuning) -> Belief:
    """`error` (decoupled-world) away from the truth or, without one, from what the sensors show.

    Then a body at rest stands at the origin and faces +x, and the prior of one that moves is widened.
    """
    if recording.truth:
        return Belief.around(true_imu_state(recording, time), error, tuning)
    joints, imu = measured_joints(recording, np.array([time]))[0], recording.measurements.imu
    state = recording.body.kinematics(["imu"], joints, reference=SOLES[0])[0, 0]
    if imu is None:
        return _by_suit(recording, time, Belief.around(state, error, tuning), error)
    first, last = latest_index(imu.time, np.array([time, time + _FIRST]))
    force, rate = (each[first : last + 1] for each in (imu.accelerometer, imu.gyroscope))
    state = _levelled(state, state.rotation @ force.mean(axis=0))
    if not _moves(recording, time, force, rate):
        return Belief.around(state, error, tuning)
    tilt, speed = np.linalg.norm(force.std(axis=0)) / GRAVITY, _UNKNOWN
    if strides := InertialWindows.from_recording(recording, time):
        state, tilt, speed = _in_motion(strides)
    belief = Belief.around(state, error, tuning)
    return replace(belief, sigmas=np.maximum(belief.sigmas, [0, 0, 0, tilt, tilt, 0, *[speed] * 3]))


def _by_suit(recording: Recording, time: float, standing: Belief, error: Array) -> Belief:
    """It faces where its suit says, and may be moving unless every IMU is still."""
    if (suit := recording.measurements.suit) is None:
        return standing
    body, (first, last) = recording.body, latest_index(suit.time, np.array([time, time + _FIRST]))
    worn = next(iter(body.suit.values()))
    own = body.kinematics(["imu"], body.posture[None], reference=worn).rotation[0, 0]
    moves = np.linalg.norm(suit.gyroscope[first : last + 1], axis=-1).mean(axis=0).max() > _SWAYING
    least = [0, 0, 0, *[_WORN] * 3, *[_UNKNOWN * moves] * 3]
    rotation = so3.exp(-error[3:6]) @ suit.rotation[first, 0] @ own
    return replace(standing, rotation=rotation, sigmas=np.maximum(standing.sigmas, least))


def _levelled(state: Motion, up: Array) -> Motion:
    level = angles.levelling(up)
    return replace(state, position=level @ state.position, rotation=level @ state.rotation)


def _moves(recording: Recording, time: float, force: Array, rate: Array) -> bool:
    """By the legs or, without encoders, by how the IMU's readings change."""
    if recording.measurements.encoders is None:
        halves = (np.array_split(each, 2) for each in (_FIRST * force, rate))
        return len(rate) > 1 and any(
            np.ptp([p.mean(0) for p in h], axis=0).max() > 2 * _AT_REST for h in halves
        )
    joints = measured_joints(recording, time + np.linspace(0, _FIRST, 20))[0]
    soles = recording.body.kinematics(SOLES, joints, reference="imu").position
    travel = np.linalg.norm(soles[10:].mean(axis=0) - soles[:10].mean(axis=0), axis=-1)
    return bool(travel.max() > _AT_REST * _FIRST / 2)


def _in_motion(strides: InertialWindows) -> tuple[Motion, float, float]:
    """The state, and the σ of its tilt and of its velocity.

    The feet that stand give the velocity at the start. A wrong tilt shows as a drift from there.
    """
    found, seconds = strides.estimate_stance(degree=1), np.ptp(strides.time)
    velocity, slope = (
        strides.leg_aided_velocity(found)[0, 0],
        np.diff(found.velocity_drift[0, [0, -1]], axis=0)[0] / seconds,
    )
    level = angles.levelling(slope + np.array([0, 0, GRAVITY]))
    if (imu := strides.recording.measurements.imu) and imu.attitude is not None:
        up = imu.attitude[latest_index(imu.time, strides.time[0]), 2]
        level = angles.levelling(rotate(strides.rotation[0], up).mean(axis=0))
    lower = np.argmin(rotate(level, found.contact_points[0, 0])[:, 2])
    turn = angles.about_z(-angles.to_rpy(level @ found.soles.rotation[0, 0, lower])[2]) @ level
    position = -turn @ found.contact_points[0, 0, lower]
    state = Motion(position, turn @ strides.rotation[0, 0], turn @ velocity, np.zeros(3))
    return (
        state,
        _ROUGH * found.stance_foot_speed / (GRAVITY * seconds),
        2 * found.stance_foot_speed,
    )


def sample_initial_error(sensors: SensorSpec, seed: int, run: int) -> Array:
    spec = sensors.initial
    angles = np.radians([spec.tilt_deg, spec.tilt_deg, spec.yaw_deg])
    sigmas = [*[spec.position_m] * 3, *angles, *[spec.velocity_mps] * 3]
    return random_stream(seed, run, "initial").normal(0.0, sigmas)
