"""Velocities that are derived from synthetic poses."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from simlab.logs.preprocessing import motion_from_poses


def test_derived_velocities_are_in_the_world_frame():
    """The body faces along y and pitches about its own y axis, which is the world's −x."""
    time = np.arange(100) / 100
    rotations = Rotation.from_euler("ZY", np.column_stack([np.full(100, np.pi / 2), 0.5 * time]))
    motion = motion_from_poses(
        time, np.outer(time**2, [0, 1, 0]), rotations.as_matrix(), None, None
    )
    assert_allclose(motion.velocity, np.outer(2 * time, [0, 1, 0]), atol=1e-9)
    assert_allclose(motion.angular_velocity, [[-0.5, 0, 0]] * 100, atol=1e-9)
