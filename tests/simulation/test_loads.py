"""Pushes and payloads on any link, compared with statics and dynamics on the robot's own URDF."""

from dataclasses import replace
from functools import cache

import numpy as np
import pinocchio as pin
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import simlab
from simlab.motion import Payload, Push, plan, stand
from simlab.simulation.plant import Plant
from simlab.simulation.playback import kinematic_playback
from simlab.simulation.runner import run_physics

ENGINES = ["pybullet", "mujoco"]
GRAVITY = np.array([0, 0, -9.80665])
HAND, GRIP = "left_wrist_yaw_link", (0.1, 0.01, -0.02)
FOOT = "left_ankle_roll_link"
SHOULDER = ["left_shoulder_pitch_joint", "left_shoulder_roll_joint"]


@pytest.fixture(scope="module")
def g1():
    """The G1 with a free left shoulder. Its elbow and wrist are locked."""
    return simlab.load_body("g1").with_unlocked_joints(SHOULDER)


@pytest.fixture(scope="module")
def standing(g1):
    return plan(g1, stand(g1, 0.3))


def simulate(body, scene, engine):
    if engine == "ideal":
        return kinematic_playback(body, scene)
    return run_physics(body, scene, plant=Plant(body, engine=engine))


def point_jacobian(body, truth, link, point):
    """Return a point's final position, and its Jacobian for the shoulder, from the complete URDF."""
    model = pin.buildModelFromUrdf(body.full_model.source, pin.JointModelFreeFlyer())
    data, q = model.createData(), pin.neutral(model)
    q[:7] = [*truth.base.position[-1], *Rotation.from_matrix(truth.base.rotation[-1]).as_quat()]
    locked = {"left_elbow_joint": 0.9}
    moving = dict(zip(body.joint_names, truth.joint_positions[-1], strict=True))
    for name, angle in (locked | moving).items():
        q[model.joints[model.getJointId(name)].idx_q] = angle
    frame = model.getFrameId(link)
    model.frames[frame].placement.translation += model.frames[frame].placement.rotation @ point
    jacobian = pin.computeFrameJacobian(model, data, q, frame, pin.LOCAL_WORLD_ALIGNED)
    pin.framesForwardKinematics(model, data, q)
    columns = [model.joints[model.getJointId(name)].idx_v for name in SHOULDER]
    return data.oMf[frame].translation.copy(), jacobian[:, columns]


def shoulder_torques(body, truth):
    return truth.joint_torques[-100:, [body.joint(name) for name in SHOULDER]].mean(axis=0)


def ground_wrench(truth):
    """Return the mean wrench of the ground over the last 0.1 s, about the world's origin."""
    parts = truth.wrench.reshape(-1, 2, 2, 3)
    force, torque = np.einsum("tfij,tfkj->ktfi", truth.feet.rotation, parts)
    wrench = np.concatenate([force, torque + np.cross(truth.feet.position, force)], axis=-1)
    return wrench[-100:].sum(axis=1).mean(axis=0)


@pytest.mark.parametrize("engine", [*ENGINES, "ideal"])
def test_holding_3_kg_changes_the_shoulder_torque_by_what_statics_gives(g1, standing, engine):
    empty = simulate(g1, simlab.Scene(standing), engine)
    loaded = simulate(g1, simlab.Scene(standing, payloads=[Payload(HAND, 3.0, GRIP)]), engine)

    _, jacobian = point_jacobian(g1, loaded, HAND, GRIP)
    expected = -jacobian[:3].T @ (3.0 * GRAVITY)
    assert np.abs(expected).min() > 2
    assert_allclose(shoulder_torques(g1, loaded) - shoulder_torques(g1, empty), expected, rtol=0.01)
    assert_allclose(ground_wrench(loaded)[2], g1.weight - 3.0 * GRAVITY[2], rtol=0.002)


