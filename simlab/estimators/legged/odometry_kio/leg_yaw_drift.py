"""The systematic drift in yaw of the leg odometry.

A stance foot twists a little in the same way in every step, and the filter mistakes that for a bias of
the gyroscope. The resulting yaw error grows with the distance, like the position error that
`stance.drift` describes. Allowing for it lets the odometry correct the yaw.
"""

from typing import NamedTuple

from simlab.estimators.ekf.algebra import add_to_block
from simlab.estimators.ekf.state import FOOT_COUNT, POSITION, ROTATION, VELOCITY, adjoint_block
from simlab.estimators.legged.invariant_kio.filter import InvariantKioData
from simlab.lie.fixed import mscale, mv, outer
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The rotation moves the IMU's position, rotation and velocity, and the two blocks of each foot. These
# come first in the state, apart from the two bias blocks that follow the velocity.
_MOVED_BLOCKS = 3 + 2 * FOOT_COUNT
_BIAS_BLOCKS = 2
_VERTICAL = (0.0, 0.0, 1.0)


class LegYawDrift(NamedTuple):
    """The size and the memory of the drift.

    Attributes:
        ratio: The tuning's `odometry.leg_yaw_drift` (rad/m).
        variance: The variance of the yaw that has been added so far (rad²), shape (1,).
    """

    ratio: float
    variance: Array


@routine
def add_leg_yaw_drift(drift: LegYawDrift, kio: InvariantKioData) -> None:
    """Add the drift since the previous call, as a rotation of the IMU and the feet about the IMU."""
    increase = (drift.ratio * kio.slip_monitor.drift_std[0]) ** 2 - drift.variance[0]
    drift.variance[0] += increase
    for i in range(_MOVED_BLOCKS):
        block_i, part_i = _locate(i)
        error_i = mv(adjoint_block(kio.state, part_i), _VERTICAL)
        for j in range(_MOVED_BLOCKS):
            block_j, part_j = _locate(j)
            error_j = mv(adjoint_block(kio.state, part_j), _VERTICAL)
            add_to_block(kio.kalman.P[block_i, block_j], mscale(increase, outer(error_i, error_j)))


@inline
def _locate(index: int) -> tuple[int, int]:
    """Return a moved block's place in the state, and the IMU's block that has the same error.

    Frames that move as one rigid body have the same right-invariant error.
    """
    if index <= VELOCITY:
        return index, index
    is_position = (index - VELOCITY) % 2 == 1
    return index + _BIAS_BLOCKS, POSITION if is_position else ROTATION
