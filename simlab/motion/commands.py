"""Walking commands: rows of a start time, and the forward, leftward and turning speed from then on."""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.support.arrays import Array, as_float_array, latest_index


def random_commands(
    rng: np.random.Generator,
    duration: float,
    interval: float,
    fastest: ArrayLike,
    every_way: bool = False,
) -> Array:
    """A schedule with 0.3 to 1 times a forward speed, and up to the other speeds either way.

    Args:
        rng: Draws the speeds.
        duration: Of the schedule (s).
        interval: How long each command holds (s).
        fastest: The forward and leftward speed (m/s), and the turning speed (rad/s).
        every_way: Go backward too, at up to half the speed. One command in six then stops, and one
            turns on the spot.
    """
    times = np.arange(0, duration, interval)
    shares = rng.uniform([-0.5 if every_way else 0.3, -1, -1], 1, (len(times), 3))
    if every_way:
        shares *= np.array([[0, 0, 0], [0, 0, 1], *[[1, 1, 1]] * 4])[
            rng.integers(6, size=len(times))
        ]
    return np.column_stack([times, shares * as_float_array(fastest)])


def validate_commands(commands: ArrayLike) -> Array:
    rows = np.atleast_2d(as_float_array(commands))
    if rows.shape[1:] != (4,) or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) <= 0).any():
        raise InputError(
            "commands are rows of a rising start time, and a forward, leftward and turning speed."
        )
    return rows


def command_at(commands: Array, time: ArrayLike) -> Array:
    return commands[latest_index(commands[:, 0], np.asarray(time)), 1:]


def commanded_path(commands: Array, time: Array) -> tuple[Array, Array]:
    """The x and y (m) and the heading (rad) that they lead to, from the origin and +x."""
    steps = command_at(commands, time[:-1]) * np.diff(time)[:, None]
    heading = np.append(0.0, np.cumsum(steps[:, 2]))
    moves = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(0.5j * (heading[1:] + heading[:-1]))
    places = np.append(0.0, np.cumsum(moves))
    return np.column_stack([places.real, places.imag]), heading
