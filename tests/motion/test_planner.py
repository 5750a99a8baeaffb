"""Plans for legs that cannot follow the requested motion exactly."""

import re

import numpy as np
import pytest
import truth_checks as checks
from bipeds import biped, generated, joint, link, without_ankle_roll
from conftest import sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tabled import quietly

import simlab
from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.errors import UnreachableError
from simlab.motion import Gait, gait_search, plan, plan_walk, stand, standing_pose
from simlab.simulation import runner
from simlab.simulation.plant import Plant


def load_biped(folder, text):
    (folder / "a.urdf").write_text(text)
    return quietly(simlab.robot, folder / "a.urdf").body


def limited(name, lower, upper):
    def change(text):
        return re.sub(
            rf'(name="to_left_{name}".*?)lower="-2" upper="2"',
            rf'\1lower="{lower}" upper="{upper}"',
            text,
        )

    return change


def coupled_hips(text):
    for side, z in (("left", -1), ("right", 1)):
        text = re.sub(rf'(name="to_{side}_hip_yaw".*?<axis xyz=)"0 0 1"', rf'\1"0 1 {z}"', text)
    return re.sub(
        r'(name="to_right_hip_yaw".*?)<limit', r'\1<mimic joint="to_left_hip_yaw"/><limit', text
    )


def coupled_knees(text):
    for side in ("left", "right"):
        upper = joint(f"{side}_hip_yaw", f"{side}_cap", 'xyz="0 0 -0.03"', "0 -1 0")
        mimic = f'<mimic joint="to_{side}_knee" multiplier="-0.5" offset="0.1"/><limit'
        text = text.replace(f'<parent link="{side}_hip_yaw"/>', f'<parent link="{side}_cap"/>')
        text = text.replace(
            "</robot>", link(f"{side}_cap") + upper.replace("<limit", mimic) + "</robot>"
        )
    return text


CHANGES = {
    "narrow ankle": limited("ankle", -0.3, 0.7),
    "narrow hip roll": limited("hip_roll", -0.05, 0.8),
    "coupled hips": coupled_hips,
    "coupled knees": coupled_knees,
}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "name", ["coupled knees", "narrow hip roll", "coupled hips", "narrow ankle"]
)
def test_a_walk_respects_joint_limits_and_couplings(tmp_path, name):
    body = load_biped(tmp_path, CHANGES[name](biped()))
    body = body_from_text(description_to_toml(body), body.urdf, "stored")
    recording = quietly(
        simlab.record, "walking", body=body, sensors="perfect", parameters={"distance": 0.2}
    )
    checks.check_truth(recording, impacts=False)
    truth = recording.truth
    q = dict(zip(body.joint_names, truth.joint_positions.T, strict=True))
    assert_allclose(truth.feet.position[-1] - truth.feet.position[0], [[0.2, 0, 0]] * 2, atol=0.005)
    assert (body.lower < truth.joint_positions).all() and (truth.joint_positions < body.upper).all()
    if name == "coupled hips":
        assert_allclose(q["to_left_hip_yaw"], q["to_right_hip_yaw"], atol=0.005)
    if name == "coupled knees":
        assert_allclose(q["to_left_cap"], 0.1 - 0.5 * q["to_left_knee"], atol=0.005)


def test_a_warning_says_how_far_the_pelvis_deviates(tmp_path):
    body = load_biped(tmp_path, CHANGES["narrow hip roll"](biped()))
    with pytest.warns(simlab.SimlabWarning, match=r"pelvis deviates by up to [1-9]\.\d°"):
        simlab.record("walking", body=body, truth="ideal", parameters={"distance": 0.2})


def test_a_mimic_of_an_unknown_joint_is_refused(tmp_path):
    with pytest.raises(simlab.InputError, match="'to_right_hip_yaw': its <mimic> must name"):
        load_biped(tmp_path, coupled_hips(biped()).replace('joint="to_left', 'joint="to_no'))


def describe_and_plan(folder, seed):
    """Check a generated biped, and return the number of joints in its leg."""
    text, corners = generated(np.random.default_rng(seed))
    body = load_biped(folder, text)
    sole = body.kinematics(["left_sole"], 0 * body.posture[None])[0, 0]
    sole_corners = sole.position + body.sole_vertices[0, [0, 3]] @ sole.rotation.T
    assert_allclose(sole_corners, corners, atol=2e-4)
    assert_allclose(body.standing_rotation, np.eye(3), atol=1e-3)
    distance = Gait.of(body).step_length
    walk = quietly(plan_walk, body, [(distance, 10)])
    soles = body.kinematics(["left_sole", "right_sole"], walk.joints[[0, -1]]).position
    placed = walk.base_position[[0, -1], None] + soles @ walk.base_rotation[[0, -1]].mT
    assert np.diff(placed[..., 0].mean(axis=1)) == pytest.approx(distance, rel=0.01)
    return len(body.leg(0))


