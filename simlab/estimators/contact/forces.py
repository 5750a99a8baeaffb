"""Contact detection from measured forces."""

import numpy as np

from simlab.estimators.contact.tuning_keys import ContactThresholds
from simlab.support.arrays import Array, as_float_array, require_shape
from simlab.support.compiled import kernel


class SchmittTrigger:
    """A contact is made once the force has stayed above `make` for its hold time, and lost once it
    has stayed below `release` for its own. A run starts in contact if it is above `release`.
    """

    def __init__(self, settings: ContactThresholds, weight: float) -> None:
        unit = 1.0 if settings.newtons else weight
        self._levels = (settings.make * unit, settings.release * unit)
        self._holds = (settings.make_hold_s, settings.release_hold_s)
        self._memory: tuple[Array, Array] | None = None

    def follow(self, time: Array, forces: Array) -> Array:
        """Contact states for normal forces of shape (time, ...), continuing from the last call."""
        channels = as_float_array(forces).reshape(len(forces), -1)
        self._memory = self._memory or (
            channels[0] > self._levels[1],
            np.full(channels.shape[1], np.inf),
        )
        states = np.empty(channels.shape, dtype=bool)
        channels = require_shape(channels, (len(time), len(self._memory[0])), "forces")
        _trigger(as_float_array(time), channels, self._levels, self._holds, self._memory, states)
        return states.reshape(forces.shape)


@kernel
def _trigger(
    time: Array,
    forces: Array,
    levels: tuple[float, float],
    holds: tuple[float, float],
    memory: tuple[Array, Array],
    states: Array,
) -> None:
    (make, release), (touching, since) = levels, memory
    for k in range(len(time)):
        for i, force in enumerate(forces[k]):
            crossed = force < release if touching[i] else force > make
            since[i] = min(since[i], time[k]) if crossed else np.inf
            if time[k] - since[i] >= (holds[1] if touching[i] else holds[0]) - 1e-9:
                touching[i], since[i] = not touching[i], np.inf
            states[k, i] = touching[i]


def sole_vertex_forces(wrench: Array, vertices: Array) -> Array:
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
