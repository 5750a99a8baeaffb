"""The placement of a step for a given offset of the capture point."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simlab.control.capture_point import CapturePointController
from simlab.control.reference_trajectory import StepTiming

LEFT, RIGHT = 0, 1
LEVEL = SimpleNamespace(rotations=np.tile(np.eye(3), (3, 1, 1)), pressure=np.zeros((2, 3)))


def foothold_offset(body, foot, capture):
    """Return the foothold's offset from the plan at lift-off, in leg lengths."""
    controller = CapturePointController(
        body, SimpleNamespace(steps=[StepTiming(foot, 0.0, 0.5, 0.6)], com_height=0.5)
    )
    controller.update(0.0, LEVEL, np.zeros((2, 3)), np.array(capture, float))
    return controller.foothold_offsets[foot] / body.leg_length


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
    assert_allclose(foothold_offset(icub, foot, capture), expected, atol=1e-12)


def test_a_push_that_the_centre_of_pressure_can_absorb_moves_no_step(icub):
    assert_allclose(foothold_offset(icub, LEFT, (0.005, -0.005)), 0, atol=1e-12)