def test_a_generated_biped_is_described_and_walks(tmp_path):
    describe_and_plan(tmp_path, 0)


@pytest.mark.sweep
def test_generated_bipeds_are_described_and_walk(tmp_path):
    counts = set()

    @settings(max_examples=10, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, 10**6))
    def check(seed):
        counts.add(describe_and_plan(tmp_path, seed))

    check()
    assert counts == {5, 6, 7}


def stiff(folder):
    return load_biped(
        folder, limited("hip_pitch", -0.42, -0.25)(limited("ankle", -0.5, 0.5)(biped()))
    )


def test_the_largest_feasible_gait_is_used_and_explicit_choices_are_kept(icub, monkeypatch):
    def up_to_seven_centimetres(body, path, terrain, gait):
        if gait.step_length > 0.07:
            raise UnreachableError("It is too far. Shorten it.", 1.0)
        return gait

    monkeypatch.setattr(gait_search, "_plan_with_gait", up_to_seven_centimetres)
    usual = Gait.of(icub, step_length=0.1, step_time=0.8)
    with pytest.warns(
        simlab.SimlabWarning, match="the gait was adapted to its legs, .* step_length = 0.06 m"
    ):
        taken = plan_walk(icub, [(1.0, 0)], gait=usual, lift=0.012)
    assert (taken.step_length, taken.step_time, taken.lift) == (0.06, 0.6, 0.012)


@pytest.mark.sweep
def test_an_infeasible_gait_is_adapted(tmp_path):
    with pytest.warns(simlab.SimlabWarning) as caught:
        plan_walk(stiff(tmp_path), [(0.4, 0)])
    assert "the gait was adapted to its legs, and now has " in "".join(
        str(each.message) for each in caught
    )


def check_too_long_a_step(body):
    with pytest.raises(UnreachableError, match="It can walk with step_length") as refused:
        plan_walk(body, [(0.6, 0)], step_length=0.6)
    assert re.search(rf"unreachable for {body.name} at t = \d", str(refused.value))
    assert 0 < refused.value.time < 3
    remedy = re.findall(r"(\w\w+) = (\d+\.?\d*)", str(refused.value))
    quietly(plan_walk, body, [(0.6, 0)], **{key: float(value) for key, value in remedy})


@pytest.mark.usefixtures("gaits")
def test_too_long_a_step_gets_an_error_with_its_time_and_a_feasible_gait(icub):
    check_too_long_a_step(icub)


@pytest.mark.sweep
def test_the_suggested_gait_is_feasible_for_legs_with_narrow_limits(tmp_path):
    check_too_long_a_step(stiff(tmp_path))


@pytest.mark.parametrize("source", ["ideal", *sweep("physics")])
def test_legs_without_an_ankle_roll_walk_on_the_edges_of_their_soles(tmp_path, source):
    body = load_biped(tmp_path, without_ankle_roll(biped()))
    options = {"body": body, "sensors": "perfect", "parameters": {"distance": 0.3, "turn_deg": 20}}
    recording = quietly(simlab.record, "walking", truth=source, **options)
    checks.check_truth(recording, impacts=True)
    truth = recording.truth
    rolls = np.degrees(np.abs(truth.feet.rotation[..., 2, 1][truth.contact]))
    assert 3 < rolls.max() < 15 and np.abs(truth.slip_velocity).mean() < 1e-3
    if source == "physics":
        ideal = quietly(simlab.record, "walking", truth="ideal", **options).truth
        assert_allclose(truth.base.position[-1], ideal.base.position[-1], atol=0.04)


@pytest.mark.parametrize("name", ["coupled hips", "coupled knees"])
@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
def test_coupled_joints_stay_coupled_under_a_controller_that_ignores_the_coupling(
    tmp_path, name, engine
):
    body = load_biped(tmp_path, CHANGES[name](biped()))
    ratios, offsets = body.coupling
    start = quietly(plan, body, stand(body, 0.1)).joints[0]
    follower = next(k for k, each in enumerate(body.joints) if each.mimics)

    def control(state):
        return simlab.Command(start + 0.2 * np.eye(len(start))[follower], kp=300, kd=3)

    scene = simlab.Scene(controller=control, duration=0.3, start=standing_pose(body, start))
    q = runner.run_physics(body, scene, plant=Plant(body, engine=engine)).joint_positions
    assert abs(q[-1, follower] - start[follower]) > 0.01
    assert_allclose(q, (q - offsets) @ np.linalg.pinv(ratios).T @ ratios.T + offsets, atol=1e-3)
