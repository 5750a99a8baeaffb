"""Thresholding of normal forces, and the distribution of a wrench over the corners of a sole."""

import numpy as np

from simlab.estimators.contact.tuning_keys import ContactThresholds
from simlab.support.arrays import Array, as_float_array, require_shape
from simlab.support.compiled import kernel

_TIME_TOLERANCE_S = 1e-9
_MIN_FORCE = 1e-9  # N, to avoid a division by zero


class SchmittTrigger:
    """A threshold with hysteresis and hold times that converts normal forces to contact states.

    Contact switches on once the force has stayed above `make` for `make_hold_s`, and off once it has
    stayed below `release` for `release_hold_s`. A run starts in contact if the first force is above
    `release`.

    Args:
        settings: The thresholds and the hold times.
        weight: The body's weight (N), which is the unit of thresholds that are not in newtons.
    """

    def __init__(self, settings: ContactThresholds, weight: float) -> None:
        unit = 1.0 if settings.newtons else weight
        self._thresholds = (settings.make * unit, settings.release * unit)
        self._hold_times = (settings.make_hold_s, settings.release_hold_s)
        # Both arrays have one entry for each force signal. The first call of `follow` creates them.
        self._in_contact: Array | None = None
        self._crossing_time = np.empty(0)

    def follow(self, time: Array, forces: Array) -> Array:
        """Return whether each force indicates contact, continuing from the previous call.

        `forces` (N) has the shape (time, ...). Each further entry, such as a foot or a corner of a
        sole, is thresholded separately. The result has the same shape.
        """
        signals = as_float_array(forces).reshape(len(forces), -1)
        if self._in_contact is None:
            _, release = self._thresholds
            self._in_contact = signals[0] > release
            self._crossing_time = np.full(signals.shape[1], np.inf)
        signals = require_shape(signals, (len(time), len(self._in_contact)), "forces")
        states = np.empty(signals.shape, dtype=bool)
        memory = (self._in_contact, self._crossing_time)
        time = as_float_array(time)
        _run_trigger(time, signals, self._thresholds, self._hold_times, memory, states)
        return states.reshape(forces.shape)


@kernel
def _run_trigger(
    time: Array,
    forces: Array,
    thresholds: tuple[float, float],
    hold_times: tuple[float, float],
    memory: tuple[Array, Array],
    states: Array,
) -> None:
    """Run a Schmitt trigger on each column of `forces`, and write the contact states to `states`.

    Contact switches on after the force has been above `make` for `make_hold_s`, and off after it has
    been below `release` for `release_hold_s`. `memory` is updated in place for the next call.
    """
    make, release = thresholds
    make_hold_s, release_hold_s = hold_times
    in_contact, crossing_time = memory
    for step in range(len(time)):
        for i, force in enumerate(forces[step]):
            has_crossed = force < release if in_contact[i] else force > make
            # This keeps the time of the first sample beyond the threshold. It is infinite while the
            # force is not beyond it, so the test below then fails.
            crossing_time[i] = min(crossing_time[i], time[step]) if has_crossed else np.inf
            hold_s = release_hold_s if in_contact[i] else make_hold_s
            if time[step] - crossing_time[i] >= hold_s - _TIME_TOLERANCE_S:
                in_contact[i] = not in_contact[i]
                crossing_time[i] = np.inf
            states[step, i] = in_contact[i]


def sole_vertex_forces(wrench: Array, vertices: Array) -> Array:
    """Distribute each sole's normal force over its four corners, keeping its centre of pressure.

    The three equations leave one degree of freedom, which is set to the middle of its feasible range
    (thesis, chapter 7). A centre of pressure outside the sole is moved to its edge, and an unloaded
    foot gets zero forces.

    Args:
        wrench: The wrench on each sole in its frame, shape (..., 2, 6).
        vertices: The corners of each rectangular sole (m), shape (2, 4, 3), in the order front left,
            front right, rear left, rear right.

    Returns:
        The normal force at each corner (N), shape (..., 2, 4).
    """
    force = np.maximum(wrench[..., 2], 0.0)
    centre = vertices.mean(axis=1)
    size = np.ptp(vertices, axis=1)
    divisor = np.maximum(force, _MIN_FORCE)
    # Find the centre of pressure relative to the sole's centre, as a fraction of the sole's size.
    # In metres, it is (−τ_y / f_z, τ_x / f_z).
    x = np.clip((-wrench[..., 4] / divisor - centre[:, 0]) / size[:, 0], -0.5, 0.5)
    y = np.clip((wrench[..., 3] / divisor - centre[:, 1]) / size[:, 1], -0.5, 0.5)
    # The fractions sum to 1, those of the front corners to 0.5 + x, and those of the left corners
    # to 0.5 + y. None is negative if the rear right one is between max(0, −x − y) and 0.5 − max(x,
    # y).
    rear_right = 0.5 * (np.maximum(0.0, -x - y) + 0.5 - np.maximum(x, y))
    fractions = [rear_right + x + y, 0.5 - y - rear_right, 0.5 - x - rear_right, rear_right]
    return force[..., None] * np.maximum(np.stack(fractions, axis=-1), 0.0)
