"""Tracking any plan with joint torques, and moving its steps to keep the balance."""

import numpy as np
import pinocchio as pin

from simlab.bodies.body import Body
from simlab.control.capture_point import Stepping
from simlab.control.interface import BodyState, Command
from simlab.control.inverse_dynamics import Frame, InverseDynamics, Patch, Task
from simlab.control.reference import Reference, Targets, steps_of
from simlab.motion.edges import lower_edge, on_edges
from simlab.motion.terrain import Terrain
from simlab.motion.trajectory import Plan
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

BALANCE_RATE_HZ = 250
# Natural frequencies, in those of the body as an inverted pendulum. All are critically damped.
_SWING, _PELVIS, _HEIGHT, _POSTURE = 10.0, 5.0, 4.0, 4.0
# What an acceleration weighs: a linear one in leg lengths, an angular one in radians.
_STANCE_WEIGHT, _SWING_WEIGHT = 30.0, 5.0
_COM_WEIGHTS = np.array([2.5, 2.5, 8.0])  # a push is met by stepping, and not by jumping
_PELVIS_WEIGHTS = np.array([1.0, 1.0, 0.2])  # its yaw gives way to the swing of the legs
_LEG_WEIGHT, _ARM_WEIGHT = 0.02, 1.0
_TOUCHING = 0.002  # leg lengths


def needs_feedback(body: Body, plan: Plan) -> bool:
    return on_edges(body) and bool(steps_of(plan))


class BalanceController:
    """It uses no foot forces: feet are taken to land when the plan says so."""

    def __init__(self, body: Body, plan: Plan, terrain: Terrain, heavy_feet: bool = True) -> None:
        self._body, self._normal = body, terrain.rotation[:, 2]
        self._reference, self._dynamics = (
            Reference(body, plan),
            InverseDynamics(body, plan, heavy_feet),
        )
        self._stepping, self._rolling = Stepping(body, self._reference), body.rolling_soles
        in_legs = np.isin(np.arange(len(body.joints)), np.concatenate(body.leg_joint_indices))
        self._posture_weights = np.where(in_legs, _LEG_WEIGHT, _ARM_WEIGHT)

    def __call__(self, state: BodyState) -> Command:
        body, dynamics, stepping = self._body, self._dynamics, self._stepping
        targets, omega = self._reference.at(state.time), stepping.frequency
        dynamics.update(state)
        rotations = np.array([dynamics.sole(foot).rotation for foot in (0, 1)])
        points = targets.pressure.copy()
        roll = np.arcsin((rotations[:, :, 1] @ self._normal).clip(-1, 1))
        points[self._rolling, 1] = lower_edge(body, roll)[self._rolling]
        frames = [dynamics.point(foot, points[foot]) for foot in (0, 1)]
        planned = targets.soles[0] + rotate(targets.rotations[:2], points)
        feet = np.array([frame.position for frame in frames]) - planned

        com = dynamics.centre_of_mass()
        miss, rate = com.position - targets.com[0], com.velocity - targets.com[1]
        # Where a rolling sole is on another edge than was planned, so is the pressure.
        edges = rotate(targets.rotations[:2], points - targets.pressure)
        pressure = stepping.pressure(state.time, targets, feet, (miss + rate / omega)[:2])
        if stepping.swinging is not None:
            pressure += targets.load @ edges[:, :2]
        # A foot that is further away than was planned is reached by crouching.
        legs = (planned - targets.com[0])[:, :2]
        moved = legs + stepping.places[:, :2] - miss[:2]
        spread = np.sum(moved**2, axis=1).max() - np.sum(legs**2, axis=1).max()
        crouch = np.clip(0.8 * spread / body.leg_length, 0.0, 0.15 * body.leg_length)
        rise = self._pull(_HEIGHT, targets.load @ feet[:, 2] - crouch - miss[2], -rate[2])
        rise = np.clip(rise, -0.4 * GRAVITY, 0.6 * GRAVITY)
        wanted = targets.com[2] + np.append(omega**2 * (miss[:2] - pressure), rise)
        tasks = [
            com.task(wanted, _COM_WEIGHTS / body.leg_length),
            *self._upper_body(state, targets),
        ]
        for foot, frame in enumerate(frames):
            tasks += self._foot(foot, frame, rotations[foot], targets, planned[foot])
        patches = [
            self._patch(foot, targets, rotations[foot], points[foot])
            for foot in (0, 1)
            if foot != stepping.swinging
        ]
        return Command(torques=dynamics.torques(tasks, patches, omega), armature=dynamics.armature)

    def _pull(self, frequency: float, error: Array, rate: Array) -> Array:
        omega = frequency * self._stepping.frequency
        return omega**2 * error + 2 * omega * rate

    def _upper_body(self, state: BodyState, targets: Targets) -> list[Task]:
        turn = pin.log3(targets.rotations[2] @ state.base.rotation.T)
        spin = targets.spins[0, 2] - state.base.angular_velocity
        pelvis = targets.spins[1, 2] + self._pull(_PELVIS, turn, spin)
        misses = targets.joints[:2] - [state.joint_positions, state.joint_velocities]
        posture = targets.joints[2] + self._pull(_POSTURE, *misses)
        return [
            self._dynamics.pelvis_task(pelvis, _PELVIS_WEIGHTS),
            self._dynamics.posture_task(posture, self._posture_weights),
        ]

    def _foot(
        self, foot: int, frame: Frame, rotation: Array, targets: Targets, planned: Array
    ) -> list[Task]:
        (spin, turning), shift = targets.spins[:, foot], self._stepping.shift[:, foot]
        swinging = foot == self._stepping.swinging
        turn = pin.log3(targets.rotations[foot] @ rotation.T)
        arm = pin.skew(planned - targets.soles[0, foot])
        velocity = targets.soles[1, foot] - arm @ spin
        acceleration = targets.soles[2, foot] - arm @ turning - pin.skew(spin) @ arm @ spin
        miss = planned + shift[0] - frame.position
        linear = (
            acceleration + shift[2] + self._pull(_SWING, miss, velocity + shift[1] - frame.velocity)
        )
        if not swinging:  # it keeps the heading with which it landed
            turn -= (turn @ self._normal) * self._normal
        angular = turning + self._pull(_SWING, turn, spin - frame.spin)
        weight = _SWING_WEIGHT if swinging else _STANCE_WEIGHT
        axes = rotation.T[1:] if self._rolling[foot] else rotation.T
        return [
            frame.task(linear, weight / self._body.leg_length),
            frame.turning_task(angular, 0.2 * weight * axes),
        ]

    def _patch(self, foot: int, targets: Targets, rotation: Array, point: Array) -> Patch:
        """The part of the sole that is on the ground: all of it, an edge or a corner."""
        low, high = self._body.sole_vertices[foot, [3, 0], :2]
        rises = self._normal @ targets.rotations[foot][:, :2] * (high - low)
        raised = (np.abs(rises) / (_TOUCHING * self._body.leg_length) - 0.5).clip(0, 1)
        raised[1] = max(raised[1], self._rolling[foot])
        room = np.array([low - point[:2], high - point[:2]]) * (1 - raised)
        sideways = rotation[:, 1] - (rotation[:, 1] @ self._normal) * self._normal
        sideways /= np.linalg.norm(sideways)
        axes = np.array([pin.skew(sideways) @ self._normal, sideways, self._normal])
        return Patch(self._dynamics.point(foot, point).jacobian, axes, room, targets.load[foot])
