"""Hand frames, the wrenches on the hands, and the scenarios that load them."""

from dataclasses import replace

import numpy as np
import pinocchio as pin
import pytest
import truth_checks as checks
from conftest import ROOT, sweep
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.bodies.perturbation import perturb_body
from simlab.motion import Payload, Push, plan, plan_lift, smooth_window, stand
from simlab.simulation.plant import Plant
from simlab.simulation.playback import kinematic_playback
from simlab.simulation.runner import run_physics

HANDS = ["left_hand", "right_hand"]
GRAVITY = np.array([0, 0, -9.80665])
ROBOTS, HUMANS = ["icub", "g1", "talos"], ["adult", "short-light", "tall-heavy", "tall-slim"]
SOURCES = ["ideal", "pybullet", "mujoco"]
HANDLESS = ROOT / "tests/released/5295073/biped.toml"


def simulate(body, scene, source):
    if source == "ideal":
        return kinematic_playback(body, scene)
    return run_physics(body, scene, plant=Plant(body, engine=source))


def record(scenario, body, source, **parameters):
    options = {"truth": "ideal"} if source == "ideal" else {"engine": source}
    return simlab.record(scenario, body=body, sensors="perfect", parameters=parameters, **options)


def hand_forces_in_world(body, truth):
    hands = truth.base.carry(body.kinematics(HANDS, truth.joint_positions))
    return np.einsum("thij,thj->thi", hands.rotation, truth.hand_wrench[..., :3])


@pytest.mark.parametrize("name", ["icub", *sweep("g1", "talos")])
def test_a_robots_hand_frames_are_where_pinocchio_puts_them_and_survive_storage(name):
    body = simlab.load_body(name)
    table = simlab.support.config.read_toml(ROOT / "robots" / f"{name}.toml")
    model = pin.buildModelFromUrdf(body.full_model.source)
    data, q = model.createData(), pin.neutral(model)
    q = np.clip(q, model.lowerPositionLimit, model.upperPositionLimit)
    for joint, angle in table["posture"].items():
        q[model.joints[model.getJointId(joint)].idx_q] = angle
    pin.framesForwardKinematics(model, data, q)
    stored = body_from_text(description_to_toml(body), body.urdf, "stored")
    for role, spec in zip(HANDS, table["hands"].values(), strict=True):
        link = data.oMf[model.getFrameId(spec["frame"], pin.FrameType.BODY)]
        for each in (body, stored):
            hand = each.kinematics([role], each.posture[None])[0, 0]
            assert_allclose(hand.position, link.act(np.array(spec["xyz"])), atol=1e-7)
            assert_allclose(hand.rotation, link.rotation, atol=1e-7)


def test_naming_the_hands_changes_neither_the_model_nor_its_random_errors(icub):
    description = icub.description.model_copy(update={"hands": None})
    without = simlab.Body(description, icub.model, "icub", icub.folder)
    texts = [
        perturb_body(body, np.random.default_rng(0), 0.01, 1, 1, 0.1).urdf
        for body in (simlab.Body(icub.description, icub.model, "icub", icub.folder), without)
    ]
    assert texts[0] == texts[1]


def test_a_hand_consists_of_its_link_and_those_beyond(icub):
    names = ["left_hand", "l_hand", "r_hand_dh_frame", "l_forearm", "base"]
    assert [icub.hand_of(name) for name in names] == [0, 0, 1, None, None]
    # In the stored model, the arms are merged into the base, which is not a hand.
    stored = body_from_text(description_to_toml(icub), icub.urdf, "stored")
    assert [stored.hand_of(name) for name in ("right_hand", "root_link")] == [1, None]


@pytest.mark.parametrize(
    "use",
    [
        lambda body: simlab.record("carrying", body=body),
        lambda body: simlab.record("hand-push", body=body),
        lambda body: body.kinematics(HANDS, body.posture[None]),
        lambda body: plan_lift(body, stand(body, 0.1), 1.0, np.ones(11)),
        lambda body: kinematic_playback(
            body, simlab.Scene(plan(body, stand(body, 0.1)), payloads=[Payload("left_hand", 1)])
        ),
        lambda body: simlab.record(
            "standing",
            body=body,
            truth="ideal",
            sensors="icub-wrists",
            parameters={"duration": 0.1},
        ),
    ],
)
def test_whatever_needs_hands_refuses_a_body_without_them(use):
    with pytest.raises(simlab.InputError, match=r"needs hand frames.*\[hands.left\]"):
        use(simlab.load_body(HANDLESS))


@pytest.mark.parametrize("source", ["ideal", *sweep("pybullet", "mujoco")])
def test_the_wrenches_on_the_hands_are_those_of_statics(icub, source):
    """One hand holds 3 kg and the other is pushed with 20 N. Loads on the forearms do not count."""
    lever, force, torque = (
        np.array([0.05, 0.02, 0]),
        np.array([-16.0, 12, 0]),
        np.array([0, 0, 0.5]),
    )

    def ramp(time):
        return smooth_window(time, 0, 9, 0.5)

    scene = simlab.Scene(
        plan(icub, stand(icub, 1.0)),
        payloads=[Payload("left_hand", 3.0, lever), Payload("l_forearm", 0.5)],
        pushes=[
            Push(0, 1, lambda t: ramp(t) * force, "right_hand", lever, lambda t: ramp(t) * torque),
            Push(0, 1, (0, 0, 2), "r_forearm"),
        ],
    )
    truth = simulate(icub, scene, source)

    rotations = truth.base.carry(icub.kinematics(HANDS, truth.joint_positions)).rotation[-1]
    weight, push = rotations[0].T @ (3.0 * GRAVITY), rotations[1].T @ force
    expected = [
        [*weight, *np.cross(lever, weight)],
        [*push, *(np.cross(lever, push) + rotations[1].T @ torque)],
    ]
    assert_allclose(truth.hand_wrench[-100:].mean(axis=0), expected, atol=0.03)
    assert_allclose(truth.payload_mass, 3.5)


