"""Contact of any link with the ground, checked against Pinocchio and against the geometry."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal
from truth_checks import whole_body_residuals

import simlab
from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.errors import FallError
from simlab.formats.recording import save_recording
from simlab.lie import angles
from simlab.motion import Block, Patch, Pose, Push, Terrain
from simlab.simulation.plant import Plant
from simlab.simulation.runner import run_physics

ENGINES = ["mujoco", "pybullet"]
TERRAINS = {
    "flat": Terrain(),
    "slope": Terrain(slope_deg=10),
    "block": Terrain(blocks=(Block((-2, 2), (-2, 2), 0.15),)),
    "patch": Terrain(patch=Patch((-0.1, 0.3), 0.5)),
    "soft": Terrain(sink_mm=1.0),
}
LYING = {"back": (0, -np.pi / 2, 0), "front": (0, np.pi / 2, 0), "side": (np.pi / 2, 0, 0)}


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


def dropped(body, lying="back", terrain=TERRAINS["flat"], duration=2.5, **options):
    """Return a scene in which a body with weak joint springs is dropped in a lying pose."""
    position = np.array([0, 0, 0.32 + sum(block.height for block in terrain.blocks)])
    start = Pose(position, terrain.rotation @ angles.from_rpy(LYING[lying]), body.posture)
    command = simlab.Command(body.posture, kp=5.0, kd=1.0, armature=0.01)
    return simlab.Scene(
        controller=lambda _: command, control_rate_hz=10, duration=duration, start=start,
        terrain=terrain, continue_after_fall=True, **options,
    )  # fmt: skip


def simulate(body, scene, engine):
    return run_physics(body, scene, plant=Plant(body, engine=engine))


def shape_clearances(body, truth, terrain):
    """Return the height of each link's lowest shape above the ground at the last sample."""
    links = truth.base[-1:].carry(body.kinematics(body.link_names, truth.joint_positions[-1:]))[0]
    heights = np.full(len(body.link_names), np.inf)
    for shape in body.contacts:
        link = links[shape.link_index]
        ends = link.position + np.array([shape.start, shape.end]) @ link.rotation.T
        lowest = terrain.clearance(ends).min() - shape.radius
        heights[shape.link_index] = min(heights[shape.link_index], lowest)
    return heights


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("lying", "ground"),
    sweep(("side", "flat"), ("front", "flat"), *(("back", name) for name in TERRAINS)),
)
def test_a_dropped_body_comes_to_lie_on_its_shapes(g1, engine, lying, ground):
    terrain = TERRAINS[ground]
    truth = simulate(g1, dropped(g1, lying, terrain), engine)
    total = truth.link_force[-300:].sum(axis=1).mean(axis=0)
    assert_allclose(total / g1.weight, [0, 0, 1], atol=0.01)

    feet = [g1.mount(sole)[0] for sole in ("left_sole", "right_sole")]
    touching = np.setdiff1d(np.flatnonzero(truth.link_contact[-1]), feet)
    heights = shape_clearances(g1, truth, terrain)
    assert len(touching) >= 2
    assert heights.min() > -0.003 and heights[touching].max() < 0.003
    assert truth.foot_height[-1].min() > -0.003
    assert_array_equal(truth.link_contact[:, feet], truth.contact)
    on_feet = np.einsum("tfij,tfj->tfi", truth.feet.rotation, truth.wrench[..., :3])
    assert_allclose(truth.link_force[:, feet], on_feet, atol=1e-8)

    # At rest, the zero-moment point is on the ground below the centre of mass.
    zero_moment_point = truth.zero_moment_point[-300:].mean(axis=0)
    assert_allclose(zero_moment_point[:2], truth.com_position[-1, :2], atol=0.005)
    assert abs(terrain.clearance(zero_moment_point[None])[0]) < 0.003


