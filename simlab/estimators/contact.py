"""Contact detection from measured forces."""

import numpy as np

from simlab.estimators.tuning import Contact
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel


def schmitt_trigger(time: Array, forces: Array, settings: Contact, weight: float) -> Array:
    """Contact states for normal forces of shape (time, ...).

    A contact is made once the force has stayed above `make` for its hold time, and lost once it
    has stayed below `release` for its own. A run starts in contact if it is above `release`.
    """
    unit = 1.0 if settings.newtons else weight
    channels = floats(forces).reshape(len(time), -1)
    states = np.empty(channels.shape, dtype=bool)
    levels = (settings.make * unit, settings.release * unit)
    _trigger(floats(time), channels, *levels, settings.make_hold_s, settings.release_hold_s, states)
    return states.reshape(forces.shape)


@kernel
def _trigger(
    time: Array,
    forces: Array,
    make: float,
    release: float,
    make_hold: float,
    release_hold: float,
    states: Array,
) -> None:
    for channel in range(forces.shape[1]):
        touching, since = forces[0, channel] > release, np.inf
        for k in range(len(time)):
            crossed = forces[k, channel] < release if touching else forces[k, channel] > make
            since = min(since, time[k]) if crossed else np.inf
            if time[k] - since >= (release_hold if touching else make_hold) - 1e-9:
                touching, since = not touching, np.inf
            states[k, channel] = touching


def vertex_forces(wrench: Array, vertices: Array) -> Array:
    """Normal forces (..., foot, 4) at the soles' vertices that give the wrenches' force and CoP.

    Three equations leave one freedom, and the middle of its range is taken (thesis, chapter 7).
    A centre of pressure outside the sole is moved to its edge; a foot with no load gets zeros.
    """
    force = np.maximum(wrench[..., 2], 0.0)
    centre, size = vertices.mean(axis=1), np.ptp(vertices, axis=1)
    divisor = np.maximum(force, 1e-9)
    x = np.clip((-wrench[..., 4] / divisor - centre[:, 0]) / size[:, 0], -0.5, 0.5)
    y = np.clip((wrench[..., 3] / divisor - centre[:, 1]) / size[:, 1], -0.5, 0.5)
    rear_right = 0.5 * (np.maximum(0.0, -x - y) + 0.5 - np.maximum(x, y))
    shares = [rear_right + x + y, 0.5 - y - rear_right, 0.5 - x - rear_right, rear_right]
    return force[..., None] * np.maximum(np.stack(shares, axis=-1), 0.0)
