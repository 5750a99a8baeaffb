"""Contact from the IMU and the encoders alone: a foot stands while it is low and does not move."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.contact.detectors import Contacts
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

_FIELDS = (
    "dt",
    "accelerometer",
    "gyroscope",
    "sole_position",
    "sole_rotation",
    "sole_velocity",
    "sole_angular_velocity",
)
_SMOOTHING = 0.008  # s, of the feet's velocities
_VELOCITY_GAIN, _TILT_GAIN = 8.0, 6.0  # 1/s and 1/s², of the observer
_MOST_BY_HEIGHT = (
    0.7  # of the limit: on stairs a foot stands higher than the other, so speed decides
)
_RELEASE = 1.3  # times the limit
_LONGEST_FLIGHT = 0.1  # s, after which the likelier foot is taken to stand


class _Observer(NamedTuple):
    """The IMU's rotation and velocity, the feet's velocities and contacts, and the time in flight."""

    rotation: Array
    velocity: Array
    feet: Array
    contact: Array
    flight: Array
    vertices: Array
    speed: float
    share: float
    height: float


class ContactFromKinematics:
    """A small observer carries the IMU's tilt and velocity, and the standing foot corrects them.

    Args:
        setup: The body, the initial belief and the tuning.
    """

    needs: tuple[str, ...] = ("imu", "encoders")

    def __init__(self, setup: Setup) -> None:
        limits, leg, start = setup.tuning.kinematics, setup.body.leg_length, setup.initial
        self._observer = _Observer(
            np.array(start.rotation, float),
            np.array(start.velocity, float),
            np.zeros((2, 3)),
            np.ones(2, bool),
            np.zeros(1),
            as_float_array(setup.body.sole_vertices),
            limits.speed * math.sqrt(GRAVITY * leg),
            limits.share_of_speed,
            limits.height * leg,
        )

    def detect(self, samples: Samples) -> Contacts:
        """Find the contacts in some samples.

        Args:
            samples: Those that follow the last call's, or the first ones.
        """
        contact = np.empty((len(samples), 2), bool)
        _follow(self._observer, validate_sample_fields(samples, *_FIELDS), contact)
        return Contacts(contact)


@inline
def _lowest_point(rotation: Mat, vertices: Array, softness: float) -> tuple[Vec, float]:
    """In the sole's frame, with its nearly lowest corners averaged; and the lowest corner's height."""
    least, total, point = np.inf, 0.0, NULL
    for corner in vertices:
        least = min(least, mv(rotation, vec(corner))[2])
    for corner in vertices:
        weight = math.exp((least - mv(rotation, vec(corner))[2]) / softness)
        total, point = total + weight, add(point, scale(weight, vec(corner)))
    return scale(1 / total, point), least


@kernel
def _follow(own: _Observer, inputs: tuple[Array, ...], contact: Array) -> None:
    spans, forces, rates, positions, rotations, velocities, spins = inputs
    for k, dt in enumerate(spans):
        R, omega = mat(own.rotation), vec(rates[k])
        v = add(vec(own.velocity), scale(dt, add(mv(R, vec(forces[k])), GRAVITY_VECTOR)))
        R, left, right = mm(R, so3.exp(scale(dt, omega))), 0.0, 0.0
        for foot in range(2):
            sole, place = mat(rotations[k, foot]), vec(positions[k, foot])
            point, lowest = _lowest_point(mm(R, sole), own.vertices[foot], 0.3 * own.height)
            arm = mv(sole, point)
            relative = add(vec(velocities[k, foot]), cross(vec(spins[k, foot]), arm))
            moving = add(v, mv(R, add(relative, cross(omega, add(place, arm)))))
            before = vec(own.feet[foot])
            set_vec(own.feet[foot], add(before, scale(dt / (_SMOOTHING + dt), sub(moving, before))))
            left, right = right, mv(R, place)[2] + lowest
        limit = own.speed + own.share * norm(v)
        costs = (
            norm(vec(own.feet[0])) / limit
            + min(max(left - right, 0.0) / own.height, _MOST_BY_HEIGHT),
            norm(vec(own.feet[1])) / limit
            + min(max(right - left, 0.0) / own.height, _MOST_BY_HEIGHT),
        )
        for foot in range(2):
            own.contact[foot] = costs[foot] < (_RELEASE if own.contact[foot] else 1.0)
        best = int(costs[1] < costs[0])
        own.flight[0] = 0.0 if own.contact[0] or own.contact[1] else own.flight[0] + dt
        if own.flight[0] > _LONGEST_FLIGHT:  # the observer may be lost, so go by height
            best = int(right < left)
        contact[k, 0], contact[k, 1] = own.contact[0], own.contact[1]
        if own.contact[best] or own.flight[0] > _LONGEST_FLIGHT:
            miss, contact[k, best] = vec(own.feet[best]), True
            v = sub(v, scale(min(_VELOCITY_GAIN * dt, 1.0), miss))
            R = mm(so3.exp(scale(_TILT_GAIN * dt / GRAVITY, cross(miss, (0.0, 0.0, 1.0)))), R)
        set_mat(own.rotation, R)
        set_vec(own.velocity, v)
