"""Test the scenario falling, in which a body collapses without a policy."""

import numpy as np
import pytest
import truth_checks as checks

import simlab
from simlab.simulation.truth_cache import truth_cache_path


def test_the_controller_holds_the_pose_until_it_goes_limp_and_can_be_cached():
    controller = simlab.PassiveFallController(np.ones(2), limp_time=1.0, damping=2.0)
    before, after = (controller(simlab.BodyState(time, *[None] * 4)) for time in (0.999, 1.0))
    assert before.positions.tolist() == [1, 1] and before.kd is None
    assert (after.positions, after.kp, after.kd) == (None, None, 2.0)
    assert truth_cache_path((controller,)) is not None


@pytest.mark.sweep
@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
@pytest.mark.parametrize("direction_deg", [0, 90, 180])
def test_the_body_stands_falls_with_the_push_and_lies_on_other_links(engine, direction_deg):
    recording = simlab.record(
        "falling",
        engine=engine,
        sensors=checks.EVERY_TICK,
        parameters={"direction_deg": direction_deg},
    )
    truth, body = recording.truth, recording.body
    standing, lying = truth.time < 1.5, truth.time > 5.5
    assert truth.contact[standing].all() and not truth.on_other_links[standing].any()
    assert truth.on_other_links[lying].all()
    assert truth.base.position[-1, 2] < 0.4 * body.leg_length
    vertical_force = truth.link_force[lying, :, 2].sum(axis=1).mean()
    assert vertical_force == pytest.approx(body.weight, rel=0.01)
    direction = np.radians(direction_deg)
    displacement = truth.base.position[-1] - truth.base.position[0]
    assert displacement[:2] @ [np.cos(direction), np.sin(direction)] > 0.2
    (fall,) = recording.metadata["falls"]
    assert fall["recovery_time"] is None


@pytest.mark.sweep
def test_the_suite_skips_the_fall_of_a_body_without_contact_shapes_and_says_what_to_do():
    standing, falling = simlab.suite(stages=["standing", "falling"], runs=2, jobs=1).cells
    assert standing.score and "add the table [contacts]" in falling.skipped
