"""What the solvers of whole-body inverse kinematics share."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.trajectory import Plan, TaskSpaceTrajectory
from simlab.support.arrays import Array, rotate


class Solver(ABC):
    """Holds the current solution for `moves`, which `carry` improves."""

    position: Array
    rotation: Array
    joints: Array

    def __init__(self, body: Body, moves: TaskSpaceTrajectory) -> None:
        self._body, self._moves = body, moves
        self.reached = np.zeros((len(moves.time), 2), dtype=bool)
        self.pressure = moves.pressure.copy()  # a sole that rolls has it on its lower edge

    @property
    def moves(self) -> TaskSpaceTrajectory:
        return replace(self._moves, pressure=self.pressure)

    def plan(self) -> Plan:
        moves = self.moves
        pose = (self.position.copy(), self.rotation.copy(), self.joints.copy())
        return Plan(moves.time, *pose, moves.load, moves.pressure_points)

    def centre_of_mass(self) -> Array:
        return self.position + rotate(self.rotation, self._body.centre_of_mass(self.joints))

    @abstractmethod
    def carry(self, com: Array) -> None:
        """Put the centre of mass at `com`, or over it if it has no z, with the soles in place."""
