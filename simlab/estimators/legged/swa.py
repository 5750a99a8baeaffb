"""Simple weighted averaging of legged odometry and an attitude filter (thesis, chapter 5)."""

import numpy as np

from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.estimators.interface import DEFAULT_NEEDS, IncrementalEstimator, Samples, Setup
from simlab.estimators.legged.attitude import AttitudeEstimator
from simlab.estimators.legged.odometry import Footholds, sole_of
from simlab.lie import angles, so3
from simlab.lie.averaging import karcher_mean
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array, rotate, transposed


class Swa(IncrementalEstimator):
    """Averages the two rotations on SO(3), with the odometry's heading. It has no covariance."""

    def __init__(self, setup: Setup) -> None:
        self._body, self._share = setup.body, setup.tuning.swa.imu_weight
        self._footholds = Footholds(setup, setup.tuning.swa.flat_floor)
        self._attitude = AttitudeEstimator(setup)

    def run(self, samples: Samples) -> Trajectory:
        foot, foothold = self._footholds.follow(samples)
        sole, (inertial, bias) = sole_of(samples, foot), self._attitude.follow(samples)
        legged = foothold.rotation @ transposed(sole.rotation)
        inertial = angles.about_z(angles.heading(legged @ transposed(inertial))) @ inertial
        rotation = self._average(legged, inertial)
        twist = self._twist(samples, foot, sole, samples.gyroscope - bias)
        return Trajectory(
            foothold.position - rotate(rotation, sole.position),
            rotation,
            rotate(rotation, twist[:, :3]),
            angular_velocity=rotate(rotation, twist[:, 3:]),
            gyroscope_bias=bias,
            contact=samples.contact,
        )

    def _average(self, legged: Array, inertial: Array) -> Array:
        return karcher_mean([legged, inertial], [1 - self._share, self._share])

    def _foot_twist(self, samples: Samples, foot: Array) -> Array:
        """The stance foot's twist in its own axes."""
        return np.zeros((len(samples), 6))

    def _twist(self, samples: Samples, foot: Array, sole: Motion, gyroscope: Array) -> Array:
        """Least squares over the foot's twist, the gyroscope and the joint velocities, all weight 1.

        Eliminating the joint velocities leaves the foot's equations with the weight (I + J Jᵀ)⁻¹.
        """
        J = samples.sole_jacobian[np.arange(len(samples)), foot]
        to_sole = transposed(sole.rotation)
        A = np.block([[to_sole, -to_sole @ so3.hat(sole.position)], [0 * to_sole, to_sole]])
        weighted = transposed(np.linalg.solve(np.eye(6) + J @ transposed(J), A))
        wanted = rotate(
            weighted, self._foot_twist(samples, foot) - rotate(J, samples.joint_velocities)
        )
        wanted[:, 3:] += gyroscope
        normal = weighted @ A + np.diag([0.0, 0, 0, 1, 1, 1])
        return np.linalg.solve(normal, wanted[..., None])[..., 0]


class SwaFeetImu(Swa):
    """Lets the stance foot turn, as its gyroscope says, about its most loaded vertex."""

    needs = (*DEFAULT_NEEDS, "foot_imus")

    def _foot_twist(self, samples: Samples, foot: Array) -> Array:
        rows, vertices = np.arange(len(samples)), self._body.sole_vertices
        strongest = sole_vertex_forces(samples.wrench, vertices)[rows, foot].argmax(axis=1)
        omega = samples.foot_gyroscope[rows, foot]
        return np.hstack([np.cross(vertices[foot, strongest], omega), omega])


class SwaEuler(Swa):
    """The thesis's counter-example: averages Euler angles, and so jumps where one wraps around."""

    def _average(self, legged: Array, inertial: Array) -> Array:
        ours, theirs = angles.to_rpy(legged), angles.to_rpy(inertial)
        theirs[:, 2] = ours[:, 2]
        return angles.from_rpy((1 - self._share) * ours + self._share * theirs)
