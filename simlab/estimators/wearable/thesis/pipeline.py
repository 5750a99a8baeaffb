"""The complete estimator of the thesis: contact detection, inverse kinematics and the base filter."""

import numpy as np

from simlab.bodies.body import SOLES
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.errors import InputError
from simlab.estimators.contact.forces import SchmittTrigger, sole_vertex_forces
from simlab.estimators.ekf.state import POSITION, VELOCITY
from simlab.estimators.interface import Samples, Setup, validate_sample_fields
from simlab.estimators.wearable.thesis.base_filter import BaseFilter
from simlab.estimators.wearable.thesis.base_state import BASE, OMEGA
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array, as_float_array, rotate, transposed


class ThesisFilter:
    """The estimator for humans in chapter 7 of the thesis.

    Inverse kinematics gives the joint angles, and the shoes tell which sole vertices are in contact. An
    extended Kalman filter estimates the base from both, and its rotation is fed back to the inverse
    kinematics. The initial belief is reported until the inverse kinematics has converged.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._body = setup, setup.body
        self._tuning = setup.tuning.wearable
        self._contact_trigger = SchmittTrigger(self._tuning.contact, setup.body.weight)
        self._start = self._initial_base_motion(setup.body.posture)
        # The last target of the inverse kinematics is the base's rotation from the base filter.
        frames, limit_joints = [*setup.body.suit.values(), "base"], self._tuning.ik == "qp"
        gain = self._tuning.ik_gain
        self._ik = DynamicalIk(setup.body, frames, self._start.rotation, gain, limit_joints)
        self._filter: BaseFilter | None = None
        # The suit's first IMU is assumed to be on the base.
        _, imu_pose = setup.body.mount(frames[0])
        self._imu_to_base = imu_pose[:3, :3]

    def run(self, samples: Samples) -> Trajectory:
        """Process the next batch of samples, and return the base's estimate at each of them.

        Raises:
            InputError: If the samples contain no wrenches.
        """
        body, count = self._body, len(samples)
        if samples.wrench is None:
            raise InputError(
                "the thesis filter needs the shoes' wrenches. The default filter works without them."
            )
        fields = ("dt", "suit_rotation", "suit_gyroscope", "wrench")
        durations, targets, rates, wrench = validate_sample_fields(
            samples, *fields, suit=len(body.suit)
        )
        # Append an entry for the base's target, which each step overwrites.
        targets = as_float_array(np.concatenate([targets, targets[:, :1]], axis=1))
        rates = as_float_array(np.concatenate([rates, rates[:, :1]], axis=1))
        forces = sole_vertex_forces(wrench, body.sole_vertices)
        in_contact = self._contact_trigger.follow(samples.time, forces)
        vectors, rotations = np.zeros((count, 4, 3)), np.empty((count, 3, 3))
        P_blocks, joints = np.empty((count, 3, 3, 3, 3)), np.empty((count, len(body.joints)))
        for k, dt in enumerate(durations.tolist()):
            ekf = self._step(dt, targets[k], rates[k], in_contact[k], forces[k])
            # The first four blocks of the state are position, rotation, velocity and angular
            # velocity.
            vectors[k], rotations[k] = ekf.state.vectors[:4], ekf.state.rotations[BASE]
            P_blocks[k], joints[k] = ekf.kalman.P[:3, :3], self._ik.joints
        world_rates = rotate(rotations, vectors[:, OMEGA])
        base = Motion(vectors[:, POSITION], rotations, vectors[:, VELOCITY], world_rates)
        to_world = Convention.RIGHT_INVARIANT.to_world(base)
        # The swap and the reshape join the 3×3 grid of 3×3 blocks into one 9×9 matrix.
        covariance = to_world @ P_blocks.swapaxes(2, 3).reshape(count, 9, 9) @ transposed(to_world)
        soles = base.carry(body.kinematics(SOLES, joints))
        return Trajectory(
            base.position,
            base.rotation,
            base.velocity,
            covariance,
            Convention.DECOUPLED_WORLD,
            "base",
            base.angular_velocity,
            sole_positions=soles.position,
            sole_rotations=soles.rotation,
            contact=in_contact.max(axis=-1),
            vertex_contact=in_contact,
            joint_positions=joints,
        )

    def _step(
        self, dt: float, targets: Array, rates: Array, in_contact: Array, forces: Array
    ) -> BaseFilter:
        """Process one sample, and return the base filter whose state is to be reported.

        Until the inverse kinematics has converged, each call returns a new filter that holds the
        initial belief. Afterwards, a sample with dt = 0 is ignored.

        `targets` and `rates` hold the orientation and the angular velocity of each suit IMU, of which
        the first is on the base. Their last entry is overwritten with a target for the base frame.
        `in_contact` and `forces` describe each corner of each sole, shape (2, 4).
        """
        ik, gyroscope = self._ik, self._imu_to_base @ rates[0]
        if self._filter is None:
            converged = ik.settle(targets[:-1])
            self._start = self._initial_base_motion(ik.joints)
            covariance = self._setup.initial.covariance(Convention.RIGHT_INVARIANT)
            initial_filter = BaseFilter(self._body, self._tuning, self._start, covariance)
            if not converged:
                return initial_filter
            self._filter, dt = initial_filter, 0.0
        elif dt > 0:
            # The base's target is the filter's last rotation, advanced by the gyroscope.
            targets[-1] = self._filter.state.rotations[BASE] @ so3.exp(gyroscope * dt)
            rates[-1] = gyroscope
            ik.step(targets, rates, dt)
        else:
            return self._filter
        # The joint velocities follow the base's three angular velocities in `ik.velocity`.
        speeds = ik.velocity[3:]
        self._filter.step(dt, ik.joints, speeds, ik.rotation, gyroscope, in_contact, forces)
        return self._filter

    def _initial_base_motion(self, joints: Array) -> Motion:
        """Convert the initial belief from the frame "imu" to the base frame."""
        belief = self._setup.initial
        imu = Motion(belief.position, belief.rotation, belief.velocity, np.zeros(3))
        return imu.carry(self._body.kinematics(["base"], joints[None], reference="imu")[0, 0])
