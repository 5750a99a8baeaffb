"""Compute the initial state of the IMU and its uncertainty, from which estimators start."""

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

_LEVELLING_S = 0.25  # The accelerometer is averaged over this time to find the initial tilt.
_REST_SPEED = 0.02  # A body is at rest below this speed, in m/s and in rad/s.
# A noisy accelerometer's integrated velocity drifts by this multiple of the stance foot's speed.
_VELOCITY_DRIFT_FACTOR = 5.0
# This is the velocity's σ (m/s) for a moving body whose legs are not measured.
_UNKNOWN_VELOCITY_SIGMA = 1.0
# In quiet standing, a person's segments rotate more slowly than this (rad/s).
_QUIET_STANDING_RATE = 0.15
# This is the σ of a calibrated IMU's orientation relative to its segment.
_MOUNTING_SIGMA = np.radians(10)


def true_imu_state(recording: Recording, time: float) -> Motion:
    """Return the true motion of the IMU frame at one time."""
    assert recording.truth
    return true_frame_motion(recording, recording.truth.at(np.array([time])), "imu")[0]


def initial_belief(recording: Recording, time: float, error: Array, tuning: Tuning) -> Belief:
    """Return the initial state and its standard deviations at `time`.

    With ground truth, the state is the true one displaced by `error`, which is given in the
    decoupled-world convention. Without it, the state is derived from the sensors. The body then stands
    at the origin and faces +x, and the prior is widened if it is already moving.
    """
    if recording.truth:
        return Belief.around(true_imu_state(recording, time), error, tuning)
    joints, _ = measured_joints(recording, np.array([time]))
    imu = recording.measurements.imu
    # The left sole is taken as the origin of the world.
    state = recording.body.kinematics(["imu"], joints, reference=SOLES[0])[0, 0]
    if imu is None:
        return _belief_from_suit(recording, time, Belief.around(state, error, tuning), error)
    first, last = latest_index(imu.time, np.array([time, time + _LEVELLING_S]))
    force, rate = imu.accelerometer[first : last + 1], imu.gyroscope[first : last + 1]
    state = _make_level(state, state.rotation @ force.mean(axis=0))
    if not _is_moving(recording, time, force, rate):
        return Belief.around(state, error, tuning)
    # An acceleration a disturbs the measured vertical by about a / g radians.
    tilt_sigma = np.linalg.norm(force.std(axis=0)) / GRAVITY
    speed_sigma = _UNKNOWN_VELOCITY_SIGMA
    if windows := InertialWindows.from_recording(recording, time):
        state, tilt_sigma, speed_sigma = _state_while_moving(windows)
    belief = Belief.around(state, error, tuning)
    # The nine σ are those of the position, the roll, pitch and yaw, and the velocity.
    min_sigmas = [0, 0, 0, tilt_sigma, tilt_sigma, 0, speed_sigma, speed_sigma, speed_sigma]
    return replace(belief, sigmas=np.maximum(belief.sigmas, min_sigmas))


def _belief_from_suit(recording: Recording, time: float, standing: Belief, error: Array) -> Belief:
    """Return the initial state of a body that has a suit but no IMU of its own.

    The position and the velocity are those of `standing`. The orientation comes from the suit's
    first IMU, displaced by the rotation part of `error`. The velocity's σ is widened if any IMU is
    rotating. Without a suit, `standing` is returned unchanged.
    """
    if (suit := recording.measurements.suit) is None:
        return standing
    body = recording.body
    first, last = latest_index(suit.time, np.array([time, time + _LEVELLING_S]))
    worn_frame = next(iter(body.suit.values()))
    imu_in_worn_frame = body.kinematics(["imu"], body.posture[None], reference=worn_frame)[0, 0]
    mean_rate_per_imu = np.linalg.norm(suit.gyroscope[first : last + 1], axis=-1).mean(axis=0)
    is_moving = mean_rate_per_imu.max() > _QUIET_STANDING_RATE
    # These are the lower limits of σ for the position, the orientation and the velocity.
    min_sigmas = np.repeat([0.0, _MOUNTING_SIGMA, _UNKNOWN_VELOCITY_SIGMA if is_moving else 0.0], 3)
    # The convention is R = Exp(ξ) R̂, so the estimate is displaced by the negated error.
    rotation = so3.exp(-error[3:6]) @ suit.rotation[first, 0] @ imu_in_worn_frame.rotation
    return replace(standing, rotation=rotation, sigmas=np.maximum(standing.sigmas, min_sigmas))


