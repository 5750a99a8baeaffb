"""Detection of a simulation that has diverged numerically, which an unstable controller can cause."""

import numpy as np

from simlab.bodies.body import Body
from simlab.records.motion import Motion
from simlab.support.arrays import Array

# No robot or human moves its base this fast (m/s). PyBullet clips each velocity at 100 m/s or rad/s,
# so its state stays finite when it diverges, and the base's speed is the only sign.
_MAX_BASE_SPEED = 50.0
# A diverging simulation throws the body over. If the body seems to fall less than this long (s) before
# the divergence is detected, the fall is taken to be a result of it.
_FALL_BEFORE_DIVERGENCE_S = 0.1


def find_divergence(
    time: Array, base: Motion, has_overflowed: bool, fall_time: float | None
) -> float | None:
    """Return the first of the given times at which the simulation had diverged, or None.

    Args:
        time: The times of some consecutive ticks (s).
        base: The motion of the base at those times.
        has_overflowed: Whether the engine was unable to continue after the last of these ticks.
        fall_time: The time at which the body fell, if it did. A divergence well after a fall is
            ignored, because the fall is then what went wrong.
    """
    # The negation makes the test true for NaN as well.
    diverged = ~(np.abs(base.velocity).max(axis=1) < _MAX_BASE_SPEED)
    diverged[-1] |= has_overflowed
    if not diverged.any():
        return None
    divergence_time = float(time[np.argmax(diverged)])
    if fall_time is not None and fall_time < divergence_time - _FALL_BEFORE_DIVERGENCE_S:
        return None
    return divergence_time


def describe_divergence(body: Body, time: float) -> str:
    """Return the error message for a simulation that diverged at `time` (s)."""
    return (
        f"the simulation of {body.name} diverged at t = {time:.3f} s, when its velocities grew beyond "
        "any physical value. The usual cause is a controller whose gains or torques are too high for "
        "the physics step of 1 ms. Check kp, kd, the armature and the torque limits."
    )
