"""Test that simlab reads the same robot from an MJCF file as MuJoCo does."""

import re

import numpy as np
import pytest
from bipeds import LEG, check_soles
from numpy.testing import assert_allclose

import simlab

SHOE = '<geom name="SIDE_shoe" type="box" pos="0.04 0 -0.05" size="0.12 0.06 0.01" mass="1"/>'
INERTIAL = '<inertial pos="0 0 0" mass="1" diaginertia=".01 .01 .01"/>'
MESHED = INERTIAL + '<geom type="mesh" mesh="shoe"/>'
ENDS = [(-0.08, -0.06), (-0.08, 0.02), (0.16, -0.06), (0.16, -0.05)]
WEDGE = [(x, y, z) for x, z in ENDS for y in (-0.06, 0.06)]


def mjcf(foot=SHOE, pelvis="", world="", more="", **attributes):
    """Return `bipeds.biped` as MJCF text, adding `attributes` to the joints of those names."""
    legs = ""
    for side, y in (("left", 0.1), ("right", -0.1)):
        for name, (axis, drop) in LEG.items():
            legs += f'<body name="{side}_{name}" pos="0 {y * (name == "hip_pitch")} {-drop}">'
            legs += f'<joint name="{side}_{name}" axis="{axis}" {attributes.get(name, "")}/>'
            legs += foot.replace("SIDE", side) if name == "foot" else INERTIAL
        legs += "</body>" * len(LEG)
    trunk = f'<body name="pelvis"><freejoint/><geom size="0.1" mass="20"/>{pelvis}{legs}</body>'
    limits = '<default><joint range="-120 120"/></default>'
    return f"<mujoco>{limits}<worldbody>{world}{trunk}</worldbody>{more}</mujoco>"


