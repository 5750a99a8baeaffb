"""Test how `simlab robot` reads each URDF feature, using variants of a small biped."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
from bipeds import BOX, biped, check_soles, joint, link
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.urdf_reader import parse_urdf
from simlab.lie import angles
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import MAX_DRIVEN_JOINTS, open_world
from simlab.simulation.scenario import load_scenario

pytestmark = pytest.mark.filterwarnings("error::simlab.SimlabWarning")


@pytest.fixture
def robot(tmp_path):
    def describe(text, **options):
        (tmp_path / "a.urdf").write_text(text)
        return simlab.robot(tmp_path / "a.urdf", **options).body

    return describe


def gazebo(on, name, pose):
    return f'<gazebo reference="{on}"><sensor name="{name}" type="imu">{pose}</sensor></gazebo>'


QUARTER = "0 0 0.70710678 0.70710678"
MOUNTS = {
    "a quaternion": link("imu") + joint("pelvis", "imu", f'xyz="0.1 0 0" quat_xyzw="{QUARTER}"'),
    "degrees": gazebo("pelvis", "a", '<pose degrees="true">0.1 0 0 0 0 90</pose>'),
    "a sensor's quaternion": gazebo(
        "pelvis", "a", f'<pose rotation_format="quat_xyzw">0.1 0 0 {QUARTER}</pose>'
    ),
    "another name": link("gyrometer")
    + joint("pelvis", "gyrometer", 'xyz="0.1 0 0" rpy="0 0 1.570796"'),
    "a sensor named as its link": link("imu")
    + joint("pelvis", "imu", 'xyz="0.1 0 0"')
    + gazebo("imu", "imu", "<pose>0 0 0 0 0 1.570796</pose>"),
    "sensors of one name": gazebo("pelvis", "a", "<pose>0.1 0 0 0 0 1.570796</pose>")
    + gazebo("left_foot", "a", ""),
}


@pytest.mark.parametrize("way", MOUNTS)
def test_the_imu_pose_is_read_from_every_urdf_notation(robot, way):
    index, pose = robot(biped(MOUNTS[way])).mount("imu")
    assert index == 0
    assert_allclose(pose[:3], np.column_stack([angles.about_z(np.pi / 2), [0.1, 0, 0]]), atol=1e-6)


def test_a_duplicate_sensor_name_does_not_replace_an_existing_frame():
    urdf = parse_urdf(
        biped(MOUNTS["sensors of one name"] + MOUNTS["a sensor named as its link"]), ""
    )
    assert urdf.frame("a", "")[0] == "left_foot" and urdf.frame("pelvis/a", "")[0] == "pelvis"
    assert_allclose(urdf.frame("imu", "")[1], np.eye(4))


@pytest.mark.parametrize("rpy", ["0 -0.26 0", "0.05 0 0", "0 0.6 0"])
@pytest.mark.parametrize("own_frame", [False, True])
def test_a_sole_that_is_tilted_at_the_zero_pose_is_level_when_standing(robot, rpy, own_frame):
    frames = (
        f'<link name="{side}_sole"/>' + joint(f"{side}_foot", f"{side}_sole", 'xyz="0 0 -0.06"')
        for side in ("left", "right")
    )
    text = biped("".join(frames) * own_frame)
    check_soles(robot(re.sub(r'(<child link="\w+_ankle"/><origin )', rf'\1rpy="{rpy}" ', text)))


def test_canted_hips_leave_the_pelvis_level_and_straight(robot):
    text = biped()
    for y, z in ((0.1, -0.5), (-0.1, 0.5)):
        text = text.replace(
            f'{y} -0.1"/><axis xyz="0 1 0"', f'{y} -0.1"/><axis xyz="0 0.866 {z}"', 1
        )
    assert text.count("0.866") == 2
    check_soles(body := robot(text))
    assert body.posture[body.joint("to_left_knee")] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("on", ["foot", "knee"])
def test_an_ankle_rod_is_not_mistaken_for_a_foot(robot, on):
    rods = (
        link(f"{side}_ankle_rod")
        + joint(f"{side}_{on}", f"{side}_ankle_rod", 'xyz="0 0 -0.4"', "0 1 0")
        for side in ("left", "right")
    )
    with pytest.warns(match="below the feet are welded") if on == "foot" else nullcontext():
        check_soles(robot(biped("".join(rods))))


@pytest.mark.parametrize(("root", "base"), [("base_link", "base_link"), ("world", "pelvis")])
def test_the_base_is_the_root_that_the_pelvis_is_welded_to(robot, root, base):
    assert robot(biped(link(root) + joint(root, "pelvis", 'xyz="0 0 -0.1"'))).model.root == base


def test_a_collada_mesh_is_scaled_by_its_declared_unit(robot, tmp_path):
    corners = [(x, y, z) for x in (-80, 160) for y in (-60, 60) for z in (-60, -40)]
    mesh = f"""<?xml version="1.0"?><COLLADA version="1.4.1"
    xmlns="http://www.collada.org/2005/11/COLLADASchema"><asset><unit meter="0.001"/>
    <up_axis>Z_UP</up_axis></asset><library_geometries><geometry id="box"><mesh><source id="at">
    <float_array id="xyz" count="24">{" ".join(map(str, np.ravel(corners)))}</float_array>
    <technique_common><accessor source="#xyz" count="8" stride="3">
    {"".join(f'<param name="{axis}" type="float"/>' for axis in "XYZ")}</accessor></technique_common>
    </source><vertices id="all"><input semantic="POSITION" source="#at"/></vertices>
    <triangles count="4"><input semantic="VERTEX" source="#all" offset="0"/>
    <p>0 2 4 2 6 4 1 5 3 3 5 7</p></triangles></mesh></geometry></library_geometries>
    <library_visual_scenes><visual_scene id="view"><node><instance_geometry url="#box"/></node>
    </visual_scene></library_visual_scenes>
    <scene><instance_visual_scene url="#view"/></scene></COLLADA>"""
    text = biped().replace(BOX, '<geometry><mesh filename="foot.dae"/></geometry>')
    (tmp_path / "foot.dae").write_text(mesh)
    check_soles(robot(text))
    (tmp_path / "foot.dae").write_text(mesh.replace("0.001", "1"))
    with pytest.raises(simlab.InputError, match="a sole of 240 m"):
        robot(text)
    assert np.ptp(
        robot(text, sole_length=0.2, sole_width=0.1).sole_vertices[0, :, 0]
    ) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (biped("<xacro:left_over/>"), "xacro tags .* ignored: left_over"),
        (biped() + "\n\0", "ends in NUL"),
        (biped('<gazebo><joint name="closure"/></gazebo>'), "close a loop .* closure"),
        (biped(gazebo("gone", "a", "")), "'a' is on 'gone'"),
    ],
    ids=range(4),
)
def test_ignored_urdf_content_raises_a_warning(robot, text, words):
    with pytest.warns(simlab.SimlabWarning, match=words):
        check_soles(robot(text))


def test_a_xacro_template_is_refused(robot):
    with pytest.raises(simlab.InputError, match="xacro template"):
        robot(biped(f'<xacro:macro name="arm">{link("arm")}</xacro:macro>'))


def standing(body):
    scenario = load_scenario("standing")
    return open_world(body, scenario.scene(body, scenario.parameters({"duration": 1})[0], 0))


def test_an_impossible_inertia_is_repaired_before_pybullet_zeroes_it(robot):
    with pytest.warns(simlab.SimlabWarning, match="'pelvis': no body has .* 0.02, 0.02, 0.05"):
        body = robot(biped().replace('izz="0.02"', 'izz="0.05"', 1))
    with standing(body) as world:
        moments = pybullet.getDynamicsInfo(world.robot, -1, physicsClientId=world.client)[2]
    assert_allclose(sorted(moments), [0.025, 0.025, 0.05], rtol=1e-5)


def test_an_absurd_moment_of_inertia_is_lowered(robot):
    with pytest.warns(simlab.SimlabWarning, match="It is lowered"):
        body = robot(biped().replace('izz="0.02"', 'izz="200"', 1))
    assert_allclose(np.diag(body.model.links["pelvis"].inertia), [0.02, 0.02, 0.04], rtol=1e-3)


@pytest.mark.sweep
def test_pybullet_drives_the_maximum_number_of_joints_and_more_are_refused(robot, tmp_path):
    names = [f"finger{k}" for k in range(MAX_DRIVEN_JOINTS - 11)]
    robot(
        biped("".join(link(n, 0.01) + joint("pelvis", n, axis="0 0 1") for n in names)),
        out=tmp_path / "a.toml",
    )
    text = (tmp_path / "a.toml").read_text()

    def with_joints(kept):
        (tmp_path / "a.toml").write_text(f"joints = {[f'to_{name}' for name in kept]}\n{text}")
        return simlab.load_body(tmp_path / "a.toml")

    with pytest.raises(simlab.InputError, match="122 moving joints"), standing(with_joints(names)):
        pass
    with standing(with_joints(names[1:])) as world:
        drive = {"targetPositions": [0.1] * MAX_DRIVEN_JOINTS, "physicsClientId": world.client}
        pybullet.setJointMotorControlArray(
            world.robot, world.joints, pybullet.POSITION_CONTROL, **drive
        )
        for _ in range(60):
            pybullet.stepSimulation(world.client)
        last = pybullet.getJointState(world.robot, MAX_DRIVEN_JOINTS - 1, world.client)[0]
    assert last == pytest.approx(0.1, abs=0.01)


@pytest.mark.usefixtures("gaits")
def test_the_robot_command_draws_the_robot_and_reports_its_capabilities(cli, tmp_path):
    for text, words in (
        (biped(), "has planned standing and two steps of walking."),
        (
            re.sub(r'(knee" type=)"revolute"', r'\1"fixed"', biped()),
            "make it stand, but finds no plan for walking",
        ),
    ):
        (tmp_path / "a.urdf").write_text(text)
        assert (
            words
            in cli("robot", tmp_path / "a.urdf", "--out", tmp_path / "a.toml")[1].splitlines()[-1]
        )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
