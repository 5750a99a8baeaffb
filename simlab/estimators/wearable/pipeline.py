"""wearable-kio, the default estimator for humans."""

import numpy as np

from simlab.bodies.body import SOLES
from simlab.estimators.contact import SchmittTrigger, vertex_forces
from simlab.estimators.ekf.state import POSITION, VELOCITY
from simlab.estimators.interface import Incremental, Samples, Setup, checked
from simlab.estimators.wearable.base_filter import BaseFilter
from simlab.estimators.wearable.base_state import OMEGA
from simlab.estimators.wearable.calibration import Calibration
from simlab.estimators.wearable.inverse_kinematics import DynamicalIk
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.arrays import Array, floats, rotate, transposed


class WearableKio(Incremental):
    """Inverse kinematics and vertex contacts feed a base EKF, whose rotation is fed back.

    Until the inverse kinematics has converged, the initial belief is reported.

    Args:
        setup: The body, the initial belief and the tuning.
        calibration: The IMUs' mountings and headings, from `simlab.calibrate`.
    """

    needs = ("suit", "feet")

    def __init__(self, setup: Setup, calibration: Calibration | None = None) -> None:
        self._setup, self._body, self._calibration = setup, setup.body, calibration
        self._tuning = setup.tuning.wearable
        self._trigger = SchmittTrigger(self._tuning.contact, setup.body.weight)
        self._start = self._base_at_start(setup.body.posture)
        self._ik = DynamicalIk(setup.body, self._tuning, self._start.rotation)
        self._filter: BaseFilter | None = None
        self._to_base = setup.body.mount(next(iter(setup.body.suit.values())))[1][:3, :3]
        self._walked = 0.0

    def run(self, samples: Samples) -> Trajectory:
        body, count = self._body, len(samples)
        fields = ("dt", "suit_rotation", "suit_gyroscope", "wrench")
        steps, targets, spins, wrench = checked(samples, *fields, suit=len(body.suit))
        if self._calibration:
            targets, spins = self._calibration.rotations(targets), self._calibration.vectors(spins)
        # With room for the base's target.
        targets, spins = (
            floats(np.concatenate([each, each[:, :1]], axis=1)) for each in (targets, spins)
        )
        forces = vertex_forces(wrench, body.sole_vertices)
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
            covariance + self._lasting_errors(base, steps),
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

    def _lasting_errors(self, base: Motion, dt: Array) -> Array:
        """The covariance of what the suit's slow errors leave, which no amount of filtering removes.

        The EKF takes its noise for white, and alone would average it away. An orientation error
        that lasts tilts the base, displaces it by a leg's length, and bends the path that it walks.
        """
        angle = np.radians(self._tuning.lasting_deg)
        speed = np.linalg.norm(base.velocity[:, :2], axis=1)
        walked = self._walked + np.cumsum(speed * dt)
        self._walked, leg = walked[-1], self._body.leg_length
        away = np.sum((base.position - self._start.position)[:, :2] ** 2, axis=1)
        lever = 0.3 * leg**2 + away + 0.5 * leg * walked
        spreads = np.column_stack([lever, np.ones(len(dt)), speed**2]) * angle**2
        return np.repeat(spreads, 3, axis=1)[:, :, None] * np.eye(9)
