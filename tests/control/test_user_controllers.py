"""Controllers that users write themselves."""

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import simlab
from simlab.motion import Pose, Push, Terrain, plan, stand
from simlab.simulation import runner


def with_controller(controller):
    @simlab.scenario
    def controlled(body):
        standing = plan(body, stand(body, 3.0))
        return simlab.Scene(
            standing, controller=lambda state: controller(state, standing.joints[0])
        )

    return controlled


@pytest.mark.sweep
def test_a_users_controller_moves_the_body():
    seen = []

    def yaw_the_hips(state, posture):
        seen.append(state)
        return simlab.Command(positions=posture + 0.02 * state.time * np.isin(range(12), [2, 8]))

    truth = simlab.record(with_controller(yaw_the_hips)).truth
    assert truth.joint_positions[-1, 2] - truth.joint_positions[0, 2] > 0.05 and len(seen) == 1501
    assert seen[0].foot_forces[:, 2].sum() == pytest.approx(324.2, rel=0.01)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (lambda state, posture: simlab.Command(torques=0 * posture), "fell at t = 0"),
        (
            lambda state, posture: simlab.Command(torques=[0, 1]),
            "torques must be 12 finite numbers",
        ),
        (lambda state, posture: posture, "must return a simlab.Command"),
        (
            lambda state, posture: 1 / 0,
            r"controller raised ZeroDivisionError.*test_user_controllers.py",
        ),
    ],
)
def test_a_faulty_controller_gets_a_specific_error(controller, message):
    with pytest.raises(simlab.SimlabError, match=message):
        simlab.record(with_controller(controller))


def simulated(body, control, duration, **options):
    return runner.run_physics(body, simlab.Scene(controller=control, duration=duration, **options))


def in_the_air(body, height=50.0):
    return Pose(np.array([0, 0, height]), body.standing_rotation, body.posture)


def test_pd_gains_act_at_every_tick_between_controller_calls(icub):
    times, knee = [], icub.joint("l_knee")
    kp, target = (
        np.where(np.arange(12) == knee, 40.0, np.inf),
        icub.posture + 0.3 * np.eye(12)[knee],
    )

    def control(state):
        times.append(state.time)
        limits = np.where(np.isinf(kp), 500.0, 10.0)
        return simlab.Command(target, torques=np.full(12, 0.5), kp=kp, kd=1.0, torque_limits=limits)

    truth = simulated(icub, control, 0.5, start=in_the_air(icub), control_rate_hz=30)
    assert_allclose(times[1:], np.arange(1, 16) / 30, atol=0.0011)
    law = (
        0.5
        + 40 * (target[knee] - truth.joint_positions[:-1, knee])
        - truth.joint_velocities[:-1, knee]
    )
    assert_allclose(truth.joint_torques[1:, knee], law.clip(-10, 10), atol=1e-9)
    assert (
        law.max() > 10 and np.abs(np.delete(truth.joint_positions - target, knee, 1)).max() < 0.01
    )


def test_armature_adds_to_the_inertia_of_a_joint(icub):
    roll = np.eye(12)[icub.joint("l_ankle_roll")]

    def inertia(armature):
        command = simlab.Command(
            icub.posture, None, 0.1 * roll, np.where(roll, 0, np.inf), 0, armature * roll
        )
        truth = simulated(icub, lambda state: command, 0.1, start=in_the_air(icub))
        return 0.1 * 0.1 / (np.diff(truth.feet.angular_velocity[[0, -1], 0, 0])[0])

    assert abs(inertia(0.05)) - abs(inertia(0.0)) == pytest.approx(0.05, rel=0.05)


def test_reported_torques_are_those_that_were_applied(icub):
    """A servo that is switched off after settling leaves its last torque in PyBullet's report."""
    scene = simlab.Scene(
        plan(icub, stand(icub, 0.1)), controller=lambda _: simlab.Command(torques=np.ones(12))
    )
    assert_allclose(runner.run_physics(icub, scene).joint_torques, 1.0)


def test_ground_extends_under_a_sliding_body_and_falls_are_detected_without_a_plan(icub):
    hold = simlab.Command(icub.posture)
    push, ice = Push(0.0, 2.0, (0.0, 1.5 * icub.mass, 0.0)), Terrain(friction=0.001)
    slid = simulated(icub, lambda _: hold, 3.0, pushes=[push], terrain=ice)
    assert slid.base.position[-1, 1] > 5.5 and slid.contact[-1].any()
    with pytest.raises(simlab.ScenarioError, match=r"fell at t = 0\.[2-9]"):
        simulated(icub, lambda _: simlab.Command(torques=np.zeros(12)), 2.0)


@pytest.mark.parametrize(
    ("push_time", "advice"), [(0.1, "It was pushed at t = 0.10 s"), (1.9, "Check the joint order")]
)
def test_the_advice_after_an_early_fall_names_a_push_that_came_before_it(icub, push_time, advice):
    limp, push = simlab.Command(torques=np.zeros(12)), Push(push_time, 0.1, (100.0, 0.0, 0.0))
    with pytest.raises(simlab.ScenarioError, match=advice):
        simulated(icub, lambda _: limp, 2.0, pushes=[push])


@pytest.mark.parametrize("extent", ["y = [0, 0]", "x = [0, 0]\ny = [0, 0]"], ids=["line", "point"])
def test_line_and_point_feet_run_under_a_controller_and_replay(tmp_path, extent):
    text = (ROOT / "robots" / "g1.toml").read_text()
    old = "y = [-0.035, 0.035]" if extent[0] == "y" else "x = [-0.055, 0.125]\ny = [-0.035, 0.035]"
    (tmp_path / "a.toml").write_text(text.replace(old, extent))

    @simlab.scenario
    def holding(body):
        return simlab.Scene(controller=lambda _: simlab.Command(body.posture), duration=0.5)

    recording = simlab.record(holding, tmp_path / "a.h5", body=tmp_path / "a.toml")
    assert recording.truth.wrench[-1, :, 2].sum() == pytest.approx(recording.body.weight, rel=0.1)
    assert np.abs(recording.truth.wrench[-1, :, 3]).max() < 0.001 * recording.body.weight
    for score in simlab.replay(tmp_path / "a.h5", ["invariant-kio", "invekf", "swa"]):
        assert score.ate["position_m"] < (0.05 if score.estimator == "swa" else 0.003)
    if extent[0] == "x":
        with pytest.raises(simlab.InputError, match=r"cannot stand still.*your own controller"):
            simlab.record("standing", body=tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs a plan, or a controller and a duration"),
        ({"duration": 1, "control_rate_hz": 5000}, "1 to 1,000 Hz"),
        (
            {"duration": 1, "start": Pose(np.zeros(3), np.eye(3), np.zeros(5))},
            r"joints .* shape \(12,\)",
        ),
    ],
)
def test_an_invalid_scene_gets_a_specific_error(icub, options, words):
    with pytest.raises(simlab.InputError, match=words):
        runner.run_physics(icub, simlab.Scene(controller=print, **options))
