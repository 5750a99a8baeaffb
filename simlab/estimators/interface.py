"""The interface of an estimator: what it is built from, and the samples that it receives.

An estimator is a class that is constructed from a `Setup`. It has `step(sample) -> Estimate`, or
`run(samples) -> Trajectory` for a whole run at once, or both. It has three optional attributes.
`needs` lists the streams, or the single fields of `Sample`, that it reads. `provides` lists the
quantities that it estimates. `causal` is False for a smoother, which receives the whole run at once.
Nothing here contains ground truth.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from itertools import repeat, starmap
from typing import Any, Self

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.tuning import Tuning
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Estimate, Trajectory, estimate_arrays, estimate_fields
from simlab.records.measurements import STREAMS
from simlab.records.motion import Motion
from simlab.records.sensor_spec import SensorSpec
from simlab.support.arrays import Array, require_shape

DEFAULT_NEEDS = ("imu", "encoders", "feet")
_ABSENT: Any = None  # It is typed as Any so that estimators need not check each field for None.


@dataclass(frozen=True)
class Belief:
    """The initial estimate of a frame's state, and its uncertainty.

    Attributes:
        position: The frame's position in the world (m).
        rotation: The frame's rotation in the world, shape (3, 3).
        velocity: The frame's velocity in the world (m/s).
        sigmas: The standard deviations of the errors of position (m), rotation (rad) and velocity
            (m/s) in the decoupled-world convention, shape (9,).
    """

    position: Array
    rotation: Array
    velocity: Array
    sigmas: Array

    @classmethod
    def around(cls, frame: Motion, error: Array, tuning: Tuning) -> Self:
        """Return an initial estimate that differs from a true state by a given error.

        `frame` is the true state. `error` is the true state minus the estimate: position (m),
        rotation vector (rad) and velocity (m/s) in world axes. The σ are those of the tuning's prior.
        """
        prior = tuning.prior
        angles = np.radians([prior.tilt_deg, prior.tilt_deg, prior.yaw_deg])
        sigmas = np.array([*[prior.position_m] * 3, *angles, *[prior.velocity_mps] * 3])
        rotation = so3.exp(-error[3:6]) @ frame.rotation
        return cls(frame.position - error[:3], rotation, frame.velocity - error[6:], sigmas)

    def covariance(self, convention: Convention | str) -> Array:
        """Return the 9×9 covariance of (position, rotation, velocity) in an error convention."""
        # Scaling the columns of the conversion T by σ gives a square root of T diag(σ²) Tᵀ.
        root = Convention.named(convention).from_world(self) * self.sigmas
        return root @ root.T


@dataclass(frozen=True)
class Setup:
    """Everything that an estimator is constructed from.

    Args:
        body: The model of the robot or human, with its kinematics, soles and weight.
        sensors: The sensor profile without its schedule of faults, or None for a real log.
        initial: The initial estimate of the IMU's frame at the first sample, and its uncertainty.
        tuning: The noise densities, the priors and your own options.
    """

    body: Body
    sensors: SensorSpec | None
    initial: Belief
    tuning: Tuning


@dataclass(slots=True)
class Sample:
    """One IMU sample, together with the latest reading that has arrived from every other stream.

    The fields of a missing stream are None. Feet are ordered left, right. The motion of a sole is
    relative to the IMU's frame, and is expressed in the IMU's axes.

    Args:
        time: The timestamp (s).
        dt: The length of the interval, ending at `time`, that the IMU's reading covers (s). It is 0
            in the first sample.
        accelerometer: The specific force in the IMU's axes (m/s²).
        gyroscope: The angular velocity in the IMU's axes (rad/s).
        encoders_fresh: Whether the encoders have delivered a new reading since the previous sample.
        joint_positions: The joint angles, in the order of the body's joints (rad).
        joint_velocities: The joint velocities, in the same order (rad/s).
        sole_position: The position of each sole (m), shape (2, 3).
        sole_rotation: The rotation of each sole, shape (2, 3, 3).
        sole_velocity: The velocity of each sole (m/s), shape (2, 3).
        sole_angular_velocity: The angular velocity of each sole (rad/s), shape (2, 3).
        sole_jacobian: The Jacobian of each sole's position and rotation, in the sole's own axes, with
            respect to the joint angles, shape (2, 6, joint).
        sole_covariance: The covariance of the errors of both soles' positions (m) and rotations
            (rad), each in the sole's own axes, shape (12, 12).
        wrench: The ground reaction force (N) and torque (N·m) on each sole in its frame, shape
            (2, 6). If only a normal force is measured, it acts at the centre of the sole. Without
            foot sensors, the wrench is the contact detector's estimate.
        contact: Whether each foot is in contact, according to the contact detector, shape (2,).
        foot_accelerometer: The specific force at each sole, in the sole's axes (m/s²).
        foot_gyroscope: The angular velocity of each sole, in the sole's axes (rad/s).
        suit_rotation: The rotation of each of the suit's IMUs in the world. Only an estimator that
            needs the suit receives its fields, and it then steps at the suit's timestamps.
        suit_accelerometer: The specific force of each suit IMU, in its axes (m/s²).
        suit_gyroscope: The angular velocity of each suit IMU, in its axes (rad/s).
        landmark_identity: The number of the landmark in each observation, or −1 for an unused entry.
            An observation appears in only one sample.
        landmark_position: The observed position of each landmark in the IMU's frame (m).
        landmark_rotation: The observed rotation of each landmark in the IMU's frame.
        landmark_surveyed: Whether each observed landmark's pose in the world is known.
        landmark_world_position: The known position of each surveyed landmark in the world (m).
        landmark_world_rotation: The known rotation of each surveyed landmark in the world.
        joint_torques: The measured joint torques, in the order of the body's joints (N·m).
        attitude: The rotation that the IMU itself reports, in a world with z up. The heading of that
            world is the IMU's own and is arbitrary.
        foot_attitude: The rotation that the IMU at each sole reports, defined in the same way.
        joint_targets: The joint angles that a policy or your own controller commanded (rad).
        command: The forward and leftward velocity (m/s) and the yaw rate (rad/s) that the controller
            was asked to follow.
        wrist_wrench: The force (N) and the torque (N·m) that the environment exerts on the left and
            the right hand, about the hand frame and in its axes, shape (2, 6). The hand's own weight
            and inertia are not included.
        odometry_position: The position of the odometry's frame in the odometry's own world (m). Like
            the other fields of this stream, it has no meaning before the first fresh reading.
        odometry_rotation: The rotation of that frame in the odometry's world, shape (3, 3).
        odometry_covariance: The covariance that the odometry reports for its position (m) and its
            rotation (rad) in the axes of its world, shape (6, 6). It is None if there is none, and
            zero if only this pose has none.
        odometry_time: The timestamp of that pose (s). It is earlier than `time` by the delay.
        odometry_fresh: Whether the pose is new. Each pose is fresh in exactly one sample. Poses that
            arrive together follow in successive samples, in the order of their arrival.
        odometry_frame_position: The position of the odometry's frame in the IMU's frame at
            `odometry_time`, according to the model and the encoders (m).
        odometry_frame_rotation: The rotation of that frame in the IMU's frame, shape (3, 3).
        landmark_time: The timestamp of the latest landmark observations (s). It is None unless that
            stream has arrival times.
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
    wrist_wrench: Array = _ABSENT
    odometry_position: Array = _ABSENT
    odometry_rotation: Array = _ABSENT
    odometry_covariance: Array = _ABSENT
    odometry_time: Any = _ABSENT
    odometry_fresh: Any = _ABSENT
    odometry_frame_position: Array = _ABSENT
    odometry_frame_rotation: Array = _ABSENT
    landmark_time: Any = _ABSENT