@pytest.fixture
def body(tmp_path, monkeypatch):
    monkeypatch.setattr("simlab.experiments.capabilities.describe_capabilities", lambda _: "")
    monkeypatch.setattr("simlab.report.canvas.render_figure", lambda _: b"")
    monkeypatch.setattr("simlab.report.portrait.plot_body", lambda _: None)

    def describe(text, name="b.xml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        simlab.robot(tmp_path / name, tmp_path / "out" / "b.toml")
        return simlab.load_body(tmp_path / "out" / "b.toml")

    return describe


@pytest.mark.parametrize("joint", ["knee", "ankle", "hip_roll"])
def test_the_ref_attribute_shifts_a_joints_zero_and_keeps_the_posture(body, joint):
    plain, shifted = body(mjcf()), body(mjcf(**{joint: 'ref="60"'}))
    check_soles(shifted)
    refs = np.radians([60 * name.endswith(joint) for name in plain.joint_names])
    assert_allclose(shifted.posture, plain.posture + refs, atol=1e-6)
    assert shifted.leg_length == pytest.approx(0.76)


def test_an_arm_is_locked_in_its_modelled_pose_regardless_of_ref(body):
    arm = '<body pos="0 0 0.3"><joint axis="0 1 0" {}/><geom size="0.1" pos="0.5 0 0"/></body>'
    plain, shifted = (body(mjcf(pelvis=arm.format(each))) for each in ("", 'ref="90"'))
    assert_allclose(shifted.model.links["pelvis"].centre, plain.model.links["pelvis"].centre)


def test_equalities_couple_or_lock_joints_only_while_they_are_active(body):
    def with_equalities(*each):
        tags = "".join(f'<joint joint1="{one}_hip_yaw" {rest}/>' for one, rest in each)
        return body(mjcf(more=f"<equality>{tags}</equality>"))

    follows = 'joint2="right_hip_yaw"'
    assert with_equalities(("left", follows)).coupling[0].shape == (12, 11)
    assert with_equalities(("left", f'{follows} active="false"')).coupling[0].shape == (12, 12)
    for pin in (f'{follows} polycoef="0 0 0 0 0"', ""):
        assert [len(each) for each in with_equalities(("left", pin)).leg_joint_indices] == [5, 6]
    both = with_equalities(
        ("left", f'{follows} polycoef="0 -1 0 0 0"'), ("right", 'polycoef="0.1"')
    )
    turns = both.kinematics(["left_knee", "right_knee"], np.zeros((1, 10))).rotation[0, :, 1, 0]
    assert_allclose(turns, np.sin([-0.1, 0.1]))


def test_the_imu_is_the_site_that_the_sensors_name(body):
    sites = '<site name="imu"/><site name="chip" pos="0.05 0 0.1" euler="0 90 0"/>'
    sensors = '<sensor><framequat objtype="site" objname="imu"/><gyro site="chip"/></sensor>'
    pose = body(mjcf(pelvis=sites, more=sensors)).mount("imu")[1]
    assert_allclose(pose[:3], [[0, 0, 1, 0.05], [0, 1, 0, 0], [-1, 0, 0, 0.1]], atol=1e-9)
    assert body(mjcf(pelvis=sites)).description.imu.frame == "imu"


@pytest.mark.parametrize("size", ['type="box" size="0.12 0.06 0.02"', ""])
def test_a_sole_is_where_the_foot_touches_and_not_at_its_site(body, size):
    check_soles(body(mjcf(f'{SHOE}<site name="SIDE_sole" pos="0 0 -0.05" {size}/>')))


def test_an_inline_mesh_is_measured_on_its_vertices(body):
    numbers = " ".join(map(str, np.ravel(WEDGE)))
    check_soles(body(mjcf(MESHED, more=f'<asset><mesh name="shoe" vertex="{numbers}"/></asset>')))


@pytest.mark.parametrize(
    ("compiler", "file"),
    [
        ('meshdir="parts/assets" strippath="true"', "package://bot/meshes/shoe.obj"),
        ('assetdir="parts"', "assets/shoe.obj"),
        ("", "assets/shoe.obj"),  # The path is relative to the included file.
    ],
)
@pytest.mark.parametrize("name", ["b.xml", "b.mjcf"])
def test_a_mesh_is_found_where_mujoco_finds_it(body, tmp_path, compiler, file, name):
    (tmp_path / "parts/assets").mkdir(parents=True)
    vertices = "".join("v {} {} {}\n".format(*each) for each in WEDGE)
    (tmp_path / "parts/assets/shoe.obj").write_text(vertices)
    assets = f'<asset><mesh file="{file}"/><mesh name="lost" file="lost/other.obj"/></asset>'
    (tmp_path / "parts/meshes.xml").write_text(f"<mujoco>{assets}</mujoco>")
    more = f'<compiler {compiler}/><include file="parts/meshes.xml"/>'
    found = body(mjcf(MESHED + '<geom type="mesh" mesh="lost"/>', more=more), name)
    check_soles(found)
    assert found.model.links["left_foot"].visuals[0].mesh == f"{tmp_path}/parts/assets/shoe.obj"


def test_the_robot_is_found_despite_a_missing_scene_and_heavier_objects(body):
    things = (
        '<body name="table"><geom size="0.5"/></body><body><freejoint/><geom size="0.4"/></body>'
    )
    scene = """<contact><pair geom1="left_shoe" geom2="floor"/><pair geom1="right_shoe" geom2="floor"/>
        <exclude body1="pelvis" body2="crate"/></contact><keyframe><key qpos="1 2"/></keyframe>
        <sensor><contact geom1="left_shoe" geom2="floor"/></sensor>"""
    shoe = SHOE.replace("/>", ' contype="0" conaffinity="0" material="tiles"/>')
    look = '<geom size="0.2" contype="0" conaffinity="0" mass="0"/>'
    check_soles(body(mjcf(shoe + look, world=things, more=scene), "B.XML", "utf-16"))


def test_round_feet_touch_at_a_point_or_along_a_line(body):
    ball = body(mjcf('<geom size="0.03" pos="0.01 0 -0.03"/>'))
    assert_allclose(ball.sole_vertices, np.full((2, 4, 3), [0.01, 0, 0]))
    assert ball.mount("left_sole")[1][2, 3] == pytest.approx(-0.06)
    for kind in ("capsule", "cylinder"):
        rod = body(mjcf(f'<geom type="{kind}" size="0.02" fromto="-0.05 0 -0.04 0.1 0 -0.04"/>'))
        assert_allclose(rod.sole_vertices[0, [0, 3]], [[0.1, 0, 0], [-0.05, 0, 0]], atol=1e-9)


@pytest.mark.parametrize(
    "inside",
    [
        '<replicate count="100">' * 3 + '<geom size="1"/>' + "</replicate>" * 3,
        '<replicate count="200"><include file="many.xml"/></replicate>',
        '<replicate count="200"><attach model="many" body="lot" prefix="a"/></replicate>',
        '<flexcomp name="a" type="grid" count="100 100 100"/>',
    ],
)
def test_excessive_mjcf_replication_is_refused_before_it_is_expanded(body, tmp_path, inside):
    lot = '<body name="lot"><replicate count="200"><geom size="1"/></replicate></body>'
    (tmp_path / "many.xml").write_text(f"<mujoco><worldbody>{lot}</worldbody></mujoco>")
    assets = '<asset><model name="many" file="many.xml"/></asset>'
    with pytest.raises(simlab.InputError, match=re.escape("b.xml") + ".*over 20,000 bodies"):
        body(f"<mujoco>{assets}<worldbody>{inside}</worldbody></mujoco>")