@pytest.mark.parametrize("engine", ENGINES)
def test_the_links_wrenches_and_a_push_explain_the_momentum(g1, engine):
    push = Push(0.3, 0.2, (60.0, 0.0, 0.0), link="torso_link")
    truth = simulate(g1, dropped(g1, "side", duration=0.8, pushes=[push]), engine)
    body = body_from_text(description_to_toml(g1), g1.urdf, "the test")
    torso = truth.base.carry(g1.kinematics(["torso_link"], truth.joint_positions)[:, 0])
    point = torso.position + torso.rotation @ g1.model.links["torso_link"].centre
    force = np.outer((truth.time > 0.3 + 1e-9) & (truth.time < 0.5 + 1e-9), push.force)
    armature = 0.01 if engine == "pybullet" else None
    each_step, accumulated = whole_body_residuals(body, truth, force, point, armature)
    assert np.abs(each_step).max() < 1e-3 * g1.weight
    assert np.abs(accumulated[:, :3]).max() < 0.01 * g1.mass  # This is 0.01 m/s.
    assert np.abs(accumulated[:, 3:]).max() < 0.05

    # The centroidal ground truth counts the other links' wrenches as external.
    feet = truth.feet
    forces, torques = np.einsum("tfij,tfkj->ktfi", feet.rotation, truth.wrench.reshape(-1, 2, 2, 3))
    torques += np.cross(feet.position - truth.com_position[:, None], forces)
    wrench = np.hstack([forces.sum(axis=1), torques.sum(axis=1)]) + truth.external_wrench
    impulse = 1e-3 * np.cumsum(wrench[1:] - [0, 0, g1.weight, 0, 0, 0], axis=0)
    momentum = np.hstack([g1.mass * truth.com_velocity, truth.angular_momentum])
    assert_allclose(impulse[:, :3], (momentum[1:] - momentum[0])[:, :3], atol=0.01 * g1.mass)
    assert_allclose(impulse[:, 3:], (momentum[1:] - momentum[0])[:, 3:], atol=0.1)


def test_a_body_without_shapes_cannot_continue_after_a_fall():
    body = simlab.load_body("icub")
    with pytest.raises(simlab.InputError, match=r"needs contact shapes.*icub has none"):
        simulate(body, dropped(body), "mujoco")


def test_shapes_can_be_limited_to_scenes_that_continue_after_a_fall(g1):
    description = g1.description.model_copy(update={"contacts_always_collide": False})
    body = simlab.Body(description, g1.model, "the test", g1.folder)
    scene = dropped(body, duration=0.4)
    assert simulate(body, scene, "mujoco").link_contact.any()
    with pytest.raises(FallError) as fall:
        simulate(body, replace(scene, continue_after_fall=False), "mujoco")
    assert fall.value.truth.link_contact is None
    assert fall.value.truth.base.position[-1, 2] < -0.1


@pytest.mark.filterwarnings("ignore:.*did not get up")
def test_recordings_and_exports_have_each_links_mean_force(g1, tmp_path):
    @simlab.scenario
    def drop(body):
        return dropped(body, duration=0.5)

    recording = simlab.record(drop, body=g1, engine="mujoco")
    every_tick = simulate(g1, drop.function(g1), "mujoco")
    impulse = np.tensordot(np.diff(recording.truth.time), recording.truth.link_force[1:], 1)
    assert_allclose(impulse, 1e-3 * every_tick.link_force[1:].sum(axis=0), atol=1e-9)

    save_recording(recording, tmp_path / "drop.h5")
    stored = simlab.load_recording(tmp_path / "drop.h5").truth
    for name in ("link_contact", "link_force", "link_torque"):
        assert_array_equal(getattr(stored, name), getattr(recording.truth, name))
    simlab.export(tmp_path / "drop.h5", out=tmp_path / "tables", format="csv")
    with (tmp_path / "tables" / "truth.csv").open() as file:
        column = [float(row["links_force_torso_link_z"]) for row in csv.DictReader(file)]
    assert max(column) > g1.weight / 4
    assert_allclose(column, stored.link_force[:, g1.link_names.index("torso_link"), 2], atol=1e-6)


def test_kinematic_playback_puts_the_weight_on_the_feet(g1):
    truth = simlab.record("standing", body=g1, truth="ideal", parameters={"duration": 0.5}).truth
    touching = [g1.link_names[link] for link in np.flatnonzero(truth.link_contact.any(axis=0))]
    assert touching == ["left_ankle_roll_link", "right_ankle_roll_link"]
    assert_allclose(truth.link_force[..., 2].sum(axis=1), g1.weight, rtol=1e-6)
    assert not truth.external_wrench.any()
