"""The steps of the thesis's estimator, in their order."""

import numpy as np

from simlab.bodies.body import SOLES
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.errors import InputError
from simlab.estimators.contact.forces import SchmittTrigger, sole_vertex_forces
from simlab.estimators.ekf.state import POSITION, VELOCITY
from simlab.estimators.interface import Samples, Setup, validate_sample_fields
from simlab.estimators.wearable.thesis.base_filter import BaseFilter
from simlab.estimators.wearable.thesis.base_state import OMEGA
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array, as_float_array, rotate, transposed


class ThesisFilter:
    """Inverse kinematics and vertex contacts feed a base EKF, whose rotation is fed back.

    Until the inverse kinematics has converged, the initial belief is reported.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._body = setup, setup.body
        self._tuning = setup.tuning.wearable
        self._trigger = SchmittTrigger(self._tuning.contact, setup.body.weight)
        self._start = self._base_at_start(setup.body.posture)
        # The base comes last, as the target that the base filter feeds back.
        frames, limited = [*setup.body.suit.values(), "base"], self._tuning.ik == "qp"
        self._ik = DynamicalIk(
            setup.body, frames, self._start.rotation, self._tuning.ik_gain, limited
        )
        self._filter: BaseFilter | None = None
        self._to_base = setup.body.mount(next(iter(setup.body.suit.values())))[1][:3, :3]

    def run(self, samples: Samples) -> Trajectory:
        body, count = self._body, len(samples)
        if samples.wrench is None:
            raise InputError(
                "the thesis's filter needs the shoes' wrenches. The default one does not."
            )
        fields = ("dt", "suit_rotation", "suit_gyroscope", "wrench")
        steps, targets, spins, wrench = validate_sample_fields(
            samples, *fields, suit=len(body.suit)
        )
        # With room for the base's target.
        targets, spins = (
            as_float_array(np.concatenate([each, each[:, :1]], axis=1)) for each in (targets, spins)
        )
        forces = sole_vertex_forces(wrench, body.sole_vertices)
        touching = self._trigger.follow(samples.time, forces)
        vectors, rotations = np.zeros((count, 4, 3)), np.empty((count, 3, 3))
        blocks, joints = np.empty((count, 3, 3, 3, 3)), np.empty((count, len(body.joints)))
        for step, dt in enumerate(steps.tolist()):
            running = self._advance(dt, targets[step], spins[step], touching[step], forces[step])
            vectors[step], rotations[step] = running.state.vectors[:4], running.state.rotations[0]
            blocks[step], joints[step] = running.kalman.P[:3, :3], self._ik.joints
        base = Motion(
            vectors[:, POSITION],
            rotations,
            vectors[:, VELOCITY],
            rotate(rotations, vectors[:, OMEGA]),
        )
        to_world = Convention.RIGHT_INVARIANT.to_world(base)
        covariance = to_world @ blocks.swapaxes(2, 3).reshape(count, 9, 9) @ transposed(to_world)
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
            contact=touching.max(axis=-1),
            vertex_contact=touching,
            joint_positions=joints,
        )

    def _advance(
        self, dt: float, targets: Array, spins: Array, touching: Array, forces: Array
    ) -> BaseFilter:
        ik, gyroscope = self._ik, self._to_base @ spins[0]
        if self._filter is None:
            converged = ik.settle(targets[:-1])
            self._start = self._base_at_start(ik.joints)
            covariance = self._setup.initial.covariance(Convention.RIGHT_INVARIANT)
            waiting = BaseFilter(self._body, self._tuning, self._start, covariance)
            if not converged:
                return waiting
            self._filter, dt = waiting, 0.0
        elif dt > 0:
            targets[-1] = self._filter.state.rotations[0] @ so3.exp(gyroscope * dt)
            spins[-1] = gyroscope
            ik.step(targets, spins, dt)
        else:
            return self._filter
        self._filter.step(dt, ik.joints, ik.velocity[3:], ik.rotation, gyroscope, touching, forces)
        return self._filter

    def _base_at_start(self, joints: Array) -> Motion:
        belief = self._setup.initial
        imu = Motion(belief.position, belief.rotation, belief.velocity, np.zeros(3))
        return imu.carry(self._body.kinematics(["base"], joints[None], reference="imu")[0, 0])
