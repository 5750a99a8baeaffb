"""The targets and the step timing of synthetic plans."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from simlab.control.reference_trajectory import ReferenceTrajectory, StepTiming, find_steps
from simlab.motion import Plan

TIME = np.arange(101) / 100


def test_angular_velocities_and_accelerations_are_in_world_axes(icub):
    """Facing along y, the whole body pitches by t²/2 about its own y, which is the world's −x."""
    rotations = Rotation.from_euler("ZY", np.column_stack([np.full(101, np.pi / 2), TIME**2 / 2]))
    joints, load = np.tile(icub.posture, (101, 1)), np.full((101, 2), 0.5)
    plan = Plan(
        TIME, np.zeros((101, 3)), rotations.as_matrix(), joints, load, np.zeros((101, 2, 3))
    )
    sample = ReferenceTrajectory(icub, plan).at(0.4)
    assert_allclose(sample.angular_velocities, [[-0.4, 0, 0]] * 3, atol=1e-4)
    assert_allclose(sample.angular_accelerations, [[-1, 0, 0]] * 3, atol=1e-3)


def test_a_step_spans_the_unloaded_interval_and_transfers_at_half_the_weight():
    left = np.interp(TIME, [0, 0.1, 0.3, 0.5, 0.7, 0.9], [0.5, 1, 1, 0, 0, 0.5])
    plan = Plan(TIME, None, None, None, np.column_stack([left, 1 - left]), None)
    assert find_steps(plan) == [StepTiming(1, 0.1, 0.3, 0.4), StepTiming(0, 0.5, 0.7, 0.9)]
