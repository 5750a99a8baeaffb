"""The log of the MuJoCo engine, which a compiled kernel fills with one row for each tick."""

from typing import Any

import mujoco
import numpy as np

from simlab.lie import angles
from simlab.lie.fixed import add, cross, set_vec, vec
from simlab.simulation.engine import StateLog
from simlab.support.arrays import Array, rotate
from simlab.support.compiled import inline, kernel, specialise_kernel

_INITIAL_ROWS = 512
_SOLE_WIDTH = 3 + 9  # A sole's pose is a position and a rotation matrix.


class TickLog:
    """The state after each tick, and the torques and the ground's wrenches during it.

    A row holds MuJoCo's `qpos` and `qvel`, the joint torques, the wrenches and the poses of the soles.

    Args:
        model: The `MjModel`.
        data: The `MjData`, whose arrays are read for each row.
        torques: The array that holds the joint torques of the latest tick, in MuJoCo's joint order.
        order: MuJoCo's index of each of the body's joints.
        soles: MuJoCo's indices of the sites of the two soles.
        links: MuJoCo's indices of the two feet, and then of any other links whose wrenches are logged.
    """

    def __init__(
        self, model: Any, data: Any, torques: Array, order: Array, soles: Array, links: Array
    ) -> None:
        self._model, self._data = model, data
        self._order, self._soles = order, soles
        self._widths = [model.nq, model.nv, len(order), 6 * len(links), 2 * _SOLE_WIDTH]
        self._rows = np.empty((_INITIAL_ROWS, sum(self._widths)))
        self._row_count = 0
        # `subtree_com[1]` is the whole body's centre of mass.
        self._sources = (
            data.qpos, data.qvel, torques, links, data.cfrc_ext, data.subtree_com[1],
            soles, data.site_xpos, data.site_xmat,
        )  # fmt: skip
        self._write_row = specialise_kernel(_write_row, self._rows, 0, *self._sources)

    def append(self) -> float:
        """Log the tick that has just been integrated, and return the norm of MuJoCo's `qvel`."""
        if self._row_count == len(self._rows):
            self._rows = np.vstack([self._rows, np.empty_like(self._rows)])
        speed = self._write_row(self._rows, self._row_count, *self._sources)
        self._row_count += 1
        return speed

    def drain(self) -> StateLog:
        """Return and forget the ticks since the last call."""
        rows = self._rows[: self._row_count].copy()
        self._row_count = 0
        q, v, torques, wrenches, soles = np.split(rows, np.cumsum(self._widths[:-1]), axis=1)
        order = self._order
        joints = np.stack([q[:, 7 + order], v[:, 6 + order], torques[:, order]], axis=1)
        wrenches = wrenches.reshape(len(rows), -1, 6)

        # MuJoCo computes the poses of the soles at the start of a tick. The poses after a tick are
        # therefore in the next row, and only those after the last tick remain to be computed.
        data = self._data
        mujoco.mj_kinematics(self._model, data)
        last_poses = np.hstack([data.site_xpos[self._soles], data.site_xmat[self._soles]])
        poses = np.vstack([soles[1:].reshape(-1, 2, _SOLE_WIDTH), last_poses[None]])
        sole_poses = poses[..., :3], poses[..., 3:].reshape(-1, 2, 3, 3)

        # MuJoCo's quaternion is wxyz. Its linear velocity is in world axes, but its angular velocity
        # is in the base's axes.
        rotation = angles.from_quaternion_xyzw(q[:, [4, 5, 6, 3]])
        base = q[:, :3], rotation, v[:, :3], rotate(rotation, v[:, 3:6])
        return StateLog(*base, joints, *sole_poses, wrenches[:, :2], wrenches[:, 2:])


@kernel
def _write_row(
    rows: Array,
    row_index: int,
    qpos: Array,
    qvel: Array,
    torques: Array,
    links: Array,
    external_wrenches: Array,
    centre_of_mass: Array,
    soles: Array,
    site_positions: Array,
    site_rotations: Array,
) -> float:
    """Copy MuJoCo's arrays into one row of the log, and return the norm of `qvel`."""
    row = rows[row_index]
    column = _copy_to_row(qpos, row, 0)
    column = _copy_to_row(qvel, row, column)
    column = _copy_to_row(torques, row, column)
    for link in links:
        # MuJoCo gives the torque first, and about the whole body's centre of mass. The log has the
        # force first, and the torque about the world's origin.
        torque, force = vec(external_wrenches[link, :3]), vec(external_wrenches[link, 3:])
        set_vec(row[column:], force)
        set_vec(row[column + 3 :], add(torque, cross(vec(centre_of_mass), force)))
        column += 6
    for sole in soles:
        column = _copy_to_row(site_positions[sole], row, column)
        column = _copy_to_row(site_rotations[sole], row, column)
    squared_speed = 0.0
    for velocity in qvel:
        squared_speed += velocity**2
    return float(squared_speed**0.5)


@inline
def _copy_to_row(values: Array, row: Array, column: int) -> int:
    """Copy `values` into the row, starting at `column`, and return the column after them."""
    for index, value in enumerate(values):
        row[column + index] = value
    return column + len(values)
