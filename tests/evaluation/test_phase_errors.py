"""The errors in each phase of support, on made-up runs."""

from dataclasses import replace

import numpy as np
import pytest

from simlab.evaluation.contact_phases import describe_contact_phase
from simlab.evaluation.error_patterns import find_error_patterns
from simlab.evaluation.phase_errors import PhaseSums, find_support_phases
from simlab.evaluation.trace import AssociatedTrajectories, Trace
from simlab.evaluation.whole_body import contact_detector_scores
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.truth import Truth

TIME = np.arange(6.0)
# The columns are the base, the left foot and the right foot.
LINKS = np.array([[0, 1, 1], [0, 1, 0], [0, 0, 0], [1, 0, 0], [1, 1, 1], [0, 1, 1]], bool)
AT_REST = Motion(np.zeros((6, 3)), np.tile(np.eye(3), (6, 1, 1)), *np.zeros((2, 6, 3)))
TRUTH = Truth(TIME, AT_REST, contact=LINKS[:, 1:], link_contact=LINKS)


def test_any_other_link_on_the_ground_decides_the_phase():
    assert find_support_phases(TRUTH).tolist() == [0, 0, 1, 2, 2, 0]
    assert find_support_phases(replace(TRUTH, link_contact=None)).tolist() == [0, 0, 1, 1, 0, 0]
    assert find_support_phases(Truth(TIME, AT_REST)) is None


def test_each_phase_has_its_own_errors_over_all_runs():
    sums, lengths = PhaseSums(), np.array([0.0, 0.0, 1.0, 3.0, 4.0, 2.0])
    for scale in (1.0, 3.0):
        squares = {"position_m": (scale * lengths) ** 2}
        sums.add(TIME, find_support_phases(TRUTH), squares, scale * TIME)
    feet, flight, other_links = sums.scores().values()
    assert [phase.duration_s for phase in (feet, flight, other_links)] == [2.0, 1.0, 2.0]
    assert [phase.position_growth_m for phase in (feet, flight, other_links)] == [-4.0, 2.0, 6.0]
    assert other_links.errors == pytest.approx({"position_m": np.sqrt(5 * 12.5)})
    assert [phase.anees for phase in (feet, flight, other_links)] == [4.0, 4.0, 7.0]


def test_a_walk_with_a_moment_of_flight_has_no_phases():
    sums, phases = PhaseSums(), (np.arange(100) == 0).astype(int)
    assert sums.scores() == {}
    sums.add(np.arange(100.0), phases, {"position_m": np.ones(100)}, None)
    assert sums.scores() == {}


def test_a_lying_body_is_not_said_to_fly_or_to_have_a_faulty_detector():
    trace = Trace(TIME, None, None, None, None, TRUTH, None)
    assert describe_contact_phase(trace, 3.0) == "support on other links"
    detected = TRUTH.contact ^ LINKS[:, :1]  # The detector is wrong whenever the base is down.
    statistics = contact_detector_scores(detected, TRUTH)
    assert statistics["in_air"] == statistics["none_found"] == 0 < 1 - statistics["agreement"]


@pytest.mark.parametrize(("pitch_deg", "axes"), [(30, 1), (89, 0)])
def test_euler_angles_are_not_analysed_near_their_singularity(pitch_deg, axes):
    rotation = angles.from_rpy(np.outer(TIME / 5, [0, np.radians(pitch_deg), 0]))
    true = replace(AT_REST, rotation=rotation)
    estimate = replace(true, rotation=angles.from_rpy([0.01, 0, 0]) @ rotation)
    trace = Trace(TIME, None, estimate, None, None, replace(TRUTH, base=true), None)
    trace = replace(trace, scored=AssociatedTrajectories(TIME, estimate, true))
    assert len(find_error_patterns(trace, {"tilt_deg": 0.6, "yaw_deg": 0.0})) == axes
