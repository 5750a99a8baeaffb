"""Localisation by averaging the poses that surveyed landmarks imply (thesis, chapter 5)."""

from dataclasses import replace

import numpy as np

from simlab.estimators.interface import Samples, Setup
from simlab.estimators.legged.odometry import LeggedOdometry
from simlab.lie import se3
from simlab.lie.averaging import karcher_mean
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array, rotate


class LandmarkAveraging(LeggedOdometry):
    """The mean on SE(3), weighted by inverse distance. Legged odometry bridges the sightings."""

    needs = ("encoders", "feet", "landmarks")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._world_from_odometry = np.eye(4)

    def run(self, samples: Samples) -> Trajectory:
        odometry = super().run(samples)
        usable = (samples.landmark_identity >= 0) & samples.landmark_surveyed
        sighted, frames = usable.any(axis=1), [self._world_from_odometry]
        for step in np.flatnonzero(sighted).tolist():
            pose = _mean_pose(samples, step, usable[step])
            frames.append(
                pose @ se3.inverse(se3.element(odometry.rotation[step], odometry.position[step]))
            )
        self._world_from_odometry = frames[-1]
        latest = np.array(frames)[np.cumsum(sighted)]
        turn = latest[:, :3, :3]
        assert odometry.angular_velocity is not None
        return replace(
            odometry,
            position=rotate(turn, odometry.position) + latest[:, :3, 3],
            rotation=turn @ odometry.rotation,
            velocity=rotate(turn, odometry.velocity),
            angular_velocity=rotate(turn, odometry.angular_velocity),
        )


def _mean_pose(samples: Samples, step: int, usable: Array) -> Array:
    poses = [
        se3.element(
            samples.landmark_world_rotation[step, i], samples.landmark_world_position[step, i]
        )
        @ se3.inverse(
            se3.element(samples.landmark_rotation[step, i], samples.landmark_position[step, i])
        )
        for i in np.flatnonzero(usable)
    ]
    return karcher_mean(poses, 1 / np.linalg.norm(samples.landmark_position[step, usable], axis=1))
