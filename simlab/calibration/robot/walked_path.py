"""The length and the shape of a walk, by which a simulated walk is matched to a real one."""

from dataclasses import dataclass

import numpy as np

from simlab.support.arrays import Array, interpolate

_SAMPLING_PERIOD_S = 0.1


@dataclass(frozen=True)
class WalkedPath:
    """The horizontal path of a robot's base.

    Attributes:
        time: The timestamps (s).
        position: The horizontal positions (m), shape (time, 2).
        distances: The distance walked up to each timestamp (m).
    """

    time: Array
    position: Array
    distances: Array

    @classmethod
    def from_positions(cls, time: Array, position: Array, chord_m: float) -> "WalkedPath":
        """Measure a path in straight pieces of the length `chord_m`, so that sway does not count."""
        uniform_time = np.append(np.arange(time[0], time[-1], _SAMPLING_PERIOD_S), time[-1])
        points = interpolate(time, position[:, :2], uniform_time)
        distances = np.zeros(len(points))
        chord_start = 0
        for index, point in enumerate(points):
            length = np.linalg.norm(point - points[chord_start])
            distances[index] = distances[chord_start] + length
            if length >= chord_m:
                chord_start = index
        return cls(uniform_time, points, np.maximum.accumulate(distances))

    @property
    def distance_m(self) -> float:
        """The whole distance walked."""
        return float(self.distances[-1])

    @property
    def duration_s(self) -> float:
        """The duration of the walk."""
        return float(self.time[-1] - self.time[0])

    @property
    def radius_m(self) -> float:
        """The RMS distance from the path's centroid.

        An error in the stride length causes a position error in proportion to this radius, and not
        to the distance walked, because it cancels on the way back.
        """
        return float(np.sqrt(self.position.var(axis=0).sum()))

    def until(self, distance_m: float) -> "WalkedPath":
        """Return the beginning of the path, up to the sample at which it reaches a distance."""
        rows = slice(np.searchsorted(self.distances, distance_m) + 1)
        return WalkedPath(self.time[rows], self.position[rows], self.distances[rows])


def turn_of_arc_deg(distance_m: float, radius_m: float) -> float:
    """Return the turn of the circular arc with this length and this RMS distance from its centroid.

    The result lies between 0°, for a straight line, and 360°.
    """
    turns = np.radians(np.arange(360, 0, -1))
    # An arc of radius r that turns by θ has its centroid at r sin(θ/2) / (θ/2) from its centre.
    radii = distance_m / turns * np.sqrt(1 - (np.sin(turns / 2) / (turns / 2)) ** 2)
    return float(np.degrees(np.interp(radius_m, radii, turns, right=0.0)))
