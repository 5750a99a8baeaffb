from functools import cache

import numpy as np
import pinocchio as pin
import pytest
import truth_checks as checks
from conftest import sweep
from motions import SHORT_HUMAN
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.geometry import shape_vertices
from simlab.bodies.urdf_reader import read_urdf
from simlab.simulation.bullet.module import pybullet

SCENARIOS = ["human-squat", "human-swing", "human-march", "human-walk"]


@pytest.mark.parametrize(
    ("height", "mass", "dofs", "lengths"),
    [(1.5, 45, 46, {}), (1.95, 110, 48, {}), (1.7, 60, 66, {"UpperLeg": 0.46})],
)
def test_the_human_model_has_the_requested_dimensions_and_mass(
    tmp_path, height, mass, dofs, lengths
):
    path = tmp_path / "human.urdf"
    simlab.human(height, mass, path, dofs=dofs, lengths=lengths)
    model, urdf = pin.buildModelFromUrdf(str(path), pin.JointModelFreeFlyer()), read_urdf(path)
    assert model.nv == 6 + dofs and pin.computeTotalMass(model) == pytest.approx(mass, rel=1e-3)
    poses, segments = urdf.poses({}), [link for link in urdf.links.values() if link.mass]
    heights = [
        (
            shape_vertices(link.visuals[0], tmp_path) @ poses[link.name][2, :3]
            + poses[link.name][2, 3]
        )
        for link in segments
    ]
    assert np.ptp(heights) == pytest.approx(height, rel=0.01) and len(segments) == 23
    assert poses["LeftSole"][2, 3] == pytest.approx(np.min(heights))
    assert sum(name.endswith("_imu") for name in urdf.links) == 17
    for link in segments:
        moments = np.linalg.eigvalsh(link.inertia)
        assert moments[0] > 0 and moments[2] <= moments[0] + moments[1]
    for name, length in lengths.items():
        assert (poses[f"Left{name}"] - poses["LeftLowerLeg"])[2, 3] == pytest.approx(length)
    client = pybullet.connect(pybullet.DIRECT)
    robot = pybullet.loadURDF(
        str(path), flags=pybullet.URDF_USE_INERTIA_FROM_FILE, physicsClientId=client
    )
    links = range(-1, pybullet.getNumJoints(robot, client))
    assert sum(pybullet.getDynamicsInfo(robot, link, client)[0] for link in links) == pytest.approx(
        mass
    )
    pybullet.disconnect(client)


def test_segment_inertias_match_the_segment_shapes():
    for link in (
        each for each in simlab.load_body("adult").model.links.values() if len(each.visuals) == 1
    ):
        shape, solids = (
            link.visuals[0],
            {"box": "FromBox", "cylinder": "FromCylinder", "sphere": "FromSphere"},
        )
        solid = getattr(pin.Inertia, solids[shape.kind])(link.mass, *shape.size)
        assert_allclose(link.inertia, pin.SE3(shape.pose).act(solid).inertia, atol=1e-12)


def test_the_human_command_writes_a_model_and_refuses_bad_dimensions(cli, tmp_path):
    arguments = ("human", "--mass", 70, "--out", tmp_path / "a.urdf", "--height")
    assert "height_m" in cli.refuses(*arguments, 175)
    assert "Did you mean 'UpperLeg'" in cli.refuses(*arguments, 1.75, "--length", "upperleg=0.4")
    assert "no body of 1.75 m" in cli.refuses(*arguments, 1.75, "--length", "UpperLeg=1.6")
    cli.json(*arguments, 1.75)
    written, builtin = simlab.load_body(tmp_path / "a.urdf"), simlab.load_body("adult")
    assert_allclose(written.tree.offset, builtin.tree.offset, atol=1e-12)


@cache
def short(name, body, truth):
    options = {"truth": truth, "sensors": "perfect", "parameters": SHORT_HUMAN[name]}
    return simlab.record(name, body=body, **options)


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("human-walk", "tall-heavy"),
        *sweep(
            ("human-squat", "short-light"),
            ("human-swing", "tall-heavy"),
            ("human-march", "short-light"),
        ),
    ],
)
def test_human_ground_truth_passes_the_physics_checks(name, body):
    checks.check_truth(short(name, body, "physics"), impacts=name == "human-walk")


@pytest.mark.parametrize("name", ["human-walk", *sweep(*SCENARIOS[:-1])])
@pytest.mark.parametrize("body", ["Xsens URDF", *sweep("short-light", "tall-heavy")])
def test_every_human_body_can_perform_every_human_scenario(data, name, body):
    body = data / "human" / "humanSubject08_48dof.urdf" if body == "Xsens URDF" else body
    recording = simlab.record(name, body=body, truth="ideal")
    assert recording.measurements.streams == ["feet", "suit"]
    assert recording.measurements.suit.rotation.shape[1] == 17


@pytest.mark.parametrize("truth", ["ideal", *sweep("physics")])
def test_the_human_scenarios_perform_the_motions_that_they_describe(truth):
    squat = short("human-squat", "short-light", truth)
    lowest = np.argmin(squat.truth.base.position[:, 2])
    hands = squat.truth.base.carry(squat.body.kinematics(["LeftHand"], squat.truth.joint_positions))
    assert np.ptp(squat.truth.base.position[:, 2]) > 0.2 and hands.position[lowest, 0, 0] > 0.4

    swing = short("human-swing", "tall-heavy", truth)
    assert (swing.truth.wrench[..., 2].max(axis=0) > 0.8 * swing.body.weight).all()

    march = short("human-march", "short-light", truth).truth
    assert (march.feet.position[..., 2].max(axis=0) > 0.2).all()
    assert np.linalg.norm(march.feet.position[-1] - march.feet.position[0]) < 0.01

    walk = short("human-walk", "tall-heavy", "physics")
    loaded = walk.truth.wrench[..., 2] > 0.1 * walk.body.weight
    alone = walk.truth.vertex_contact[loaded & (walk.truth.vertex_contact.sum(axis=-1) == 1)]
    assert alone[:, :2].sum() > 3 and alone[:, 2:].sum() > 3
