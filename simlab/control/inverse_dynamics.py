"""Joint torques for wished accelerations, by a quadratic program in accelerations and wrenches."""

from dataclasses import dataclass
from itertools import product

import daqp
import numpy as np
import pinocchio as pin
from scipy.linalg import block_diag

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState
from simlab.motion.dynamics import dynamics_model, least_foot_moment, simulated_model
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array

Task = tuple[Array, Array]  # A and b of the cost |A v̇ − b|², where v is Pinocchio's velocity

_FRICTION = 0.6  # which the ground is taken to have
_WRENCH_WEIGHT = 0.5  # of one in body weights, beside accelerations in 1/s²
_BRAKING = 25.0  # how fast a joint stops at its limit, in the pendulum's frequency
_KNEE_SLACK = 0.15  # rad by which a knee may be straighter than it ever is in the plan
_CONE_ROWS = 17
_TWISTS = np.array([(a, b, 0, a * c, b * c, c) for a, b, c in product((1, -1), repeat=3)])
_EQUALITY, _UNBOUNDED = 5, 1e30  # daqp's codes


@dataclass(frozen=True)
class Frame:
    """A point's motion in the world. Its acceleration is `jacobian` v̇ + `drift`, linear rows first."""

    position: Array
    velocity: Array
    spin: Array
    jacobian: Array
    drift: Array

    def task(self, acceleration: Array, weight: Array | float) -> Task:
        return (weight * self.jacobian[:3].T).T, weight * (acceleration - self.drift[:3])

    def turning_task(self, acceleration: Array, weights: Array) -> Task:
        return weights @ self.jacobian[3:], weights @ (acceleration - self.drift[3:])


@dataclass(frozen=True)
class Patch:
    """Where a foot may press: `room` is its lowest and highest x and y from the `jacobian`'s point.

    The rows of `axes` are forward, left and the ground's normal. `load` is its planned share.
    """

    jacobian: Array
    axes: Array
    room: Array
    load: float


