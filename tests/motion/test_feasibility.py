"""A refusal of the planner names the limit that the motion exceeds, and the amount."""

import re

import numpy as np
import pytest
from bipeds import biped, without_ankle_roll
from tabled import quietly

import simlab
from simlab.errors import UnreachableError
from simlab.lie import so3
from simlab.motion import plan, smooth_window, stand
from simlab.motion.feasibility import (
    find_limit_impact,
    find_pelvis_deviation,
    find_unreachable_pose,
)
from simlab.motion.relaxed_ik import RelaxedIk
from simlab.motion.whole_body_ik import measure_legs


def refusal(body, trajectory):
    with pytest.raises(UnreachableError) as caught:
        plan(body, trajectory)
    return str(caught.value)


def number_after(words, message):
    return float(re.search(rf"{words} (-?\d+\.?\d*)", message)[1])


def standing_and_pulse(body):
    """Return a short standing motion, and a pulse that rises to 1 at t = 0.3 s and falls again."""
    trajectory = stand(body, 0.6)
    return trajectory, smooth_window(trajectory.time, 0.0, 0.6, 0.3)


def test_a_joint_is_named_with_its_range_and_its_largest_excess(icub):
    body = icub.with_unlocked_joints(["l_elbow", "r_elbow"])
    trajectory, pulse = standing_and_pulse(body)
    for name, excess_deg in (("l_elbow", 20), ("r_elbow", 5)):
        joint = body.joint(name)
        peak = body.upper[joint] + np.radians(excess_deg)
        trajectory.joints[:, joint] += pulse * (peak - body.posture[joint])
    message = refusal(body, trajectory)
    upper_deg = np.degrees(body.upper[body.joint("l_elbow")])
    assert (
        f"to {upper_deg:.0f}° by up to 20°. It would reach {upper_deg + 20:.0f}° at t = 0.30 s"
        in message
    )
    assert "joint 'l_elbow' would leave its range" in message
    assert "would also leave their ranges: 'r_elbow' by 5°." in message


@pytest.fixture(scope="module")
def load_biped(tmp_path_factory):
    def load(text):
        path = tmp_path_factory.mktemp("biped") / "biped.urdf"
        path.write_text(text)
        return quietly(simlab.robot, path).body

    return load


def test_a_foot_that_is_out_of_reach_is_named_with_the_missing_length(load_biped):
    body = load_biped(biped())
    trajectory = stand(body, 0.1)
    trajectory.crouch[:] = -0.1
    message = refusal(body, trajectory)
    # A standing leg is extended to 98.5% of its length, and the pelvis is raised from there.
    length = number_after("extends to only", message)
    expected_mm = 1e3 * (0.1 - (1 - trajectory.extension) * length)
    assert "foot is out of reach" in message
    assert number_after("by up to", message) == pytest.approx(expected_mm, abs=2)


def test_the_length_of_a_leg_without_an_ankle_roll_joint_includes_its_shank(load_biped):
    _, _, five_joints = measure_legs(load_biped(without_ankle_roll(biped())))
    _, _, six_joints = measure_legs(load_biped(biped()))
    assert five_joints == pytest.approx(six_joints)


def test_a_sole_pose_that_the_joints_cannot_produce_is_reported_with_its_error(load_biped):
    body = load_biped(without_ankle_roll(biped()))
    trajectory = stand(body, 0.1)
    ik = RelaxedIk(body, trajectory)
    ik.solve(trajectory.zmp[:, :2])
    # The solution is left as it is, and the target of one sole is then rotated away from it.
    trajectory.sole_rotation[5:, 1] = so3.exp(np.radians([0, 0, 12]))
    ik.reached[5:, 1] = False
    row, cause = find_unreachable_pose(body, ik)
    assert row == 5 and "the right foot is out of reach. Its leg is long enough" in cause
    assert number_after("mm and", cause) == pytest.approx(12, abs=0.1)


def test_a_deviating_pelvis_is_reported_with_the_allowed_deviation_and_the_joint(icub):
    ik = RelaxedIk(icub, stand(icub, 0.1))
    ik.solve(ik.trajectory.zmp[:, :2])
    assert find_pelvis_deviation(icub, ik) is None
    ik.rotation[4:] = so3.exp(np.radians([0, 25, 0])) @ icub.standing_rotation
    ik.joints[4:, icub.joint("r_knee")] = icub.lower[icub.joint("r_knee")]
    row, cause = find_pelvis_deviation(icub, ik)
    assert row == 4 and "orientation by up to 25.0°, and at most 10° is allowed" in cause
    assert "restricted by the lower limit of joint 'r_knee' (-124°)" in cause


def test_a_limit_that_is_reached_too_fast_is_named_with_the_acceleration(icub):
    trajectory = stand(icub, 0.2)
    ik = RelaxedIk(icub, trajectory)
    ik.position[:, 2] = 0.5 * 1.5 * simlab.GRAVITY * trajectory.time**2
    assert find_limit_impact(icub, ik) is None
    ik.joints[:, icub.joint("l_ankle_roll")] = icub.upper[icub.joint("l_ankle_roll")]
    _, cause = find_limit_impact(icub, ik)
    assert "the upper limit of joint 'l_ankle_roll' (25°) would be reached too fast" in cause
    assert "by up to 1.50 g, and at most 0.8 g" in cause
