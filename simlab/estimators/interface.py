"""What an estimator is given.

An estimator is a class that is built from a `Setup` and has `step(sample) -> Estimate`, or
`run(samples) -> Trajectory` for a whole run at once, or both. Its optional attribute `needs` lists
the streams that it reads. Nothing here holds truth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import repeat, starmap
from typing import Any, Self

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.tuning import Tuning
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Estimate, Trajectory, arrays_of
from simlab.records.motion import Motion
from simlab.records.specification import SensorSpec
from simlab.support.arrays import Array, shaped

DEFAULT_NEEDS = ("imu", "encoders", "feet")
_ABSENT: Any = None


@dataclass(frozen=True)
class Belief:
    """A frame's state at the first sample. `sigmas` are of its decoupled-world error."""

    position: Array
    rotation: Array
    velocity: Array
    sigmas: Array

    @classmethod
    def around(cls, frame: Motion, error: Array, tuning: Tuning) -> Self:
        """The belief that is off from `frame` by a decoupled-world `error`."""
        prior = tuning.prior
        angles = np.radians([prior.tilt_deg, prior.tilt_deg, prior.yaw_deg])
        sigmas = np.array([*[prior.position_m] * 3, *angles, *[prior.velocity_mps] * 3])
        rotation = so3.exp(-error[3:6]) @ frame.rotation
        return cls(frame.position - error[:3], rotation, frame.velocity - error[6:], sigmas)

    def covariance(self, convention: Convention | str) -> Array:
        """The 9×9 covariance of (position, rotation, velocity) in an error convention."""
        root = Convention.named(convention).from_world(self) * self.sigmas
        return root @ root.T


@dataclass(frozen=True)
class Setup:
    """`initial` is the belief about the IMU's frame. `sensors` is None on a real log."""

    body: Body
    sensors: SensorSpec | None
    initial: Belief
    tuning: Tuning


@dataclass(slots=True)
class Sample:
    """One IMU sample, with the latest reading of every other stream. A missing stream is None.

    The IMU covers the `dt` seconds up to `time`; `dt` is 0 in the first sample. Soles are ordered
    left, right, and move with respect to the IMU's frame, in its axes. Their Jacobians (2, 6, joint)
    and joint 12×12 covariance are of (position, rotation) errors in each sole's own axes.
    """

    time: Any
    dt: Any
    accelerometer: Array = _ABSENT
    gyroscope: Array = _ABSENT
    encoders_fresh: Any = _ABSENT  # False while the encoders have sent nothing new
    joint_positions: Array = _ABSENT
    joint_velocities: Array = _ABSENT
    sole_position: Array = _ABSENT
    sole_rotation: Array = _ABSENT
    sole_velocity: Array = _ABSENT
    sole_angular_velocity: Array = _ABSENT
    sole_jacobian: Array = _ABSENT
    sole_covariance: Array = _ABSENT
    wrench: Array = _ABSENT  # from normal forces alone, as if they acted in the middle of the sole
    contact: Array = _ABSENT  # detected from the measured wrench
    foot_accelerometer: Array = _ABSENT
    foot_gyroscope: Array = _ABSENT
    # Only for an estimator that needs the suit, which then steps at the suit's stamps.
    suit_rotation: Array = _ABSENT
    suit_accelerometer: Array = _ABSENT
    suit_gyroscope: Array = _ABSENT
    # As in `records.measurements.Landmarks`. Each sighting is in one sample only.
    landmark_identity: Array = _ABSENT
    landmark_position: Array = _ABSENT
    landmark_rotation: Array = _ABSENT
    landmark_surveyed: Array = _ABSENT
    landmark_world_position: Array = _ABSENT
    landmark_world_rotation: Array = _ABSENT


_FIELDS = [field.name for field in fields(Sample)]


@dataclass(slots=True)
class Samples(Sample):
    """Many samples: every field of `Sample` with time as its first axis."""

    @classmethod
    def of(cls, sample: Sample) -> "Samples":
        """A copy of one `sample`, as a run of length one."""
        return cls(*(_ABSENT if each is None else np.array([each]) for each in _values(sample)))

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[Sample]:
        columns = (
            repeat(None) if values is None else values.tolist() if values.ndim == 1 else values
            for values in _values(self)
        )
        return starmap(Sample, zip(*columns, strict=False))

    def __getitem__(self, rows: slice) -> "Samples":
        """A copy of some of the samples."""
        return Samples(*(_ABSENT if each is None else each[rows].copy() for each in _values(self)))


def _values(sample: Sample) -> list[Any]:
    return [getattr(sample, name) for name in _FIELDS]


# The type and shape in one sample of the fields that kernels read. A name is a size that varies.
_LAYOUTS: dict[str, tuple[Any, ...]] = {
    "dt": (float,),
    "accelerometer": (float, 3),
    "gyroscope": (float, 3),
    "encoders_fresh": (bool,),
    "sole_position": (float, 2, 3),
    "sole_rotation": (float, 2, 3, 3),
    "sole_covariance": (float, 12, 12),
    "wrench": (float, 2, 6),
    "contact": (bool, 2),
    "suit_rotation": (float, "suit", 3, 3),
    "suit_gyroscope": (float, "suit", 3),
    "landmark_identity": (np.int64, "sightings"),
    "landmark_position": (float, "sightings", 3),
    "landmark_rotation": (float, "sightings", 3, 3),
    "landmark_surveyed": (bool, "sightings"),
    "landmark_world_position": (float, "sightings", 3),
    "landmark_world_rotation": (float, "sightings", 3, 3),
}


def checked(samples: Samples, *names: str, **sizes: int) -> tuple[Array, ...]:
    """Fields of `samples` as kernels take them. Raises `InputError` for one of a wrong shape."""
    arrays = []
    for name in names:
        values, (kind, *axes) = getattr(samples, name), _LAYOUTS[name]
        found = (*np.shape(values), 0, 0)[1]
        shape = [sizes.setdefault(a, found) if isinstance(a, str) else a for a in axes]
        arrays.append(shaped(values, (len(samples), *shape), f"samples.{name}", kind))
    return tuple(arrays)


def empty_field(name: str) -> Array:
    """What a kernel gets for a field that it does not read: the same type, but no values."""
    return np.empty((0,) * len(_LAYOUTS[name]), _LAYOUTS[name][0])


class Incremental:
    """For an estimator whose `run` continues where the last call stopped: derives `step` from it."""

    needs: tuple[str, ...] = DEFAULT_NEEDS

    def run(self, samples: Samples) -> Trajectory:
        raise NotImplementedError

    def step(self, sample: Sample) -> Estimate:
        result = self.run(Samples.of(sample))
        arrays = {name: values[0] for name, values in arrays_of(result).items()}
        return Estimate(convention=result.convention, frame=result.frame, **arrays)
