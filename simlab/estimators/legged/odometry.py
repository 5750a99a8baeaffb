"""Legged odometry, which assumes that one foot at a time is fixed in the world (thesis, chapter 5).

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import numpy as np

from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.lie.fixed import add, mat, mm, mmt, mv, set_mat, set_vec, sub, vec
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array
from simlab.support.compiled import kernel


class LeggedOdometry(IncrementalEstimator):
    """Legged odometry, which chains the leg kinematics from one foothold to the next.

    It uses no IMU and reports no covariance.
    """

    needs: tuple[str, ...] = ("encoders", "feet")

    def __init__(self, setup: Setup) -> None:
        self._footholds = FootholdTracker(setup)

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        fixed_foot, foothold = self._footholds.track(samples)
        # The IMU's pose in the world is the foothold's pose times the inverse of the sole's pose in
        # the IMU's frame.
        imu = foothold.carry(select_sole_motion(samples, fixed_foot).inverse())
        return Trajectory(
            imu.position,
            imu.rotation,
            imu.velocity,
            angular_velocity=imu.angular_velocity,
            contact=samples.contact,
        )


class FootholdTracker:
    """A tracker of which foot is fixed, and of that foot's pose in the world.

    The other foot becomes the fixed one when it touches down, or when it is in contact and the fixed
    foot is not. With `flat_floor`, every new foothold gets the height of the first.
    """

    def __init__(self, setup: Setup, flat_floor: bool = False) -> None:
        self._initial = setup.initial
        self._flat_floor = flat_floor
        self._fixed_foot: int | None = None
        self._position = np.zeros(3)
        self._rotation = np.eye(3)
        self._previous_contact = np.zeros(2, dtype=bool)

    def track(self, samples: Samples) -> tuple[Array, Motion]:
        """Return each sample's fixed foot (0 or 1), and its motion in the world with zero velocity."""
        legs = validate_sample_fields(samples, "contact", "sole_position", "sole_rotation")
        if self._fixed_foot is None:
            self._fixed_foot = self._initialise(samples)
        count = len(samples)
        feet = np.empty(count, dtype=np.int64)
        positions = np.empty((count, 3))
        rotations = np.empty((count, 3, 3))
        foothold_state = (self._position, self._rotation, self._previous_contact)
        out = (feet, positions, rotations)
        _track_footholds(self._fixed_foot, foothold_state, self._flat_floor, legs, out)
        self._fixed_foot = int(feet[-1])
        return feet, Motion(positions, rotations, np.zeros((count, 3)), np.zeros((count, 3)))

    def _initialise(self, samples: Samples) -> int:
        """Place the more heavily loaded foot according to the initial belief, and return it."""
        foot = int(np.argmax(samples.wrench[0, :, 2]))
        belief = self._initial
        self._position[:] = belief.position + belief.rotation @ samples.sole_position[0, foot]
        self._rotation[:] = belief.rotation @ samples.sole_rotation[0, foot]
        self._previous_contact[:] = samples.contact[0]
        return foot


def select_sole_motion(samples: Samples, foot: Array) -> Motion:
    """Return the motion, in the IMU's frame, of the sole that `foot` selects for each sample."""
    soles = Motion(
        samples.sole_position,
        samples.sole_rotation,
        samples.sole_velocity,
        samples.sole_angular_velocity,
    )
    return soles[np.arange(len(samples)), foot]


@kernel
def _track_footholds(
    foot: int,
    foothold_state: tuple[Array, Array, Array],
    flat_floor: bool,
    legs: tuple[Array, ...],
    out: tuple[Array, Array, Array],
) -> None:
    """Write each sample's fixed foot and its pose in the world to `out`.

    `foot` is the fixed foot before the first sample. `foothold_state` holds that foot's position
    and rotation in the world and the previous contacts, and is updated in place. With `flat_floor`, a
    new foothold keeps the height of the previous one.
    """
    position, rotation, previous_contact = foothold_state
    contact, sole_position, sole_rotation = legs
    out_foot, out_position, out_rotation = out
    for step in range(len(contact)):
        other = 1 - foot
        # Switch to the other foot if it has just touched down, or if it is the only one in contact.
        if contact[step, other] and not (previous_contact[other] and contact[step, foot]):
            imu_rotation = mmt(mat(rotation), mat(sole_rotation[step, foot]))
            between_soles = sub(vec(sole_position[step, other]), vec(sole_position[step, foot]))
            x, y, z = mv(imu_rotation, between_soles)
            set_vec(position, add(vec(position), (x, y, 0.0 if flat_floor else z)))
            set_mat(rotation, mm(imu_rotation, mat(sole_rotation[step, other])))
            foot = other
        previous_contact[0] = contact[step, 0]
        previous_contact[1] = contact[step, 1]
        out_foot[step] = foot
        set_vec(out_position[step], vec(position))
        set_mat(out_rotation[step], mat(rotation))
