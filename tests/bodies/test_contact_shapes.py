"""Contact shapes: their place on the body, and their fit to a model's own shapes."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import simlab
from simlab.bodies.capsule_fit import Balls, fit_capsules
from simlab.bodies.description import BodyDescription
from simlab.bodies.geometry import shape_vertices
from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.bodies.perturbation import perturb_body


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


def described(body, **changes):
    """Return the G1 with some keys of its description file replaced."""
    text = (Path(simlab.__file__).parents[1] / "robots" / "g1-29dof.toml").read_text()
    description = BodyDescription.model_validate(tomllib.loads(text) | changes)
    return simlab.Body(description, body.full_model, "robot.toml", body.folder)


def ends_in_base(body, joints):
    links = body.kinematics(body.link_names, joints[None])[0]
    return np.array([
        [links.position[shape.link_index] + links.rotation[shape.link_index] @ end
         for end in (shape.start, shape.end)]
        for shape in body.contacts
    ])  # fmt: skip


def test_a_body_without_shapes_stores_no_new_key():
    body = simlab.load_body("g1")
    assert body.contacts == ()
    assert "contacts" not in description_to_toml(body)


def test_shapes_stay_in_place_when_their_links_are_locked_or_the_base_changes(g1):
    expected = ends_in_base(g1, g1.posture)
    locked = described(g1, joints=[])
    assert len(g1.joints) == 29 and len(locked.joints) == 12
    assert [shape.link for shape in locked.contacts] == [shape.link for shape in g1.contacts]
    np.testing.assert_allclose(ends_in_base(locked, locked.posture), expected, atol=1e-12)

    from_torso = described(g1, base="torso_link")
    torso = g1.kinematics(["torso_link"], g1.posture[None])[0, 0]
    moved = ends_in_base(from_torso, from_torso.posture) @ torso.rotation.T + torso.position
    np.testing.assert_allclose(moved, expected, atol=1e-12)


def test_a_stored_or_perturbed_body_keeps_its_shapes(g1):
    stored = body_from_text(description_to_toml(g1), g1.urdf, "a recording")
    perturbed = perturb_body(g1, np.random.default_rng(0), 0.01, 1.0, 1.0, 0.05)
    for body in (stored, perturbed):
        for shape, original in zip(body.contacts, g1.contacts, strict=True):
            assert (shape.name, shape.link_index) == (original.name, original.link_index)
            assert (shape.radius, shape.is_sphere) == (original.radius, original.is_sphere)
            np.testing.assert_array_equal([shape.start, shape.end], [original.start, original.end])


def test_an_unknown_link_is_refused_by_name(g1):
    shape = {"link": "haed_link", "start": [0, 0, 0], "radius": 0.1}
    with pytest.raises(simlab.InputError, match=r"robot\.toml: contacts\.head\.link.*head_link"):
        described(g1, contacts={"head": shape})


def test_the_fit_recovers_a_capsule_and_a_sphere():
    ends = np.array([[0.1, 0.0, -0.2], [0.0, 0.05, 0.1]])
    capsule, error = fit_capsules(Balls(ends, np.full(2, 0.04)), tolerance=0.01)
    assert error < 1e-6
    np.testing.assert_allclose(sorted(capsule.ends[0].tolist()), ends[::-1], atol=1e-6)
    sphere, _ = fit_capsules(Balls(ends[:1], np.array([0.04])), tolerance=0.01)
    np.testing.assert_allclose(sphere.ends, [[ends[0], ends[0]]], atol=1e-4)
    np.testing.assert_allclose([capsule.radii, sphere.radii], 0.04, atol=1e-4)


def test_a_box_gets_more_capsules_for_a_smaller_tolerance():
    corners = np.array(list(itertools.product((-0.05, 0.05), (-0.1, 0.1), (-0.2, 0.2))))
    fits = [fit_capsules(Balls(corners, np.zeros(8)), tolerance) for tolerance in (0.1, 0.015)]
    assert [len(capsules.radii) for capsules, _ in fits] == [1, 4]
    assert fits[1][1] < 0.015


@pytest.mark.sweep
def test_the_shapes_of_the_g1_touch_a_floor_where_its_meshes_do(g1):
    meshes = {}
    for name, link in g1.full_model.links.items():
        if link.visuals and "ankle" not in name:
            points = np.vstack([shape_vertices(shape, g1.folder) for shape in link.visuals])
            meshes[name] = points[ConvexHull(points).vertices]
    radii = np.array([shape.radius for shape in g1.contacts])
    rng = np.random.default_rng(1)
    errors = []
    for joints in rng.uniform(g1.lower, g1.upper, (20, 29)):
        poses = g1.full_model.poses(dict(zip(g1.joint_names, joints, strict=True)))
        points = np.vstack([v @ poses[n][:3, :3].T + poses[n][:3, 3] for n, v in meshes.items()])
        down = rng.standard_normal((3, 100))
        down /= np.linalg.norm(down, axis=0)
        of_shapes = (ends_in_base(g1, joints) @ down + radii[:, None, None]).max(axis=(0, 1))
        errors.append(of_shapes - (points @ down).max(axis=0))
    assert np.sqrt(np.mean(np.square(errors))) < 0.005
    assert np.abs(errors).max() < 0.025 * g1.leg_length


def with_shapes_on(link, geometry, xyz="0 0 0"):
    """Return the URDF of the G1 without meshes, with one collision shape on a link."""
    opening = f'<link name="{link}">'
    shape = f'<collision><origin xyz="{xyz}"/><geometry>{geometry}</geometry></collision>'
    return simlab.load_body("g1").urdf.replace(opening, opening + shape)


def test_a_derived_shape_stays_above_the_sole_and_does_not_change_a_walk(tmp_path):
    # This cylinder reaches from the knee to below the sole.
    cylinder = '<cylinder radius="0.03" length="0.4"/>'
    (tmp_path / "robot.urdf").write_text(with_shapes_on("left_knee_link", cylinder, "0 0 -0.2"))
    result = simlab.robot(tmp_path / "robot.urdf")
    body = result.body
    assert {shape.link for shape in body.contacts} == {"left_knee_link"}
    assert "Shapes are lacking for pelvis" in " ".join(result.notes)
    straight = np.zeros(len(body.joints))
    sole = body.kinematics(["left_sole"], straight[None]).position[0, 0]
    radii = np.array([[shape.radius] for shape in body.contacts])
    assert (ends_in_base(body, straight)[..., 2] - radii).min() > sole[2] + 0.01

    description = body.description.model_copy(update={"contacts": {}})
    without = simlab.Body(description, body.model, "the test", body.folder)
    options = {"engine": "mujoco", "parameters": {"duration": 0.2}}
    truths = [simlab.record("standing", body=each, **options).truth for each in (body, without)]
    assert truths[0].arrays().keys() == truths[1].arrays().keys()
    np.testing.assert_allclose(truths[0].wrench, truths[1].wrench, atol=1e-6)


def test_a_missing_mesh_is_named(tmp_path):
    (tmp_path / "robot.urdf").write_text(with_shapes_on("pelvis", '<mesh filename="gone.stl"/>'))
    result = simlab.robot(tmp_path / "robot.urdf")
    (note,) = (note for note in result.notes if note.startswith("Contact shapes"))
    assert result.body.contacts == () and "lacking for pelvis" in note and "mesh" in note


@pytest.mark.sweep
def test_the_robot_command_writes_the_shapes_of_the_built_in_g1(g1, tmp_path):
    simlab.robot(g1.full_model.source, tmp_path / "robot.toml")
    derived = simlab.load_body(tmp_path / "robot.toml").with_unlocked_joints(g1.joint_names)
    assert not derived.description.contacts_always_collide
    assert {shape.link for shape in derived.contacts} == {shape.link for shape in g1.contacts}
    extents = []
    for body in (g1, derived):
        radii = np.array([[[shape.radius]] for shape in body.contacts])
        ends = ends_in_base(body, np.zeros(29))
        extents.append((np.concatenate([ends, -ends], axis=2) + radii).max(axis=(0, 1)))
    np.testing.assert_allclose(*extents, atol=0.005)
