"""Contact detection from the IMU and the encoders: a foot is in contact if it is low and slow.

Each foot has a cost, which is its speed plus its height above the other foot, each divided by a
limit. A small observer estimates the IMU's rotation R and velocity v in the world, from which the
feet's speeds follow. Foot 0 is the left one, and foot 1 is the right one.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.contact.detectors import Contacts
from simlab.estimators.contact.tuning_keys import KinematicContactTuning
from simlab.estimators.interface import Samples, Setup, validate_sample_fields
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    NULL,
    Mat,
    Vec,
    add,
    cross,
    mat,
    mm,
    mv,
    norm,
    scale,
    set_mat,
    set_vec,
    sub,
    vec,
)
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import inline, kernel

_IMU_FIELDS = ("dt", "accelerometer", "gyroscope")
_SOLE_FIELDS = ("sole_position", "sole_rotation", "sole_velocity", "sole_angular_velocity")
_SMOOTHING_S = 0.008  # the time constant of the low-pass filter on the feet's velocities
_VELOCITY_GAIN = 8.0  # 1/s
_TILT_GAIN = 6.0  # 1/s²
# On stairs one stance foot is higher than the other, so height alone must not rule out contact.
_MAX_HEIGHT_COST = 0.7
# Contact switches on below a cost of 1, and off above this cost.
_RELEASE_COST = 1.3
# After this long without contact, the observer may have diverged and the lower foot is used.
_MAX_FLIGHT_S = 0.1
# Corners within about this fraction of the height limit of the lowest one count as touching.
_CORNER_SOFTNESS = 0.3


class _ContactObserver(NamedTuple):
    """The state and the parameters of the observer.

    Attributes:
        rotation: The IMU's rotation in the world.
        velocity: The IMU's velocity in the world (m/s).
        foot_velocity: The filtered velocity of each foot's lowest point in the world (m/s).
        contact: Whether each foot's cost currently indicates contact.
        flight_time_s: The time for which neither foot has been in contact, shape (1,).
        vertices: The corners of each sole in its frame (m).
        speed_limit: The limit on a stance foot's speed while the body is at rest (m/s).
        share_of_speed: The fraction of the body's speed that is added to that limit.
        height_limit: The limit on a stance foot's height above the other foot (m).
    """

    rotation: Array
    velocity: Array
    foot_velocity: Array
    contact: Array
    flight_time_s: Array
    vertices: Array
    speed_limit: float
    share_of_speed: float
    height_limit: float


class ContactFromKinematics:
    """A contact detector that needs only the IMU and the encoders.

    A small observer integrates the IMU's tilt and velocity, and corrects them with the stance foot.
    A foot is in contact while it is slow in the world and not much higher than the other foot.

    Args:
        setup: The body, the initial belief and the tuning.
    """

    needs: tuple[str, ...] = ("imu", "encoders")

    def __init__(self, setup: Setup) -> None:
        limits: KinematicContactTuning = setup.tuning.kinematics
        leg_length = setup.body.leg_length
        self._observer = _ContactObserver(
            rotation=np.array(setup.initial.rotation, float),
            velocity=np.array(setup.initial.velocity, float),
            foot_velocity=np.zeros((2, 3)),
            contact=np.ones(2, bool),
            flight_time_s=np.zeros(1),
            vertices=as_float_array(setup.body.sole_vertices),
            speed_limit=limits.speed * math.sqrt(GRAVITY * leg_length),
            share_of_speed=limits.share_of_speed,
            height_limit=limits.height * leg_length,
        )

    def detect(self, samples: Samples) -> Contacts:
        """Detect the contacts in a batch of samples.

        Args:
            samples: The samples that follow those of the previous call.
        """
        imu = validate_sample_fields(samples, *_IMU_FIELDS)
        soles = validate_sample_fields(samples, *_SOLE_FIELDS)
        contact = np.empty((len(samples), 2), bool)
        _detect_contacts(self._observer, imu, soles, contact)
        return Contacts(contact)


@kernel
def _detect_contacts(
    observer: _ContactObserver, imu: tuple[Array, ...], soles: tuple[Array, ...], contact: Array
) -> None:
    """Advance the observer through the samples, and write each one's contacts to `contact`.

    Each step integrates the IMU, thresholds each foot's cost with hysteresis, and corrects the
    observer's velocity and tilt with the foot that has the lower cost. After too long without any
    contact, the lower foot is used instead and is reported to be in contact.
    """
    intervals, accelerometer, gyroscope = imu
    for step, dt in enumerate(intervals):
        R = mat(observer.rotation)
        omega = vec(gyroscope[step])
        acceleration = add(mv(R, vec(accelerometer[step])), GRAVITY_VECTOR)
        v = add(vec(observer.velocity), scale(dt, acceleration))
        R = mm(R, so3.exp(scale(dt, omega)))

        left_height = _update_foot_velocity(observer, soles, step, 0, R, v, omega, dt)
        right_height = _update_foot_velocity(observer, soles, step, 1, R, v, omega, dt)
        left_cost = _contact_cost(observer, 0, left_height - right_height, v)
        right_cost = _contact_cost(observer, 1, right_height - left_height, v)
        for foot, cost in enumerate((left_cost, right_cost)):
            observer.contact[foot] = cost < (_RELEASE_COST if observer.contact[foot] else 1.0)
            contact[step, foot] = observer.contact[foot]

        any_contact = observer.contact[0] or observer.contact[1]
        observer.flight_time_s[0] = 0.0 if any_contact else observer.flight_time_s[0] + dt
        flight_is_too_long = observer.flight_time_s[0] > _MAX_FLIGHT_S
        right_is_stance = right_cost < left_cost
        if flight_is_too_long:
            right_is_stance = right_height < left_height
        stance_foot = 1 if right_is_stance else 0
        if observer.contact[stance_foot] or flight_is_too_long:
            # The stance foot should be at rest, so its velocity is the observer's error.
            contact[step, stance_foot] = True
            error = vec(observer.foot_velocity[stance_foot])
            v = sub(v, scale(min(_VELOCITY_GAIN * dt, 1.0), error))
            # A tilt error φ makes the velocity error grow at g φ × z. Rotating about error × z
            # therefore reduces the tilt error.
            R = mm(so3.exp(scale(_TILT_GAIN * dt / GRAVITY, cross(error, (0.0, 0.0, 1.0)))), R)
        set_mat(observer.rotation, R)
        set_vec(observer.velocity, v)


@inline
def _update_foot_velocity(
    observer: _ContactObserver,
    soles: tuple[Array, ...],
    step: int,
    foot: int,
    R: Mat,
    v: Vec,
    omega: Vec,
    dt: float,
) -> float:
    """Low-pass filter the world velocity of a foot's lowest point into `observer.foot_velocity`.

    `soles` holds the motion of the soles relative to the IMU, and `omega` is the IMU's angular
    velocity.

    Returns:
        The height of the foot's lowest corner above the IMU (m).
    """
    positions, rotations, velocities, angular_velocities = soles
    position = vec(positions[step, foot])
    rotation = mat(rotations[step, foot])
    softness = _CORNER_SOFTNESS * observer.height_limit
    point, height = _lowest_point(mm(R, rotation), observer.vertices[foot], softness)
    lever_arm = mv(rotation, point)
    rotational_velocity = cross(vec(angular_velocities[step, foot]), lever_arm)
    relative = add(vec(velocities[step, foot]), rotational_velocity)
    # The point's velocity in the world is v + R (its velocity relative to the IMU + ω × its
    # position).
    velocity = add(v, mv(R, add(relative, cross(omega, add(position, lever_arm)))))
    previous = vec(observer.foot_velocity[foot])
    gain = dt / (_SMOOTHING_S + dt)
    set_vec(observer.foot_velocity[foot], add(previous, scale(gain, sub(velocity, previous))))
    return mv(R, position)[2] + height


@inline
def _contact_cost(observer: _ContactObserver, foot: int, height: float, v: Vec) -> float:
    """Return the sum of a foot's speed and its `height` above the other foot, each over its limit."""
    speed_limit = observer.speed_limit + observer.share_of_speed * norm(v)
    height_cost = min(max(height, 0.0) / observer.height_limit, _MAX_HEIGHT_COST)
    return norm(vec(observer.foot_velocity[foot])) / speed_limit + height_cost


@inline
def _lowest_point(rotation: Mat, vertices: Array, softness: float) -> tuple[Vec, float]:
    """Return a sole's lowest point in its frame, and its lowest corner's height above its origin.

    The point is a mean of the corners, whose weights fall off with height on the scale `softness`.
    """
    lowest = np.inf
    for corner in vertices:
        lowest = min(lowest, mv(rotation, vec(corner))[2])
    total_weight = 0.0
    weighted_sum = NULL
    for corner in vertices:
        weight = math.exp((lowest - mv(rotation, vec(corner))[2]) / softness)
        total_weight += weight
        weighted_sum = add(weighted_sum, scale(weight, vec(corner)))
    return scale(1 / total_weight, weighted_sum), lowest
