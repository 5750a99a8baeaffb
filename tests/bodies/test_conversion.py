"""Compare the conversion from MJCF to URDF with MuJoCo's own kinematics."""

import mujoco
import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.conversion import convert_to_urdf
from simlab.bodies.geometry import shape_vertices
from simlab.bodies.urdf_reader import parse_urdf

ARM = """<!-- a <robot> in MJCF --><mujoco><compiler meshdir="parts"/>
<default><joint range="-90 120"/><geom size="0.03"/></default>
<asset><mesh file="wedge.obj" scale="2 1 1"/></asset>
<worldbody><body name="crate"><geom mass="1"/></body>
<body name="root" pos="0 0 1" euler="0 0 40"><freejoint/><geom mass="3"/>
  <body name="upper" pos="0.1 0 0" euler="10 20 30"><geom type="capsule" fromto="0 0 0 0.1 0.2 0"/>
    <joint name="a" axis="0 1 1" pos="0 0.1 0" ref="25"/><joint name="b" axis="1 0 0"/>
    <body name="lower" pos="0 0 -0.3"><geom type="mesh" mesh="wedge" pos="0 0.1 0" euler="0 30 0"/>
      <joint name="c" type="slide" pos="0.1 0 0" range="-1 1"/>
      <site name="chip" pos="0.02 0 0" euler="0 90 0"/>
</body></body></body></worldbody><sensor><gyro site="chip"/></sensor></mujoco>"""


def test_a_converted_mjcf_matches_mujocos_kinematics_and_inertias(tmp_path):
    (tmp_path / "parts").mkdir()
    faces = "f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    (tmp_path / "parts/wedge.obj").write_text(f"v 0 0 0\nv 0.1 0 0\nv 0 0.3 0\nv 0 0 0.2\n{faces}")
    (path := tmp_path / "a.xml").write_text(ARM)
    urdf, model = (
        parse_urdf(convert_to_urdf(path).text, ""),
        mujoco.MjModel.from_xml_path(str(path)),
    )
    data, joints = mujoco.MjData(model), {"a": 0.7, "b": -0.4, "c": 0.2}
    data.qpos[:] = [0, 0, 0, 1, 0, 0, 0, *joints.values()]
    mujoco.mj_forward(model, data)
    poses = urdf.poses(joints)
    for name in ("root", "upper", "lower"):
        body, link, R = data.body(name), urdf.links[name], poses[name][:3, :3]
        assert_allclose(poses[name][:3], np.c_[body.xmat.reshape(3, 3), body.xpos], atol=1e-9)
        assert_allclose(poses[name][:3] @ [*link.centre, 1], body.xipos, atol=1e-9)
        axes = body.ximat.reshape(3, 3)
        inertia = axes @ np.diag(model.body(name).inertia) @ axes.T
        assert_allclose(R @ link.inertia @ R.T, inertia, atol=1e-9)
    ((link, _),), site = urdf.sensors.values(), data.site("chip")
    assert_allclose(poses[link][:3], np.c_[site.xmat.reshape(3, 3), site.xpos], atol=1e-9)
    assert (urdf.joints["a"].lower, urdf.joints["a"].upper) == pytest.approx(np.radians([-90, 120]))
    ours = shape_vertices(urdf.links["lower"].collisions[0], tmp_path) @ poses["lower"][:3, :3].T
    theirs = model.mesh_vert @ data.geom_xmat[-1].reshape(3, 3).T + data.geom_xpos[-1]
    assert_allclose((ours + poses["lower"][:3, 3]).max(axis=0), theirs.max(axis=0), atol=1e-6)
    (tmp_path / "parts/wedge.obj").unlink()
    with pytest.raises(simlab.InputError, match=r"a\.xml.*mass of body 'lower'.*wedge\.obj"):
        convert_to_urdf(path)


@pytest.mark.usefixtures("drawing")
@pytest.mark.parametrize("truth", ["ideal", *sweep("physics")])
def test_the_g1s_mjcf_gives_the_body_of_its_urdf_and_walks(cli, data, tmp_path, truth):
    folder = data / "robots" / "g1"
    cli.json("robot", folder / "g1_12dof.xml", "--out", tmp_path / "g1.toml")
    ours, theirs = (
        simlab.load_body(tmp_path / "g1.toml"),
        simlab.robot(folder / "g1_12dof.urdf").body,
    )
    assert ours.mass == pytest.approx(theirs.mass, rel=1e-4)
    assert_allclose(ours.sole_vertices, theirs.sole_vertices, atol=1e-4)
    assert_allclose(ours.mount("left_sole")[1], theirs.mount("left_sole")[1], atol=1e-4)
    result = simlab.run(
        "walking", body=ours, truth=truth, runs=13, jobs=1, parameters={"distance": 0.3}
    )
    assert result[0].verdict == "consistent"
