"""Legged odometry (thesis, chapter 5)."""

import numpy as np

from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.lie.fixed import add, mat, mm, mmt, mv, set_mat, set_vec, sub, vec
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array
from simlab.support.compiled import kernel


class Footholds:
    """Follows which foot is the fixed link, and that link's pose in the world.

    The fixed link changes when the other foot makes contact, or when it loses its own while the
    other has one. With `flat_floor`, every new foothold gets the height of the first.
    """

    def __init__(self, setup: Setup, flat_floor: bool = False) -> None:
        self._initial, self._flat_floor = setup.initial, flat_floor
        self._position, self._rotation = np.zeros(3), np.eye(3)
        self._touching = np.zeros(2, dtype=bool)
        self._foot: int | None = None

    def follow(self, samples: Samples) -> tuple[Array, Motion]:
        """For each sample, the fixed foot and its motion in the world, which is a standstill."""
        legs = validate_sample_fields(samples, "contact", "sole_position", "sole_rotation")
        if self._foot is None:
            self._foot, belief = int(np.argmax(samples.wrench[0, :, 2])), self._initial
            self._position[:] = (
                belief.position + belief.rotation @ samples.sole_position[0, self._foot]
            )
            self._rotation[:] = belief.rotation @ samples.sole_rotation[0, self._foot]
            self._touching[:] = samples.contact[0]
        count = len(samples)
        out = (np.empty(count, dtype=np.int64), np.empty((count, 3)), np.empty((count, 3, 3)))
        held = (self._position, self._rotation, self._touching)
        _follow(self._foot, held, self._flat_floor, legs, out)
        self._foot = int(out[0][-1])
        return out[0], Motion(out[1], out[2], np.zeros((count, 3)), np.zeros((count, 3)))


def sole_of(samples: Samples, foot: Array) -> Motion:
    """The motion in the IMU's frame of one chosen sole per sample."""
    soles = Motion(
        samples.sole_position,
        samples.sole_rotation,
        samples.sole_velocity,
        samples.sole_angular_velocity,
    )
    return soles[np.arange(len(samples)), foot]


class LeggedOdometry(IncrementalEstimator):
    """Chains the leg kinematics from foothold to foothold. It uses no IMU and has no covariance."""

    needs: tuple[str, ...] = ("encoders", "feet")

    def __init__(self, setup: Setup) -> None:
        self._footholds = Footholds(setup)

    def run(self, samples: Samples) -> Trajectory:
        foot, foothold = self._footholds.follow(samples)
        imu = foothold.carry(sole_of(samples, foot).inverse())
        return Trajectory(
            imu.position,
            imu.rotation,
            imu.velocity,
            angular_velocity=imu.angular_velocity,
            contact=samples.contact,
        )


@kernel
def _follow(
    foot: int,
    held: tuple[Array, Array, Array],
    flat_floor: bool,
    legs: tuple[Array, ...],
    out: tuple[Array, Array, Array],
) -> None:
    (position, rotation, touching), (contact, offsets, turns) = held, legs
    for step in range(len(contact)):
        other = 1 - foot
        if contact[step, other] and not (touching[other] and contact[step, foot]):
            imu = mmt(mat(rotation), mat(turns[step, foot]))
            stride = mv(imu, sub(vec(offsets[step, other]), vec(offsets[step, foot])))
            set_vec(
                position,
                add(vec(position), (stride[0], stride[1], 0.0 if flat_floor else stride[2])),
            )
            set_mat(rotation, mm(imu, mat(turns[step, other])))
            foot = other
        touching[0], touching[1] = contact[step, 0], contact[step, 1]
        out[0][step] = foot
        set_vec(out[1][step], vec(position))
        set_mat(out[2][step], mat(rotation))
