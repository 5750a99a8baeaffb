"""Test `simlab robot` on unedited and on broken URDF files."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.appearance import visual_shapes
from simlab.bodies.reduction import reduce_urdf
from simlab.bodies.ros_packages import resolve_model_path
from simlab.bodies.urdf_writer import write_urdf

EXAMPLES = "package://example-robot-data/robots/"
G1 = resolve_model_path(EXAMPLES + "g1_description/urdf/g1_29dof_rev_1_0.urdf", Path())
TALOS = resolve_model_path(EXAMPLES + "talos_data/robots/talos_reduced.urdf", Path())
WALK = ("walking", "--set", "distance=0.3", "--runs", "8")


def edited(tmp_path, change, encoding="utf-8"):
    (tmp_path / "robot.urdf").write_bytes(change(G1.read_text()).encode(encoding))
    return tmp_path / "robot.urdf"


def without(pattern):
    def change(text):
        robot = ElementTree.fromstring(text)
        for element in [each for each in robot if re.search(pattern, each.get("name", ""))]:
            robot.remove(element)
        return ElementTree.tostring(robot, encoding="unicode")

    return change


def anonymous(text):
    names = sorted(set(re.findall(r'<(?:link|joint)\s+name="([^"]+)"', text)))
    for number, name in enumerate(names):
        text = text.replace(f'"{name}"', f'"part{number}"')
    return text


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["g1", "icub", "talos"])
@pytest.mark.usefixtures("drawing")
def test_an_unedited_urdf_gives_a_robot_that_walks(cli, data, tmp_path, name):
    urdf = {"icub": data / "icub" / "model.urdf", "g1": G1, "talos": TALOS}[name]
    cli.json("robot", urdf, "--out", tmp_path / "robot.toml")
    assert "# Forward: " in (tmp_path / "robot.toml").read_text()
    result = cli.json("run", *WALK, "--body", tmp_path / "robot.toml")["results"][0]
    assert result["consistency"]["verdict"] == "consistent"
    found, builtin = simlab.load_body(tmp_path / "robot.toml"), simlab.load_body(name)
    assert_allclose(found.standing_rotation, builtin.standing_rotation, atol=1e-6)
    assert_allclose(found.sole_vertices, builtin.sole_vertices, atol=0.025)
    assert_allclose(found.mount("imu")[1], builtin.mount("imu")[1], atol=1e-5)


VARIANTS = {
    "no names": anonymous,
    "missing meshes": lambda text: text.replace("package://example-robot-data", "package://gone"),
    "continuous joints": lambda text: text.replace('type="revolute"', 'type="continuous"'),
    "massless links": lambda text: text.replace('<mass value="0.074"/>', '<mass value="0"/>'),
    "a world link": lambda text: text.replace(
        "</robot>",
        '<link name="world"/><joint name="free" type="floating"><parent link="world"/>'
        '<child link="pelvis"/><origin xyz="0 0 1" rpy="0 0 1.5707963267949"/></joint></robot>',
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_unusual_variants_of_a_urdf_give_the_same_legs(tmp_path, variant):
    assert VARIANTS[variant](G1.read_text()) != G1.read_text()
    body, builtin = simlab.robot(edited(tmp_path, VARIANTS[variant])).body, simlab.load_body("g1")
    soles = [
        each.kinematics(["left_sole", "right_sole"], each.posture[None]) for each in (body, builtin)
    ]
    assert_allclose(soles[0].position, soles[1].position, atol=1e-6)
    assert_allclose(soles[0].rotation, soles[1].rotation, atol=1e-6)
    assert all(visual_shapes(body).values())
    assert simlab.record("standing", body=body, parameters={"duration": 0.5}).truth.contact.all()


@pytest.mark.parametrize("truth", ["ideal", *sweep("physics")])
def test_a_urdf_rooted_in_a_foot_gets_the_pelvis_as_its_base(tmp_path, icub, truth):
    rerooted = reduce_urdf(
        icub.model, "l_sole", icub.joint_names, {}, {"r_sole": ("r_sole", np.eye(4))}
    )
    (tmp_path / "a.urdf").write_text(write_urdf(rerooted, "rerooted"))
    body = simlab.robot(tmp_path / "a.urdf").body
    assert [len(body.leg(foot)) for foot in (0, 1)] == [6, 6]
    feet = simlab.record("walking", body=body, truth=truth, parameters={"distance": 0.1}).truth.feet
    assert_allclose(feet.position[-1] - feet.position[0], [[0.1, 0, 0]] * 2, atol=0.002)


def test_robot_options_override_the_inferred_base_and_sole_length(tmp_path):
    body = simlab.robot(G1, base="torso_link", imu="imu_in_torso", sole_length=0.2).body
    assert body.model.root == "torso_link" and len(body.joints) == 15
    assert np.ptp(body.sole_vertices[0, :, 0]) == pytest.approx(0.2)
    assert_allclose(simlab.robot(edited(tmp_path, str, "utf-16")).body.mass, body.mass)


@pytest.mark.sweep
@pytest.mark.usefixtures("drawing")
def test_legs_of_five_joints_stand_and_can_be_replayed(cli, tmp_path):
    def weld(text):
        return re.sub(r'(ankle_roll_joint" type=)"revolute"', r'\1"fixed"', text)

    cli.json("robot", edited(tmp_path, weld), "--out", tmp_path / "a.toml")
    still = simlab.record("standing", body=tmp_path / "a.toml", parameters={"duration": 1}).truth
    assert still.contact.all() and np.ptp(still.base.position, axis=0).max() < 1e-3
    body, whole = (
        simlab.load_body(tmp_path / "a.toml"),
        simlab.record("standing", body="g1", truth="ideal"),
    )
    kept = [whole.body.joint(name) for name in body.joint_names]
    encoders = whole.measurements.encoders
    encoders = type(encoders)(encoders.time, encoders.position[:, kept], encoders.velocity[:, kept])
    streams = type(whole.measurements)(whole.measurements.imu, encoders, whole.measurements.feet)
    log = simlab.Recording(body, streams, type(whole.truth)(whole.truth.time, whole.truth.base))
    assert simlab.replay(log)[0].ate["position_m"] < 0.005


ENTITIES = '<!DOCTYPE robot [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>\n<robot name="&b;"'


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:5000], "broken XML: .*line"),
        (
            lambda text: text.replace('<robot name="g1_29dof_rev_1_0"', ENTITIES),
            "entities are refused",
        ),
        (without("^right_(hip|knee|ankle)"), "the right leg is missing"),
        (without("^left_knee_joint"), "no joint connects the links"),
        (
            lambda text: re.sub(r'<mass value="[^"]*"', '<mass value="0"', text),
            "total mass is zero",
        ),
        (
            lambda text: text.replace('<child link="left_knee_link"', '<child link="knee"'),
            "unknown child link",
        ),
        (
            lambda text: text.replace('xyz="0 1 0"', 'xyz="0,1,0"', 1),
            "left_hip_pitch_joint.*3 numbers",
        ),
    ],
)
def test_a_broken_urdf_is_refused_and_nothing_is_written(cli, tmp_path, change, words):
    message = cli.refuses("robot", edited(tmp_path, change), "--out", tmp_path / "a.toml")
    assert re.search("robot.urdf.*" + words, message), message
    assert not (tmp_path / "a.toml").exists()


@pytest.mark.parametrize("option", ["--imu", "--base"])
def test_an_unknown_frame_is_refused_with_a_suggestion(cli, tmp_path, option):
    message = cli.refuses("robot", G1, "--out", tmp_path / "a.toml", option, "pelvs")
    assert "unknown frame 'pelvs'. Did you mean 'pelvis'" in message
