import icub_models
import numpy as np
import pinocchio as pin
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.lie import se3

SOLES = ["left_sole", "right_sole"]


def edited_icub(tmp_path, *replacements):
    text = (ROOT / "robots" / "icub.toml").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "robot.toml").write_text(text)
    return tmp_path / "robot.toml"


@pytest.mark.parametrize("base", ["root_link", "chest", "l_lower_leg", "l_ankle_1"])
def test_reduced_body_matches_pinocchio_on_the_raw_urdf(tmp_path, base):
    body = simlab.load_body(edited_icub(tmp_path, ('base = "root_link"', f'base = "{base}"')))
    raw = pin.buildModelFromUrdf(
        str(icub_models.get_model_file("iCubGazeboV2_5")), pin.JointModelFreeFlyer()
    )
    data, q = raw.createData(), pin.neutral(raw)
    joints = np.random.default_rng(0).uniform(body.lower, body.upper)
    locked = {"l_shoulder_roll": 0.3, "r_shoulder_roll": 0.3, "l_elbow": 0.5, "r_elbow": 0.5}
    for name, value in (locked | dict(zip(body.joint_names, joints, strict=True))).items():
        q[raw.joints[raw.getJointId(name)].idx_q] = value
    pin.framesForwardKinematics(raw, data, q)
    world_from_base = data.oMf[raw.getFrameId(base, pin.FrameType.BODY)]

    soles = body.kinematics(SOLES, joints[None])[0]
    for foot, name in enumerate(["l_sole", "r_sole"]):
        expected = world_from_base.inverse() * data.oMf[raw.getFrameId(name)]
        assert_allclose(
            se3.element(soles.rotation[foot], soles.position[foot]), expected, atol=1e-9
        )

    pin.ccrba(raw, data, q, np.zeros(raw.nv))
    reduced = body.pinocchio()
    ours, state = reduced.createData(), np.concatenate([pin.SE3ToXYZQUAT(world_from_base), joints])
    pin.ccrba(reduced, ours, state, np.zeros(reduced.nv))
    assert body.mass == pytest.approx(data.Ig.mass)
    assert_allclose(ours.Ig.inertia, data.Ig.inertia, atol=1e-9)
    assert_allclose(
        world_from_base.act(body.centre_of_mass(joints[None])[0]), data.com[0], atol=1e-9
    )


@pytest.mark.parametrize("reference", ["imu", "right_sole"])
def test_jacobians_and_velocities_match_finite_differences(icub, reference):
    q, speeds = np.random.default_rng(1).normal(scale=0.4, size=(2, 1, 12))
    jacobian = np.empty((1, 2, 6, 12))
    now = icub.kinematics(SOLES, q, speeds, reference, jacobian)[0]
    before, after = (
        icub.kinematics(SOLES, q + h * speeds, reference=reference)[0] for h in (-1e-6, 1e-6)
    )
    for foot in (0, 1):
        poses = [se3.element(m.rotation[foot], m.position[foot]) for m in (before, after)]
        twist = se3.log(se3.inverse(poses[0]) @ poses[1]) / 2e-6
        assert_allclose(jacobian[0, foot] @ speeds[0], twist, atol=1e-8)
        assert_allclose(now.velocity[foot], now.rotation[foot] @ twist[:3], atol=1e-8)
        assert_allclose(now.angular_velocity[foot], now.rotation[foot] @ twist[3:], atol=1e-8)


def test_a_body_is_unchanged_by_a_round_trip_through_its_stored_text(icub):
    again = body_from_text(description_to_toml(icub), icub.urdf, "test")
    assert again.description == icub.description and "mesh" not in icub.urdf
    for ours, theirs in zip(again.tree, icub.tree, strict=True):
        assert_allclose(ours, theirs, atol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"l_sole"',
            '"l_sol"',
            r"feet.left.frame: unknown frame 'l_sol'. Did you mean 'l_sole'.*r_sole",
        ),
        ("l_knee", "l_kne", "unknown joint 'l_kne'"),
        ("l_knee = -0.8", "l_knee = -45", "posture.l_knee: -45.0 is outside its limits"),
        ('"r_sole"', '"l_sole"', "leg is missing"),
        ("[imu]", "[IMU]", "unknown key 'IMU'. Did you mean 'imu'"),
        ("x = [-0.05, 0.11]", "x = [0.11, -0.05]", r"feet.left: x and y must"),
        ("format_version = 1", "format_version = 7", "format_version 7 is newer"),
        ("model.urdf", "gone.urdf", "cannot find"),
        ("[posture]", "[posture", "not valid TOML.*line"),
    ],
)
def test_an_error_in_a_body_description_names_the_file_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(simlab.InputError, match="robot.toml.*" + message):
        simlab.load_body(edited_icub(tmp_path, (old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_body_description_may_be_saved_in_any_encoding(tmp_path, icub, encoding):
    path = edited_icub(tmp_path, ("iCub 2.5", "iCub à 2.5°"))
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert simlab.load_body(path).mass == icub.mass