def _make_level(state: Motion, up: Array) -> Motion:
    """Rotate a state about the origin so that the vector `up` becomes vertical."""
    level = angles.levelling(up)
    return replace(state, position=level @ state.position, rotation=level @ state.rotation)


def _is_moving(recording: Recording, time: float, force: Array, rate: Array) -> bool:
    """Return whether the body is moving, judged by the encoders or else by the IMU's readings.

    `force` and `rate` are the accelerometer's and the gyroscope's readings over the `_LEVELLING_S`
    seconds from `time`.
    """
    if recording.measurements.encoders is None:
        # The force is multiplied by the duration to give a speed, so that one threshold serves
        # both sensors.
        readings = np.hstack([_LEVELLING_S * force, rate])
        return len(readings) > 1 and bool(abs(_change_of_mean(readings)).max() > 2 * _REST_SPEED)
    joints, _ = measured_joints(recording, time + np.linspace(0, _LEVELLING_S, 20))
    soles = recording.body.kinematics(SOLES, joints, reference="imu").position
    # The means of the two halves are half the duration apart, hence the division by 2 below.
    distances = np.linalg.norm(_change_of_mean(soles), axis=-1)
    return bool(distances.max() > _REST_SPEED * _LEVELLING_S / 2)


def _change_of_mean(samples: Array) -> Array:
    """Return the mean of the second half of the samples minus the mean of the first half."""
    first_half, second_half = np.array_split(samples, 2)
    return np.asarray(second_half.mean(axis=0) - first_half.mean(axis=0))


def _state_while_moving(windows: InertialWindows) -> tuple[Motion, float, float]:
    """Estimate the initial state of a moving body, and the σ of its tilt and of its velocity.

    The stance foot gives the velocity. A tilt error makes the integrated accelerometer drift
    linearly away from that velocity, so the slope of the drift is used to correct the tilt.
    `windows` holds a single window, and the index [0, 0] selects its first instant.
    """
    stance = windows.estimate_stance(degree=1)
    velocity = windows.leg_aided_velocity(stance)[0, 0]
    drift = stance.velocity_drift[0]
    drift_slope = (drift[-1] - drift[0]) / np.ptp(windows.time)
    # The drift's slope is the gravity that a tilt error leaves uncompensated. If the IMU reports
    # its attitude, the vertical is taken from that instead.
    level = angles.levelling(drift_slope + np.array([0, 0, GRAVITY]))
    if (imu := windows.recording.measurements.imu) and imu.attitude is not None:
        up = imu.attitude[latest_index(imu.time, windows.time[0]), 2]
        level = angles.levelling(rotate(windows.rotation[0], up).mean(axis=0))
    # The lower foot defines the world: its contact point is the origin, and it faces +x.
    contact_points = stance.contact_points[0, 0]
    lower_foot = np.argmin(rotate(level, contact_points)[:, 2])
    _, _, foot_yaw = angles.to_rpy(level @ stance.soles.rotation[0, 0, lower_foot])
    to_world = angles.about_z(-foot_yaw) @ level
    position = -to_world @ contact_points[lower_foot]
    state = Motion(position, to_world @ windows.rotation[0, 0], to_world @ velocity, np.zeros(3))
    foot_speed = stance.stance_foot_speed
    # A tilt error θ makes the velocity drift by g θ T in the time T, which is solved for θ.
    tilt_sigma = _VELOCITY_DRIFT_FACTOR * foot_speed / (GRAVITY * np.ptp(windows.time))
    return state, tilt_sigma, 2 * foot_speed


def sample_initial_error(sensors: SensorSpec, seed: int, run: int) -> Array:
    """Draw the error of the initial state for one run, in the decoupled-world convention."""
    spec = sensors.initial
    angle_sigmas = np.radians([spec.tilt_deg, spec.tilt_deg, spec.yaw_deg])
    sigmas = [*[spec.position_m] * 3, *angle_sigmas, *[spec.velocity_mps] * 3]
    return random_stream(seed, run, "initial").normal(0.0, sigmas)
