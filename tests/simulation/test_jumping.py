"""Test that jumps have a real flight phase, in kinematic playback and in both physics engines."""

from dataclasses import replace

import numpy as np
import pytest
import truth_checks as checks

import simlab
from simlab.motion import Push, plan_jumps
from simlab.simulation.playback import kinematic_playback

HEIGHT = 0.04  # m
FLIGHT_S = 2 * np.sqrt(2 * HEIGHT / 9.80665)


def record_jumps(count, **options):
    parameters = {"height": HEIGHT, "jumps": count}
    return simlab.record("jumping", sensors=checks.EVERY_TICK, parameters=parameters, **options)


@pytest.mark.sweep
def test_in_playback_the_body_falls_freely_and_the_ground_forces_explain_its_momentum():
    recording = record_jumps(1, body="g1", truth="ideal")
    truth = recording.truth
    in_flight = ~truth.wrench.any(axis=(1, 2))
    assert in_flight.sum() / 1000 == pytest.approx(FLIGHT_S, abs=0.02)
    assert not truth.contact[in_flight].any()
    assert truth.foot_height.max() == pytest.approx(HEIGHT / 2, abs=1e-4)
    assert np.abs(truth.foot_height[truth.contact]).max() < 1e-5

    _, com_velocity = checks.centre_of_mass(recording)
    acceleration = np.polyfit(truth.time[in_flight], com_velocity[in_flight], 1)[0]
    assert acceleration == pytest.approx(checks.G, abs=0.02)
    assert np.abs(checks.unexplained_force(recording)).max() < 0.05
    assert np.abs(checks.unexplained_torque(recording)).max() < 0.02


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
@pytest.mark.parametrize("body", ["icub", "g1", "g1-29dof", "talos"])
def test_every_robot_flies_and_lands_upright(body, engine):
    recording = simlab.record("jumping", body=body, engine=engine, sensors=checks.EVERY_TICK)
    truth, height = recording.truth, 0.06 * recording.body.leg_length
    is_airborne = truth.foot_height.min(axis=1) > height / 4
    assert np.count_nonzero(np.diff(is_airborne.astype(int)) == 1) == 3
    assert not truth.wrench[is_airborne].any()
    assert checks.tilt_deg(truth.base.rotation[[0, -1]]) < 1 and truth.contact[-1].all()
    assert not any("feedback" in note for note in recording.metadata.get("notes", ()))


@pytest.mark.parametrize(
    ("height", "count", "message"),
    [(0.001, 1, "at least 0.01 m"), (np.nan, 1, "at least 0.01 m"), (0.03, 0, "number of jumps")],
)
def test_invalid_jumps_are_refused(height, count, message):
    with pytest.raises(simlab.InputError, match=message):
        plan_jumps(simlab.load_body("icub"), height, count)


@pytest.mark.sweep
@pytest.mark.parametrize("height", [0.1, 0.4])
def test_a_jump_that_needs_too_deep_a_crouch_is_refused(height):
    with pytest.raises(simlab.SimlabError, match="choose a lower height"):
        plan_jumps(simlab.load_body("icub"), height)


def test_playback_refuses_a_push_during_flight():
    body = simlab.load_body("g1-29dof")
    plan = plan_jumps(body, HEIGHT, 1)
    mid_flight = plan.time[plan.load.sum(axis=1) == 0].mean()
    push = Push(mid_flight, 0.02, (5.0, 0.0, 0.0), link="left_hand")
    with pytest.raises(simlab.ScenarioError, match="neither foot carries weight") as caught:
        kinematic_playback(body, simlab.Scene(plan, pushes=[push]))
    assert caught.value.time == pytest.approx(mid_flight, abs=0.002)
    before_the_jump = replace(push, start=0.05)
    assert kinematic_playback(body, simlab.Scene(plan, pushes=[before_the_jump])).hand_wrench.any()
