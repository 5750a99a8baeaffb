"""Where a step goes, for a made-up departure of the capture point."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simlab.control.capture_point import Stepping
from simlab.control.reference import Step

LEFT, RIGHT = 0, 1
LEVEL = SimpleNamespace(rotations=np.tile(np.eye(3), (3, 1, 1)), pressure=np.zeros((2, 3)))


def goal(body, foot, capture):
    """In leg lengths from the plan, as the foot lifts."""
    stepping = Stepping(body, SimpleNamespace(steps=[Step(foot, 0.0, 0.5, 0.6)], height=0.5))
    stepping.pressure(0.0, LEVEL, np.zeros((2, 3)), np.array(capture, float))
    return stepping.places[foot] / body.leg_length


@pytest.mark.parametrize(
    ("foot", "capture", "expected"),
    [
        (LEFT, (0, 1), (0, 0.4, 0)),
        (LEFT, (0, -1), (0, -0.25, 0)),
        (RIGHT, (0, 1), (0, 0.25, 0)),
        (RIGHT, (0, -1), (0, -0.4, 0)),
        (LEFT, (1, 0), (0.4, 0, 0)),
        (RIGHT, (-1, 0), (-0.4, 0, 0)),
    ],
)
def test_a_step_follows_a_hard_push_but_less_far_towards_the_other_leg(
    icub, foot, capture, expected
):
    assert_allclose(goal(icub, foot, capture), expected, atol=1e-12)


def test_a_push_that_the_pressure_can_undo_moves_no_step(icub):
    assert_allclose(goal(icub, LEFT, (0.005, -0.005)), 0, atol=1e-12)