_FIELDS = [field.name for field in fields(Sample)]


@dataclass(slots=True)
class Samples(Sample):
    """A batch of samples, in which every field of `Sample` has time as its first axis."""

    @classmethod
    def of(cls, sample: Sample) -> "Samples":
        """Return a batch that holds one sample.

        Args:
            sample: The sample to copy.
        """
        return cls(*(_ABSENT if value is None else np.array([value]) for value in _values(sample)))

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[Sample]:
        # A missing field repeats None without end, so the fields that are present set the length.
        return starmap(Sample, zip(*map(_iterate_field, _values(self)), strict=False))

    def __getitem__(self, rows: slice) -> "Samples":
        """Return a copy of a range of the samples."""
        return Samples(
            *(_ABSENT if array is None else array[rows].copy() for array in _values(self))
        )


def _values(sample: Sample) -> list[Any]:
    return [getattr(sample, name) for name in _FIELDS]


def _iterate_field(values: Array | None) -> Iterable[Any]:
    """Return a field's value in each sample. Scalars become Python numbers."""
    if values is None:
        return repeat(None)
    return values.tolist() if values.ndim == 1 else values


# The stream that each field of `Sample` comes from.
STREAM_OF_FIELD = {
    channel.sample_field: name
    for name, stream in STREAMS.items()
    for channel in stream.channels.values()
}
STREAM_OF_FIELD |= {name: "encoders" for name in _FIELDS if name.startswith(("sole_", "encoders_"))}
STREAM_OF_FIELD |= {name: "odometry" for name in _FIELDS if name.startswith("odometry_")}
STREAM_OF_FIELD["landmark_time"] = "landmarks"
# The type of each field, followed by its shape in one sample. An axis whose size varies has a name.
_LAYOUTS: dict[str, tuple[Any, ...]] = {
    channel.sample_field: (channel.dtype, *stream.sensor_shape, *channel.shape)
    for stream in STREAMS.values()
    for channel in stream.channels.values()
} | {
    "time": (float,),
    "dt": (float,),
    "encoders_fresh": (bool,),
    "sole_position": (float, 2, 3),
    "sole_rotation": (float, 2, 3, 3),
    "sole_velocity": (float, 2, 3),
    "sole_angular_velocity": (float, 2, 3),
    "sole_covariance": (float, 12, 12),
    "landmark_time": (float,),
    "odometry_time": (float,),
    "odometry_fresh": (bool,),
    "odometry_frame_position": (float, 3),
    "odometry_frame_rotation": (float, 3, 3),
}


