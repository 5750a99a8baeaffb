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
