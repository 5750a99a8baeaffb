"""Plans for legs that cannot follow the motion as it is asked."""

import re

import numpy as np
import pytest
import truth_checks as checks
from bipeds import biped, joint, link
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tabled import quietly

import simlab
from simlab.bodies.loading import body_from_text, description_text
from simlab.motion import Gait, footsteps, plan, stance_width, walk


def described(folder, text):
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


@pytest.mark.parametrize("name", CHANGES)
def test_it_walks_within_its_limits_and_couplings(tmp_path, name):
    body = described(tmp_path, CHANGES[name](biped()))
    body = body_from_text(description_text(body), body.urdf, "stored")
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


def test_it_says_how_far_the_pelvis_gives_way(tmp_path):
    body = described(tmp_path, CHANGES["narrow hip roll"](biped()))
    with pytest.warns(simlab.SimlabWarning, match=r"pelvis gives way by up to [1-9]\.\d°"):
        simlab.record("walking", body=body, truth="ideal", parameters={"distance": 0.2})


def test_a_mimic_that_leads_nowhere_is_named(tmp_path):
    with pytest.raises(simlab.InputError, match="'to_right_hip_yaw': its <mimic> must name"):
        described(tmp_path, coupled_hips(biped()).replace('joint="to_left', 'joint="to_no'))


def generated(rng):
    """Any size and order of the hip, a canted hip, frames slid along their axes, and narrow limits."""
    size, cant, spare = rng.uniform(0.15, 1.0), rng.uniform(0, 0.5), rng.integers(2)
    axes = {"roll": (1, 0, 0), "pitch": (0, 1, 0), "yaw": (0, 0, 1)}
    hip = [(f"hip_{name}", axes[name], 0.0) for name in rng.permutation(list(axes))]
    ankle = [(f"ankle_{name}", axes[name], 0.0) for name in rng.permutation(["pitch", "roll"])]
    leg = [*hip, ("knee", axes["pitch"], 0.45), *[("shin_yaw", axes["yaw"], 0.0)] * spare, *ankle]
    leg[-2] = (*leg[-2][:2], 0.45)
    slides = rng.uniform(-0.05, 0.05, len(leg)) * (np.arange(len(leg)) < len(leg) - 1)
    limits = {"knee": (0, 2), "hip_roll": (-rng.uniform(0.1, 0.5), 0.6)}
    limits["ankle_pitch"] = (-rng.uniform(0.35, 0.9), 0.6)

    def part(name, mass, inside=""):
        moment = f'"{0.01 * mass * size**5}"'
        return link(name, mass * size**3, inside).replace('"0.02"', moment)

    def words(values):
        return " ".join(map(str, size * np.array(values)))

    box = f'<origin xyz="{words([0.04, 0, -0.07])}"/><geometry><box size="{words([0.3, 0.14, 0.02])}"/>'
    parts = [part("pelvis", 40)]
    for side, sign in (("left", 1), ("right", -1)):
        parent, back = "pelvis", np.array([0, 0.12 * sign, -0.1])
        for (name, axis, drop), slide in zip(leg, slides, strict=True):
            axis = np.array(axis) - sign * np.tan(cant) * np.eye(3)[2] * (name == "hip_pitch")
            own, slid = f"{side}_{name}", slide * axis * (sign if axis[1] else 1)
            lower, upper = limits.get(name, (-1.5, 1.5))
            lower, upper = (-upper, -lower) if name == "hip_roll" and sign < 0 else (lower, upper)
            text = joint(parent, own, f'xyz="{words(back + slid - [0, 0, drop])}"', words(axis))
            sole = f"<collision>{box}</geometry></collision>" * (name == leg[-1][0])
            parts += [
                part(own, 2, sole),
                text.replace('"-2" upper="2"', f'"{lower}" upper="{upper}"'),
            ]
            parent, back = own, -slid
    return f'<robot name="a">{"".join(parts)}</robot>', size


def test_generated_bipeds_are_guessed_and_planned(tmp_path):
    @settings(max_examples=8, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, 10**6))
    def check(seed):
        text, size = generated(np.random.default_rng(seed))
        body = described(tmp_path, text)
        assert_allclose(body.sole_vertices[0, 0], size * np.array([0.19, 0.07, 0]), atol=1e-4)
        assert_allclose(body.mount("left_sole")[1][:3, 3], [0, 0, -0.08 * size], atol=1e-5)
        assert_allclose(body.standing_rotation, np.eye(3), atol=1e-3)
        gait = Gait.of(body)
        moves = walk(
            body, footsteps([(gait.step_length, 10)], gait.step_length, stance_width(body)), gait
        )
        found = quietly(plan, body, moves)
        soles = body.kinematics(["left_sole", "right_sole"], found.joints).position
        placed = found.base_position[:, None] + soles @ found.base_rotation.swapaxes(1, 2)
        assert_allclose(placed, moves.sole_position, atol=1e-5)

    check()