@pytest.mark.parametrize("source", ["ideal", *sweep("pybullet", "mujoco")])
def test_the_wrench_of_a_swung_payload_explains_the_additional_joint_torques(source):
    arm = ["left_shoulder_pitch_joint", "left_elbow_joint"]
    g1 = simlab.load_body("g1").with_unlocked_joints(arm)
    columns = [g1.joint(name) for name in arm]
    moves = stand(g1, 1.2)
    moves.joints[:, columns] -= 0.35 * smooth_window(moves.time, 0.1, 1.1, 0.5)[:, None]
    scene = simlab.Scene(plan(g1, moves))
    empty = simulate(g1, scene, source)
    loaded = simulate(g1, replace(scene, payloads=[Payload("left_hand", 1, (0.05, 0, 0))]), source)

    jacobian = np.empty((len(loaded.time), 1, 6, len(g1.joints)))
    g1.kinematics(HANDS[:1], loaded.joint_positions, jacobian=jacobian)
    expected = -np.einsum("tij,ti->tj", jacobian[:, 0], loaded.hand_wrench[:, 0])[:, columns]
    change = (loaded.joint_torques - empty.joint_torques)[:, columns]
    assert not empty.hand_wrench.any()
    assert np.ptp(np.linalg.norm(loaded.hand_wrench[:, 0, :3], axis=1)) > 3  # Inertia matters.
    assert np.abs(change - expected)[1:].reshape(-1, 10, 2).mean(axis=1).max() < 0.05


@pytest.mark.sweep
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("body", ROBOTS)
def test_hand_push_has_steady_stretches_of_20_n_and_the_feet_stay_still(body, source):
    recording = record("hand-push", body, source)
    truth = recording.truth
    for start, sign in ((3.0, -1), (11.0, 1)):
        steady = (truth.time > start + 0.01) & (truth.time < start + 4)
        assert np.abs(truth.external_wrench[steady, :3] - (20 * sign, 0, 0)).max() < 1e-6
    assert np.abs(np.diff(truth.external_wrench[:, 0])).max() < 0.4
    forces = hand_forces_in_world(recording.body, truth)
    assert_allclose(forces[:, 1], truth.external_wrench[:, :3], atol=1e-3)
    assert np.abs(truth.feet.rotation - truth.feet.rotation[0]).max() < np.radians(0.05)
    checks.check_truth(recording)


@pytest.mark.sweep
@pytest.mark.parametrize("source", SOURCES)
def test_a_push_that_the_feet_cannot_balance_is_reported(source):
    message = "foot would tip .* at t = 2" if source == "ideal" else "fell at"
    with pytest.raises(simlab.ScenarioError, match=message):
        record("hand-push", "icub", source, force=80, hold_time=1)


@pytest.mark.sweep
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("body", ROBOTS)
def test_carrying_loads_the_hands_and_the_ground_but_not_the_model(body, source):
    recording = record("carrying", body, source, distance=0.3)
    forces = hand_forces_in_world(recording.body, recording.truth)
    assert_allclose(forces.mean(axis=0), [1.5 * GRAVITY] * 2, atol=0.02)
    assert recording.body.mass == pytest.approx(simlab.load_body(body).mass)
    checks.check_truth(recording)


@pytest.mark.sweep
@pytest.mark.parametrize("body", ROBOTS)
def test_playback_balances_a_load_in_one_hand_without_pulling_on_the_ground(body):
    recording = record("carrying", body, "ideal", distance=0.3, hand="left")
    assert recording.truth.wrench[..., 2].min() > -1e-3 * recording.body.weight
    assert np.abs(checks.unexplained_torque(recording)).max() < 0.02


@pytest.mark.sweep
@pytest.mark.parametrize("lift_time", [1.2, 1.37, 3.0])
def test_human_lift_holds_the_box_between_its_two_squats_at_any_speed(lift_time):
    truth = record("human-lift", "adult", "ideal", lift_time=lift_time).truth
    loaded = truth.time[truth.external_wrench[:, 2] < -1e-6]
    assert_allclose(loaded[[0, -1]], [0.5 + lift_time, 3.5 + 3 * lift_time], atol=0.025)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("body", "source"),
    [*((name, "ideal") for name in HUMANS), ("short-light", "pybullet"), ("adult", "mujoco")],
)
def test_the_box_of_human_lift_obeys_newtons_law_while_it_is_held(body, source):
    recording = record("human-lift", body, source)
    truth = recording.truth
    hands = truth.base.carry(
        recording.body.kinematics(HANDS, truth.joint_positions, truth.joint_velocities)
    )
    acceleration = np.diff(hands.velocity.mean(axis=1), axis=0) / 0.01
    time, force = truth.time[1:], truth.external_wrench[1:, :3]
    held = (time > 3.55) & (time < 8.45)
    assert np.abs(force - 10 * (GRAVITY - acceleration))[held].max() < 0.02 * 98
    assert not force[(time < 2.45) | (time > 9.55)].any()
    # The hands rest while they take the load, and they keep their distance, as on a rigid box.
    assert np.ptp(hands.position[(truth.time > 2.6) & (truth.time < 3.4)], axis=0).max() < 0.003
    assert np.ptp(np.linalg.norm(np.diff(hands.position, axis=1), axis=-1)) < 0.003
    checks.check_truth(recording)
