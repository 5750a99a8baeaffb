"""Find the stretches of an episode whose ground truth nearly equals that of other episodes.

An episode is cut into short segments. Each segment becomes a vector, such that the Euclidean distance
between two vectors is about the RMS difference between the two motions. Near-copies are then found by
a nearest-neighbour search in k-d trees, whose cost grows about linearly with the number of episodes.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.spatial import KDTree

from simlab.errors import InputError
from simlab.formats.hdf5 import open_hdf5, read_array
from simlab.formats.recording_layout import QUATERNION_KEY
from simlab.formats.validation import rotations_from_quaternions
from simlab.support.arrays import Array, interpolate, rotate_inverse
from simlab.support.seeds import random_stream

SEGMENT_S = 0.5
# A segment is a near-copy of another if their RMS difference is below this fraction of the segment's
# RMS deviation from its own mean, or below the absolute tolerance.
RELATIVE_TOLERANCE = 0.05
ABSOLUTE_TOLERANCE_RAD = 0.001
# The body is at rest in a segment whose RMS deviation from its own mean is below this value.
REST_DEVIATION_RAD = 0.002

_MOTION_ARRAYS = (
    "joints/position",
    f"base/{QUATERNION_KEY}",
    "base/velocity",
    "base/angular_velocity",
)
_LARGEST_VALUE = 1e5  # No time, angle or velocity of an undamaged recording is this large.
_RATE_HZ = 200.0
_SMOOTHING_S = 0.02  # This removes the vibration that follows an impact.
_PEAK_SMOOTHING_S = 0.1
_SAMPLES_PER_SEGMENT = 10
# The base's velocities are multiplied by this time, which makes them comparable with joint angles.
# One metre then counts as one radian, as it does for a leg that is one metre long.
_VELOCITY_WEIGHT_S = 0.1
# The planner adapts the posture to the whole episode, so two copies of one motion can differ by a
# constant offset. The mean of a segment therefore has only this weight.
_MEAN_WEIGHT = 0.1
_VECTOR_SIZE = 32  # A random projection to this size changes a distance by about 12% (one σ).
# A segment is not stored if the index already has one within this fraction of the tolerance. Many
# equal points would make the search in a k-d tree slow.
_DUPLICATE_FRACTION = 0.2


@dataclass(frozen=True)
class Segments:
    """The segments of one episode.

    Attributes:
        joints: The sorted names of the body's joints. Only bodies with equal names are compared.
        duration: The duration of the episode (s).
        start: The time at which each segment starts (s), shape (N,).
        vectors: The vector that describes each segment's motion, shape (N, 32).
        deviation: Each segment's RMS deviation from its own mean (rad), shape (N,).
    """

    joints: tuple[str, ...]
    duration: float
    start: Array
    vectors: Array
    deviation: Array

    @property
    def is_moving(self) -> Array:
        """Whether the body moves in each segment, shape (N,)."""
        return self.deviation >= REST_DEVIATION_RAD

    @property
    def has_motion(self) -> bool:
        """Whether the body moves at any time in the episode."""
        return bool(self.is_moving.any())

    @property
    def tolerance(self) -> Array:
        """The distance below which each segment is a near-copy of another, shape (N,)."""
        return np.maximum(RELATIVE_TOLERANCE * self.deviation, ABSOLUTE_TOLERANCE_RAD)

    def covered_time(self, selected: Array) -> float:
        """Return the time (s) that the selected segments cover. Overlaps are counted once."""
        gaps = np.diff(self.start[selected], append=self.duration)
        return float(np.minimum(gaps, SEGMENT_S).sum())


def read_segments(path: Path) -> Segments:
    """Read the ground truth of an episode's first recording, and cut it into segments.

    The motion is described by the joint angles, and by the direction of gravity and the velocities in
    the base's axes. So it does not depend on the position, the heading or the sensor noise.
    """
    # Only a few arrays are read, because `load_recording` takes many times as long.
    with open_hdf5(path) as file:
        time = read_array(file, "truth/time")
        names = [str(name) for name in file["truth/joints"].attrs["names"]]
        joint_angles, quaternions, *velocities = (
            read_array(file, f"truth/{name}").astype(float) for name in _MOTION_ARRAYS
        )
    # `--verify` also reads damaged files, which must not stop it.
    arrays = (joint_angles, quaternions, *velocities)
    shapes = [(time.size, size) for size in (len(names), 4, 3, 3)]
    if not (
        [array.shape for array in arrays] == shapes
        and all(np.all(np.abs(array) < _LARGEST_VALUE) for array in (time, *arrays))
        and time.size > 0
        and np.all(np.diff(time) > 0)
    ):
        raise InputError(f"{path}: its ground truth is damaged.")
    rotation = rotations_from_quaternions(quaternions, lambda row: f"{path}: sample {row}")
    base_velocities = [_VELOCITY_WEIGHT_S * rotate_inverse(rotation, each) for each in velocities]
    motion = np.hstack([joint_angles[:, np.argsort(names)], rotation[:, 2], *base_velocities])
    return cut_into_segments(tuple(sorted(names)), time - time[0], motion)


def cut_into_segments(joints: tuple[str, ...], time: Array, motion: Array) -> Segments:
    """Cut a motion of shape (time, values) into segments. `time` (s) starts at zero."""
    duration = float(time[-1])
    clock = np.arange(int(duration * _RATE_HZ) + 2) / _RATE_HZ
    motion = interpolate(time, motion, clock.clip(max=duration))
    motion = gaussian_filter1d(motion, _SMOOTHING_S * _RATE_HZ, axis=0, mode="nearest")

    # Consecutive segments find copies that occur at the same time in both episodes. Segments before
    # and after each peak of the speed also find copies that are shifted in time.
    consecutive = SEGMENT_S * np.arange(max(int(duration / SEGMENT_S + 1e-6), 1))
    peaks = _find_speed_peaks(motion)
    at_peaks = np.concatenate([peaks - SEGMENT_S, peaks])
    at_peaks = at_peaks[(at_peaks >= 0) & (at_peaks + SEGMENT_S <= duration)]
    start = np.sort(np.concatenate([consecutive, at_peaks]))

    offsets = SEGMENT_S * (np.arange(_SAMPLES_PER_SEGMENT) + 0.5) / _SAMPLES_PER_SEGMENT
    sample_times = np.add.outer(start, offsets).ravel().clip(max=duration)
    samples = interpolate(clock, motion, sample_times).reshape(len(start), len(offsets), -1)
    deviation = np.sqrt(samples.var(axis=1).sum(axis=1))
    samples = samples - (1 - _MEAN_WEIGHT) * samples.mean(axis=1, keepdims=True)
    flattened = samples.reshape(len(start), -1) / np.sqrt(_SAMPLES_PER_SEGMENT)
    vectors = flattened @ _random_projection(flattened.shape[1])
    return Segments(joints, duration, start, vectors, deviation)


def _find_speed_peaks(motion: Array) -> Array:
    """Return the times (s) of the local maxima of the smoothed speed of a motion."""
    sigma = _PEAK_SMOOTHING_S * _RATE_HZ
    rates = _RATE_HZ * gaussian_filter1d(motion, sigma, axis=0, order=1, mode="nearest")
    speed = np.linalg.norm(rates, axis=1)
    peaks, _ = find_peaks(speed, prominence=REST_DEVIATION_RAD / SEGMENT_S)
    # The vertex of a parabola through three samples locates a peak between the samples.
    before, middle, after = speed[peaks - 1], speed[peaks], speed[peaks + 1]
    curvature = np.minimum(before - 2 * middle + after, -1e-12)
    return np.asarray((peaks + 0.5 * (before - after) / curvature) / _RATE_HZ)


@cache
def _random_projection(size: int) -> Array:
    """Return a fixed matrix that shortens vectors and approximately preserves their distances."""
    generator = random_stream(0, "motion similarity")
    return generator.standard_normal((size, _VECTOR_SIZE)) / np.sqrt(_VECTOR_SIZE)


class SegmentIndex:
    """A growing collection of segments, which can be searched for near-copies.

    A k-d tree cannot grow. So the index holds several trees, and merges two when they have similar
    sizes. Each segment is then part of O(log N) merges.
    """

    def __init__(self) -> None:
        # For each set of joints, this holds the trees with the episode of each of their points.
        self._trees: dict[tuple[str, ...], list[tuple[KDTree, Array]]] = {}

    def add(self, episode: int, segments: Segments) -> None:
        """Add the segments of an episode."""
        is_new = self.find_originals(segments, _DUPLICATE_FRACTION) < 0
        if not is_new.any():
            return
        vectors, episodes = segments.vectors[is_new], np.full(is_new.sum(), episode)
        trees = self._trees.setdefault(segments.joints, [])
        while trees and trees[-1][0].n <= 2 * len(vectors):
            tree, tree_episodes = trees.pop()
            vectors = np.vstack([tree.data, vectors])
            episodes = np.concatenate([tree_episodes, episodes])
        trees.append((KDTree(vectors), episodes))

    def find_originals(self, segments: Segments, tolerance_scale: float = 1.0) -> Array:
        """Return for each segment the episode of which it is a near-copy, or -1 if there is none."""
        originals = np.full(len(segments.start), -1)
        least_distance = tolerance_scale * segments.tolerance
        for tree, episodes in self._trees.get(segments.joints, ()):
            distance, point = tree.query(
                segments.vectors, distance_upper_bound=least_distance.max()
            )
            is_nearer = distance < least_distance
            originals[is_nearer] = episodes[point[is_nearer]]
            least_distance = np.minimum(least_distance, distance)
        return originals
