"""What an estimator is given.

An estimator is a class that is built from a `Setup` and has `step(sample) -> Estimate`, or
`run(samples) -> Trajectory` for a whole run at once, or both. Its optional attribute `needs` lists
the streams that it reads, or single fields of `Sample`. Nothing here holds truth.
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
from simlab.records.estimate import Estimate, Trajectory, estimate_arrays
from simlab.records.measurements import STREAMS
from simlab.records.motion import Motion
from simlab.records.sensor_spec import SensorSpec
from simlab.support.arrays import Array, require_shape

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
    """What an estimator is built from.

    Args:
        body: The model: kinematics, soles and weight.
        sensors: The sensor profile, less its schedule of faults. None on a real log.
        initial: The belief about the IMU's frame at the first sample.
        tuning: Noise densities, priors and the user's own options.
    """

    body: Body
    sensors: SensorSpec | None
    initial: Belief
    tuning: Tuning


@dataclass(slots=True)
class Sample:
    """One IMU sample, with the latest reading of every other stream. A missing stream is None.

    Feet are ordered left, right. Soles move with respect to the IMU's frame, in its axes.

    Args:
        time: The stamp (s).
        dt: The interval up to `time` that the IMU's reading covers (s). It is 0 in the first
            sample.
        accelerometer: Specific force in the IMU's axes (m/s²).
        gyroscope: Angular velocity in the IMU's axes (rad/s).
        encoders_fresh: False while the encoders have sent nothing new.
        joint_positions: In the order of the body's joints (rad).
        joint_velocities: In the same order (rad/s).
        sole_position: Of shape (2, 3) (m).
        sole_rotation: Of shape (2, 3, 3).
        sole_velocity: Of shape (2, 3) (m/s).
        sole_angular_velocity: Of shape (2, 3) (rad/s).
        sole_jacobian: Of each sole's position and rotation in its own axes, of shape (2, 6, joint).
        sole_covariance: 12×12, of the errors of both soles' position (m) and rotation (rad), in
            their own axes.
        wrench: The ground's force (N) and torque (N·m) on each sole in its frame, of shape (2, 6).
            A normal force that was measured alone acts in the middle of the sole. Without foot
            sensors it is the contact detector's estimate.
        contact: For each foot, as the contact detector found it.
        foot_accelerometer: At each sole, in its axes (m/s²).
        foot_gyroscope: At each sole, in its axes (rad/s).
        suit_rotation: Of each of the suit's IMUs in the world. Only an estimator that needs the
            suit gets it, and it then steps at the suit's stamps.
        suit_accelerometer: In each suit IMU's axes (m/s²).
        suit_gyroscope: In each suit IMU's axes (rad/s).
        landmark_identity: The number of the landmark in each sighting, or −1 for none. A sighting
            is in one sample only.
        landmark_position: Of each sighting, in the IMU's frame (m).
        landmark_rotation: Of each sighting, in the IMU's frame.
        landmark_surveyed: Whether the map gives that landmark's pose.
        landmark_world_position: By the map (m).
        landmark_world_rotation: By the map.
        joint_torques: In the order of the body's joints (N·m), where they are measured.
        attitude: The IMU's rotation as it reports it itself, in a world with z up. The heading of
            that world is the IMU's own.
        foot_attitude: The same for the IMU at each sole.
        joint_targets: The angles that a policy or your own controller asked of the joints (rad).
        command: The forward and leftward speed (m/s) and the turning speed (rad/s) asked of it.
    """

    time: Any
    dt: Any
    accelerometer: Array = _ABSENT
    gyroscope: Array = _ABSENT
    encoders_fresh: Any = _ABSENT
    joint_positions: Array = _ABSENT
    joint_velocities: Array = _ABSENT
    sole_position: Array = _ABSENT
    sole_rotation: Array = _ABSENT
    sole_velocity: Array = _ABSENT
    sole_angular_velocity: Array = _ABSENT
    sole_jacobian: Array = _ABSENT
    sole_covariance: Array = _ABSENT
    wrench: Array = _ABSENT
    contact: Array = _ABSENT
    foot_accelerometer: Array = _ABSENT
    foot_gyroscope: Array = _ABSENT
    suit_rotation: Array = _ABSENT
    suit_accelerometer: Array = _ABSENT
    suit_gyroscope: Array = _ABSENT
    landmark_identity: Array = _ABSENT
    landmark_position: Array = _ABSENT
    landmark_rotation: Array = _ABSENT
    landmark_surveyed: Array = _ABSENT
    landmark_world_position: Array = _ABSENT
    landmark_world_rotation: Array = _ABSENT
    joint_torques: Array = _ABSENT
    attitude: Array = _ABSENT
    foot_attitude: Array = _ABSENT
    joint_targets: Array = _ABSENT
    command: Array = _ABSENT


_FIELDS = [field.name for field in fields(Sample)]


@dataclass(slots=True)
class Samples(Sample):
    """Many samples: every field of `Sample` with time as its first axis."""

    @classmethod
    def of(cls, sample: Sample) -> "Samples":
        """A run of length one.

        Args:
            sample: The sample to copy.
        """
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


# The stream behind each field, and its type and shape in one sample.
STREAM_OF_FIELD = {
    each.sample_field: name for name in STREAMS for each in STREAMS[name].channels.values()
}
STREAM_OF_FIELD |= {name: "encoders" for name in _FIELDS if name.startswith(("sole_", "encoders_"))}
_LAYOUTS: dict[str, tuple[Any, ...]] = {
    channel.sample_field: (channel.dtype, *stream.sensor_shape, *channel.shape)
    for stream in STREAMS.values()
    for channel in stream.channels.values()
} | {
    "dt": (float,),
    "encoders_fresh": (bool,),
    "sole_position": (float, 2, 3),
    "sole_rotation": (float, 2, 3, 3),
    "sole_velocity": (float, 2, 3),
    "sole_angular_velocity": (float, 2, 3),
    "sole_covariance": (float, 12, 12),
}


def validate_sample_fields(samples: Samples, *names: str, **sizes: int) -> tuple[Array, ...]:
    """Fields of `samples` as kernels take them. Raises `InputError` for one of a wrong shape."""
    arrays = []
    for name in names:
        values, (kind, *axes) = getattr(samples, name), _LAYOUTS[name]
        found = (*np.shape(values), 0, 0)[1]
        shape = [sizes.setdefault(a, found) if isinstance(a, str) else a for a in axes]
        arrays.append(require_shape(values, (len(samples), *shape), f"samples.{name}", kind))
    return tuple(arrays)


def empty_sample_field(name: str) -> Array:
    """What a kernel gets for a field that it does not read: the same type, but no values."""
    return np.empty((0,) * len(_LAYOUTS[name]), _LAYOUTS[name][0])


class IncrementalEstimator:
    """An estimator whose `run` continues where the last call stopped, and so gives `step` too.

    Args:
        setup: The body, the initial belief and the tuning, which a subclass is built from.
    """

    needs: tuple[str, ...] = DEFAULT_NEEDS

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each of some samples.

        Args:
            samples: Those that follow the last call's, or the first ones.
        """
        raise NotImplementedError

    def step(self, sample: Sample) -> Estimate:
        """Estimate the state after one sample.

        Args:
            sample: The one that follows the last call's, or the first one.
        """
        result = self.run(Samples.of(sample))
        arrays = {name: values[0] for name, values in estimate_arrays(result).items()}
        return Estimate(convention=result.convention, frame=result.frame, **arrays)