def validate_sample_fields(samples: Samples, *names: str, **sizes: int) -> tuple[Array, ...]:
    """Return fields of `samples` as arrays that are safe to pass to a kernel, which checks no index.

    Args:
        samples: The batch.
        *names: The fields to return.
        **sizes: The required size of each named axis. By default, the first field that has the axis
            sets its size for the others.

    Raises:
        InputError: If a field is missing or has the wrong shape.
    """
    arrays = []
    for name in names:
        values = getattr(samples, name)
        dtype, *axes = _LAYOUTS[name]
        # An axis whose size varies, such as "joints", is given by name instead of by size. It always
        # comes straight after time. The first field that has it records its size in `sizes`.
        size = np.shape(values)[1] if np.ndim(values) > 1 else 0
        shape = [sizes.setdefault(axis, size) if isinstance(axis, str) else axis for axis in axes]
        arrays.append(require_shape(values, (len(samples), *shape), f"samples.{name}", dtype))
    return tuple(arrays)


def empty_sample_field(name: str) -> Array:
    """Return an empty array with a field's type and number of axes, for a kernel that ignores it."""
    dtype, *axes = _LAYOUTS[name]
    return np.empty((0,) * (1 + len(axes)), dtype)


class IncrementalEstimator:
    """A base class for estimators whose `run` continues where its previous call stopped.

    A subclass implements `run` and inherits `step`.

    Args:
        setup: The body, the initial belief and the tuning, from which a subclass is constructed.
    """

    needs: tuple[str, ...] = DEFAULT_NEEDS

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        raise NotImplementedError

    def step(self, sample: Sample) -> Estimate:
        """Estimate the state after one sample.

        Args:
            sample: The sample that follows that of the previous call.
        """
        result = self.run(Samples.of(sample))
        arrays = {name: values[0] for name, values in estimate_arrays(result).items()}
        return Estimate(convention=result.convention, frame=result.frame, **estimate_fields(arrays))