class InverseDynamics:
    def __init__(self, body: Body, plan: Plan, heavy_feet: bool = True) -> None:
        self._body, self._ranges = body, _ranges(body, plan)
        self._model, self._data = (simulated_model if heavy_feet else dynamics_model)(body)
        # Light feet need the inertia of the ankles' rotors, which models leave out.
        self.armature, ankles = (
            np.zeros(len(body.joints)),
            np.hstack([own[-2:] for own in body.leg_joint_indices]),
        )
        self.armature[ankles] = 0 if heavy_feet else least_foot_moment(body)
        self._model.armature = np.append(np.zeros(6), self.armature)
        self._soles = [self._model.getFrameId(name) for name in SOLES]
        self._eye = np.eye(self._model.nv)
        self._free = block_diag(np.eye(6), body.coupling[0])
        self._leaders = np.array([not joint.mimics for joint in body.joints])
        self._units = body.weight * np.repeat([1.0, body.leg_length], 3)

    def update(self, state: BodyState) -> None:
        base, model, data = state.base, self._model, self._data
        self._state, pose = state, pin.SE3ToXYZQUAT(pin.SE3(base.rotation, base.position))
        twist = (base.velocity @ base.rotation, base.angular_velocity @ base.rotation)
        q = np.concatenate([pose, state.joint_positions])
        v = np.concatenate([*twist, state.joint_velocities])
        pin.computeAllTerms(model, data, q, v)
        pin.centerOfMass(model, data, q, v, 0 * v)
        pin.updateFramePlacements(model, data)
        self._velocity = v

    def sole(self, foot: int) -> pin.SE3:
        return self._data.oMf[self._soles[foot]]

    def point(self, foot: int, place: Array) -> Frame:
        """Of a point that is given in a sole's frame."""
        model, data, sole = self._model, self._data, self._soles[foot]
        pose, aligned = self.sole(foot), pin.LOCAL_WORLD_ALIGNED
        arm = pose.rotation @ place
        lever = pin.skew(arm)
        jacobian = pin.getFrameJacobian(model, data, sole, aligned)
        jacobian[:3] -= lever @ jacobian[3:]
        velocity, spin = (jacobian @ self._velocity).reshape(2, 3)
        drift = pin.getFrameClassicalAcceleration(model, data, sole, aligned).vector.copy()
        drift[:3] -= lever @ drift[3:] + pin.skew(spin) @ lever @ spin
        return Frame(pose.translation + arm, velocity, spin, jacobian, drift)

    def centre_of_mass(self) -> Frame:
        data = self._data
        return Frame(data.com[0], data.vcom[0], np.zeros(3), data.Jcom, data.acom[0])

    def pelvis_task(self, acceleration: Array, weights: Array) -> Task:
        return weights[:, None] * self._state.base.rotation @ self._eye[3:6], weights * acceleration

    def posture_task(self, accelerations: Array, weights: Array) -> Task:
        return weights[:, None] * self._eye[6:], weights * accelerations

    def torques(self, tasks: list[Task], patches: list[Patch], frequency: float) -> Array:
        """The base's equations of motion, friction, the soles and the joints' limits all hold."""
        mass, free, bias = self._data.M, self._free, self._data.nle
        A, b = (np.concatenate(part) for part in zip(*tasks, strict=True))
        A, count = A @ free, free.shape[1]
        size = count + 6 * len(patches)
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        hessian[:count, :count], gradient[:count] = A.T @ A, -A.T @ b
        rows, pushes = np.zeros((6 + _CONE_ROWS * len(patches), size)), []
        upper = np.zeros(len(rows))
        for number, patch in enumerate(patches):
            own = slice(count + 6 * number, count + 6 * number + 6)
            in_axes = (patch.axes @ patch.jacobian.reshape(2, 3, -1)).reshape(6, -1)
            pushes.append(in_axes.T * self._units)
            weights = (_WRENCH_WEIGHT * np.array([1, 1, 1, 10, 10, 10])) ** 2 / (patch.load + 0.01)
            hessian[own, own], gradient[own.start + 2] = np.diag(weights), -weights[2] * patch.load
            end = 6 + _CONE_ROWS * (number + 1)
            rows[end - _CONE_ROWS : end, own], upper[end - 1] = self._cone(patch), 4 * patch.load
        pushing, scale = np.hstack(pushes), self._units[:, None]
        rows[:6] = np.hstack([mass[:6] @ free, -pushing[:6]]) / scale
        upper[:6] = -bias[:6] / self._units
        lower = np.where(np.arange(len(rows)) < 6, upper, -_UNBOUNDED)
        least, most = self._joint_bounds(_BRAKING * frequency)
        sense = np.zeros(count + len(rows), dtype=np.intc)
        sense[count : count + 6] = _EQUALITY
        found, _, status, _ = daqp.solve(
            hessian, gradient, rows, np.append(most, upper), np.append(least, lower), sense
        )
        if status < 1:  # as in a fall
            return np.zeros(len(bias) - 6)
        return (mass @ free @ found[:count] + bias - pushing @ found[count:])[6:]

    def _cone(self, patch: Patch) -> Array:
        """Rows that give at most zero on a wrench that the ground can exert, and its normal force.

        The bound on twisting is that of Caron, Pham and Nakamura, ICRA 2015.
        """
        room, mu = patch.room / self._body.leg_length, _FRICTION
        (x, y), (X, Y) = room.mean(axis=0), (room[1] - room[0]) / 2 + 1e-4
        rows = np.zeros((_CONE_ROWS, 6))
        rows[np.arange(8), [0, 0, 1, 1, 3, 3, 4, 4]] = [-1, 1] * 4
        rows[8:16] = _TWISTS * [Y, X, 0, mu, mu, 1]
        rows[:, 2] = [*[-mu] * 4, -Y, -Y, -X, -X, *[-mu * (X + Y)] * 8, 1]
        rows[:, :3] -= rows[:, 3:] @ pin.skew(np.array([x, y, 0.0]))  # about the patch's middle
        return rows

    def _joint_bounds(self, rate: float) -> Array:
        """On the free accelerations, the base's first."""
        state = self._state
        room = self._ranges - state.joint_positions
        bounds = (rate**2 * room - 2 * rate * state.joint_velocities)[:, self._leaders]
        return np.hstack([np.outer([-_UNBOUNDED, _UNBOUNDED], np.ones(6)), bounds])


def _ranges(body: Body, plan: Plan) -> Array:
    """The joints' limits, narrowed so that no knee straightens: it would lock there."""
    ranges = np.array([body.lower, body.upper]).clip(-1e3, 1e3)
    jacobians = np.empty((1, 2, 6, len(body.joints)))
    body.kinematics(SOLES, plan.joints[:1], jacobian=jacobians)
    for foot, own in enumerate(body.leg_joint_indices):
        hip = body.kinematics([body.joints[own[0]].child], plan.joints[:1], reference=SOLES[foot])
        shortening = hip.position[0, 0] @ jacobians[0, foot, :3][:, own]
        knee = own[np.argmax(np.abs(shortening))]
        side = int(shortening[np.argmax(np.abs(shortening))] < 0)
        planned = plan.joints[:, knee].min() - _KNEE_SLACK, plan.joints[:, knee].max() + _KNEE_SLACK
        ranges[side, knee] = np.clip(planned[side], *ranges[:, knee])
    return ranges