@pytest.mark.parametrize(
    ("engine", "link"),
    [
        ("mujoco", FOOT),
        *sweep(("ideal", FOOT), ("ideal", HAND), ("ideal", "pelvis")),
        *sweep(("mujoco", HAND), ("mujoco", "pelvis")),
        *sweep(("pybullet", FOOT), ("pybullet", HAND), ("pybullet", "pelvis")),
    ],
)
def test_a_steady_push_is_balanced_by_the_shoulder_and_the_ground(g1, engine, link):
    force, torque = np.array([6.0, -8.0, -10.0]), np.array([1.0, -1.5, 2.0])

    def ramp(time):
        return 0.5 - 0.5 * np.cos(np.pi * min(time / 0.4, 1))

    push = Push(0, 1, lambda t: ramp(t) * force, link, GRIP, lambda t: ramp(t) * torque)
    scene = simlab.Scene(plan(g1, stand(g1, 0.8)))
    free = simulate(g1, scene, engine)
    pushed = simulate(g1, replace(scene, pushes=[push]), engine)

    point, jacobian = point_jacobian(g1, pushed, link, GRIP)
    change = shoulder_torques(g1, pushed) - shoulder_torques(g1, free)
    assert_allclose(change, -jacobian.T @ [*force, *torque], atol=0.03)
    applied = np.concatenate([force, torque + np.cross(point, force)])
    assert_allclose(ground_wrench(pushed) - ground_wrench(free), -applied, atol=0.001 * g1.weight)
    assert_allclose(pushed.push[-1], force if link == "pelvis" else 0)


@cache
def briefly_standing_icub():
    body = simlab.load_body("icub")
    return body, plan(body, stand(body, 0.1))


def record(payloads=(), pushes=(), **options):
    body, motion = briefly_standing_icub()

    @simlab.scenario
    def loaded(body):
        return simlab.Scene(motion, pushes=pushes, payloads=payloads)

    return simlab.record(loaded, body=body, **options)


def test_a_recording_stores_the_model_without_the_payload(icub):
    recording = record([Payload("l_hand", 3.0)], parameters={"body_mass_error": 0.05})
    assert recording.body.mass == pytest.approx(icub.mass)


def test_the_cache_distinguishes_functions_of_time_by_their_values(monkeypatch):
    def last_force(size):
        return record(pushes=[Push(0, 1, lambda time: (size * time, 0, 0))]).truth.push[-1, 0]

    # The last sample is the mean over the interval from 0.09 s to 0.1 s.
    assert [last_force(10), last_force(20)] == pytest.approx([0.95, 1.9])
    monkeypatch.setattr("simlab.simulation.runner.run_physics", None)
    assert last_force(10) == pytest.approx(0.95)


def test_kinematic_playback_refuses_pushes_on_the_base_and_loads_that_tip_the_feet():
    with pytest.raises(simlab.ScenarioError, match="foot would tip forward or backward"):
        record([Payload("base", 20.0, (-1, 0, 0))], truth="ideal")
    with pytest.raises(simlab.InputError, match="has pushes, so it needs physics"):
        record(pushes=[Push(0, 1, (1, 0, 0))], truth="ideal")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Push(0, 1, (1, 2)), "Push: force must be three finite numbers"),
        (lambda: Push(0, 1, (0, 0, 0), torque=(0, np.nan, 0)), "Push: torque must be three"),
        (lambda: Push(0, np.inf, (0, 0, 1)), "duration must be finite"),
        (lambda: Payload(HAND, -1), "Payload: mass must be"),
        (lambda: Payload(3.0, HAND), "Payload: link must be"),
        (lambda: Payload(HAND, 1, "palm"), "Payload: point must be three"),
        (lambda: record(Payload(HAND, 1)), "must be a list of Payload"),
        (lambda: record([Payload("l_hands", 1)]), "Payload: unknown link.*mean 'l_hand'"),
        (lambda: record(pushes=[Push(0, 1, (0, 0, 1), "hand")]), "Push: unknown link of icub"),
        (lambda: record(pushes=[Push(0, 1, lambda t: t)]), "force at t = 0.0005 s must be three"),
        (lambda: record(pushes=[Push(0, 1, lambda t: t / 0)]), "force at .* ZeroDivisionError"),
    ],
)
def test_an_invalid_load_is_refused(mistake, message):
    with pytest.raises(simlab.InputError, match=message):
        mistake()
