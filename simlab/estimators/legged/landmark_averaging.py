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
    """Localisation from surveyed landmarks, with legged odometry between their observations.

    Each observed landmark implies a pose of the IMU. The estimate is the mean of these poses on
    SE(3), weighted by the inverse of each landmark's distance.
    """

    needs = ("encoders", "feet", "landmarks")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._world_from_odometry = np.eye(4)

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        odometry = super().run(samples)
        usable = (samples.landmark_identity >= 0) & samples.landmark_surveyed
        has_observation = usable.any(axis=1)
        transforms = [self._world_from_odometry]
        for step in np.flatnonzero(has_observation).tolist():
            world_from_imu = _average_imu_pose(samples, step, usable[step])
            odometry_from_imu = se3.element(odometry.rotation[step], odometry.position[step])
            transforms.append(world_from_imu @ se3.inverse(odometry_from_imu))
        self._world_from_odometry = transforms[-1]
        # Each sample uses the transform from the latest observation.
        world_from_odometry = np.array(transforms)[np.cumsum(has_observation)]
        rotation = world_from_odometry[:, :3, :3]
        assert odometry.angular_velocity is not None
        return replace(
            odometry,
            position=rotate(rotation, odometry.position) + world_from_odometry[:, :3, 3],
            rotation=rotation @ odometry.rotation,
            velocity=rotate(rotation, odometry.velocity),
            angular_velocity=rotate(rotation, odometry.angular_velocity),
        )


def _average_imu_pose(samples: Samples, step: int, usable: Array) -> Array:
    """Return the weighted mean of the 4×4 IMU poses that one sample's usable landmarks imply."""
    world_rotations = samples.landmark_world_rotation[step]
    world_positions = samples.landmark_world_position[step]
    positions = samples.landmark_position[step]
    poses = []
    for i in np.flatnonzero(usable):
        world_from_landmark = se3.element(world_rotations[i], world_positions[i])
        imu_from_landmark = se3.element(samples.landmark_rotation[step, i], positions[i])
        poses.append(world_from_landmark @ se3.inverse(imu_from_landmark))
    distances = np.linalg.norm(positions[usable], axis=1)
    return karcher_mean(poses, 1 / distances)
