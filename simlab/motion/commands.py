"""Schedules of velocity commands for walking.

A schedule has one row for each command. The row holds the command's start time (s), its forward and
leftward speed (m/s), and its yaw rate (rad/s).
"""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.support.arrays import Array, as_float_array, latest_index

# The factors on a command, of which `every_way` draws one: stop, turn in place, or walk (four times).
_COMMAND_MASKS = np.array([[0, 0, 0], [0, 0, 1], *[[1, 1, 1]] * 4])


def random_commands(
    rng: np.random.Generator,
    duration: float,
    interval: float,
    fastest: ArrayLike,
    every_way: bool = False,
) -> Array:
    """Draw a schedule of random velocity commands.

    The forward speed is 0.3 to 1 times its largest value. The other two speeds have either sign.

    Args:
        rng: The random generator.
        duration: The duration of the schedule (s).
        interval: The duration of each command (s).
        fastest: The largest forward and leftward speed (m/s), and the largest yaw rate (rad/s).
        every_way: Whether to walk backward too, at up to half the speed. On average, one command in six
            then stops and another one turns in place.

    Returns:
        Rows of a start time (s) and the three speeds, shape (N, 4).
    """
    times = np.arange(0, duration, interval)
    lowest_forward = -0.5 if every_way else 0.3
    fractions = rng.uniform([lowest_forward, -1, -1], 1, (len(times), 3))
    if every_way:
        fractions *= _COMMAND_MASKS[rng.integers(len(_COMMAND_MASKS), size=len(times))]
    return np.column_stack([times, fractions * as_float_array(fastest)])


def validate_commands(commands: ArrayLike) -> Array:
    """Return a schedule as an array of shape (N, 4), or raise an error if it is malformed."""
    rows = np.atleast_2d(as_float_array(commands))
    if rows.shape[1:] != (4,) or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) <= 0).any():
        raise InputError(
            "each command must be a row of four finite numbers: a start time, a forward speed, a "
            "leftward speed and a yaw rate. The start times must increase."
        )
    return rows


def command_at(commands: Array, time: ArrayLike) -> Array:
    """Return the three speeds that are commanded at one or more times (s)."""
    return commands[latest_index(commands[:, 0], np.asarray(time)), 1:]


def commanded_path(commands: Array, time: Array) -> tuple[Array, Array]:
    """Integrate the commands to x and y (m) and a heading (rad), from the origin and facing +x."""
    forward, left, yaw = (command_at(commands, time[:-1]) * np.diff(time)[:, None]).T
    heading = np.append(0.0, np.cumsum(yaw))
    # Planar vectors are complex numbers here. Each increment is rotated by its mean heading.
    increments = (forward + 1j * left) * np.exp(0.5j * (heading[1:] + heading[:-1]))
    positions = np.append(0.0, np.cumsum(increments))
    return np.column_stack([positions.real, positions.imag]), heading
