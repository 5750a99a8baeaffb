"""Simple weighted averaging (SWA) of legged odometry and an attitude filter (thesis, chapter 5)."""

import numpy as np

from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.estimators.interface import DEFAULT_NEEDS, IncrementalEstimator, Samples, Setup
from simlab.estimators.legged.attitude import AttitudeEstimator
from simlab.estimators.legged.odometry import FootholdTracker, select_sole_motion
from simlab.estimators.legged.swa_tuning_keys import SwaTuning
from simlab.lie import angles, so3
from simlab.lie.averaging import karcher_mean
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array, rotate, transposed


class Swa(IncrementalEstimator):
    """Simple weighted averaging of the rotations from legged odometry and an attitude filter.

    The average is taken on SO(3), and the heading comes from the odometry. It reports no covariance.
    """

    def __init__(self, setup: Setup) -> None:
        tuning: SwaTuning = setup.tuning.swa
        self._body = setup.body
        self._imu_weight = tuning.imu_weight
        self._footholds = FootholdTracker(setup, tuning.flat_floor)
        self._attitude = AttitudeEstimator(setup)

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        foot, foothold = self._footholds.track(samples)
        sole = select_sole_motion(samples, foot)
        inertial_rotation, bias = self._attitude.estimate(samples)
        legged_rotation = foothold.rotation @ transposed(sole.rotation)
        heading_difference = angles.heading(legged_rotation @ transposed(inertial_rotation))
        rotation = self._average_rotations(
            legged_rotation, angles.about_z(heading_difference) @ inertial_rotation
        )
        twist = self._solve_imu_twist(samples, foot, sole, samples.gyroscope - bias)
        return Trajectory(
            foothold.position - rotate(rotation, sole.position),
            rotation,
            rotate(rotation, twist[:, :3]),
            angular_velocity=rotate(rotation, twist[:, 3:]),
            gyroscope_bias=bias,
            contact=samples.contact,
        )

    def _average_rotations(self, legged: Array, inertial: Array) -> Array:
        return karcher_mean([legged, inertial], [1 - self._imu_weight, self._imu_weight])

    def _foot_twist(self, samples: Samples, foot: Array) -> Array:
        """Return the fixed foot's twist in its own axes, shape (N, 6)."""
        return np.zeros((len(samples), 6))

    def _solve_imu_twist(
        self, samples: Samples, foot: Array, sole: Motion, gyroscope: Array
    ) -> Array:
        """Return the IMU's twist v in its own axes, shape (N, 6), by least squares.

        `foot` is the index of the fixed foot in each sample, `sole` is its motion relative to the
        IMU, and J is its Jacobian. The unknowns are v and the joint velocities q̇. The measurements
        are the foot's twist A v + J q̇, the gyroscope and the encoders' q̇, all with weight 1.
        Eliminating q̇ gives the foot's equations the weight W = (I + J Jᵀ)⁻¹.
        """
        J = samples.sole_jacobian[np.arange(len(samples)), foot]
        to_sole = transposed(sole.rotation)
        zeros = np.zeros_like(to_sole)
        # A maps the IMU's twist to the twist that the sole would have if the joints were locked.
        A = np.block([[to_sole, -to_sole @ so3.hat(sole.position)], [zeros, to_sole]])
        AtW = transposed(np.linalg.solve(np.eye(6) + J @ transposed(J), A))
        rigid_twist = self._foot_twist(samples, foot) - rotate(J, samples.joint_velocities)
        right_hand_side = rotate(AtW, rigid_twist)
        # The gyroscope measures the angular part of v directly, so it adds to those rows of both
        # sides.
        right_hand_side[:, 3:] += gyroscope
        normal_matrix = AtW @ A + np.diag([0.0, 0, 0, 1, 1, 1])
        return np.linalg.solve(normal_matrix, right_hand_side[..., None])[..., 0]


class SwaFeetImu(Swa):
    """SWA in which the stance foot rotates about its most loaded vertex, as its gyroscope measures."""

    needs = (*DEFAULT_NEEDS, "foot_imus")

    def _foot_twist(self, samples: Samples, foot: Array) -> Array:
        rows = np.arange(len(samples))
        vertices = self._body.sole_vertices
        most_loaded = sole_vertex_forces(samples.wrench, vertices)[rows, foot].argmax(axis=1)
        omega = samples.foot_gyroscope[rows, foot]
        # A rotation about the vertex c gives the sole's origin the velocity c × ω.
        return np.hstack([np.cross(vertices[foot, most_loaded], omega), omega])


class SwaEuler(Swa):
    """SWA that averages Euler angles, as a counter-example from the thesis.

    Its estimate jumps where an angle wraps around.
    """

    def _average_rotations(self, legged: Array, inertial: Array) -> Array:
        legged_rpy = angles.to_rpy(legged)
        inertial_rpy = angles.to_rpy(inertial)
        # The yaw comes from the odometry alone.
        inertial_rpy[:, 2] = legged_rpy[:, 2]
        mean_rpy = (1 - self._imu_weight) * legged_rpy + self._imu_weight * inertial_rpy
        return angles.from_rpy(mean_rpy)
