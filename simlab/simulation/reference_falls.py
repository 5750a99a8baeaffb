"""Detection of a fall during a motion that may go low or tilt on purpose."""

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.poses import standing_pose
from simlab.motion.reference_motion import ReferenceMotion
from simlab.records.motion import Motion
from simlab.support.arrays import Array

# A body has fallen if its base tilts this much more (rad), or is this much lower (leg lengths), than
# the reference does at any time within the window (s) before and after. The window allows for a body
# that is a little early or late in a fast motion, such as a cartwheel.
_MAX_EXTRA_TILT, _MAX_EXTRA_DROP, _WINDOW_S = np.radians(60.0), 0.4, 0.3


class ReferenceFallLimits:
    """The largest tilt and the lowest height of the base that a reference motion explains.

    A body that is more upright or higher than its reference has not fallen, and neither has one that
    stays on the ground during a jump. Those failures show in the tracking errors instead.
    """

    def __init__(self, body: Body, reference: ReferenceMotion) -> None:
        reference.check_shapes(len(body.joints))
        standing = standing_pose(body)
        self._up_in_base = standing.rotation[2]
        self._time = time = reference.time
        tilt = self._tilt(reference.base_rotation)
        height = np.minimum(reference.base_position[:, 2], standing.position[2])
        starts = np.searchsorted(time, time - _WINDOW_S)
        ends = np.searchsorted(time, time + _WINDOW_S, side="right")
        windows = list(map(slice, starts, ends))
        self._max_tilt = np.array([tilt[window].max() for window in windows]) + _MAX_EXTRA_TILT
        lowest = np.array([height[window].min() for window in windows])
        self._min_height = lowest - _MAX_EXTRA_DROP * body.leg_length

    def find_fall(self, time: Array, base: Motion) -> float | None:
        """Return the first of the given times at which the body has fallen, or None."""
        is_upright = self._tilt(base.rotation) < np.interp(time, self._time, self._max_tilt)
        is_high = base.position[:, 2] > np.interp(time, self._time, self._min_height)
        fallen = np.flatnonzero(~(is_upright & is_high))
        return float(time[fallen[0]]) if len(fallen) else None

    def _tilt(self, rotation: Array) -> Array:
        """Return the angle (rad) by which each orientation of the base is tilted from standing."""
        return np.asarray(np.arccos((rotation[:, 2] @ self._up_in_base).clip(-1, 1)))
