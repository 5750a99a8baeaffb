"""The centroidal ground truth, compared with Pinocchio and with the balance of momentum."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pinocchio as pin
import pytest
import truth_checks as checks
from conftest import ROOT, skip_drawing, skip_workers, sweep
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.motion import Payload, Push, plan, stand
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.plant import Plant
from simlab.simulation.runner import run_physics

ENGINES = ["pybullet", "mujoco"]
FIELDS = [
    "com_position",
    "com_velocity",
    "angular_momentum",
    "zero_moment_point",
    "external_wrench",
]
SPECIFICATION = """
format_version = 1
episodes = 1
truth = "ideal"

[[scenarios]]
name = "standing"
parameters.duration = 0.2
"""
PAYLOAD = Payload("l_lower_leg", 3.0, (0.05, 0.02, -0.03))


@pytest.fixture(scope="module", params=ENGINES)
def loaded(request, icub):
    """An iCub with mass errors and a payload, which sways while pushes act on three links."""
    trajectory = stand(icub, 1.2)
    window = simlab.motion.smooth_window(trajectory.time, 0.1, 1.1, ramp=0.5)
    trajectory.pelvis_rpy[:] += np.outer(window, [0.05, 0.1, 0.1])
    pushes = [
        Push(0.1, 0.8, lambda t: (15 * np.sin(9 * t), 20 * t, -10), "r_hand", (0.05, 0, 0.02)),
        Push(0.3, 0.3, (0, -15, 0), "r_upper_leg", lambda t: (0, 0.1, -0.2 * t), torque=(3, 2, -4)),
        Push(0.5, 0.2, (-20, 0, 10), torque=(0, 5, 0)),
    ]
    scene = simlab.Scene(plan(icub, trajectory), pushes=pushes, payloads=[PAYLOAD])
    plant = Plant.from_mismatch(icub, ModelMismatch(body_mass_error=0.1), 0, request.param)
    truth = run_physics(icub, scene, plant=plant)
    return SimpleNamespace(body=plant.body, truth=truth, engine=request.param)


def ground_wrench_about(truth, points):
    """Return the total force of the ground and its moment about some points, in world axes."""
    parts = truth.wrench.reshape(-1, 2, 2, 3)
    forces, torques = np.einsum("tfij,tfkj->ktfi", truth.feet.rotation, parts)
    moments = torques + np.cross(truth.feet.position - points[:, None], forces)
    return forces.sum(axis=1), moments.sum(axis=1)


def assert_momentum_is_balanced(truth, mass, leg_length):
    """Check the balance over each 10 ms, to 1% of the weight and of weight × leg length."""
    force, moment = ground_wrench_about(truth, truth.com_position)
    applied = np.hstack([force + mass * checks.G, moment]) + truth.external_wrench
    momentum = np.hstack([mass * truth.com_velocity, truth.angular_momentum])
    residual = np.diff(momentum, axis=0) / np.diff(truth.time)[:, None] - applied[1:]
    means = residual[: len(residual) // 10 * 10].reshape(-1, 10, 6).mean(axis=1)
    weight = -mass * checks.G[2]
    assert np.abs(means[:, :3]).max() < 0.01 * weight
    assert np.abs(means[:, 3:]).max() < 0.01 * weight * leg_length


def test_the_centroidal_truth_agrees_with_pinocchio_for_the_simulated_body(loaded):
    body, truth = loaded.body, loaded.truth
    model, _, q, v = checks.pinocchio_states(loaded)
    frame = model.frames[model.getFrameId(PAYLOAD.link, pin.FrameType.BODY)]
    point_mass = pin.Inertia(PAYLOAD.mass, np.array(PAYLOAD.point), np.zeros((3, 3)))
    model.appendBodyToJoint(frame.parentJoint, point_mass, frame.placement)
    mass = body.mass + PAYLOAD.mass
    if loaded.engine == "pybullet":  # PyBullet simulates feet with larger moments of inertia.
        for sole in ("left_sole", "right_sole"):
            foot = model.inertias[model.getJointId(body.joint_names[body.mount(sole)[0] - 1])]
            moments, axes = np.linalg.eigh(foot.inertia)
            foot.inertia = axes * np.maximum(moments, 6e-4 * mass * body.leg_length**2) @ axes.T
    data = model.createData()
    assert np.abs(truth.angular_momentum).max() > 0.1
    for k in range(0, len(q), 20):
        momentum = pin.computeCentroidalMomentum(model, data, q[k], v[k])
        assert_allclose(truth.com_position[k], data.com[0], atol=1e-8)
        assert_allclose(truth.com_velocity[k], momentum.linear / mass, atol=1e-8)
        assert_allclose(truth.angular_momentum[k], momentum.angular, atol=1e-6)


def test_the_momentum_changes_by_the_sum_of_the_external_wrenches(loaded):
    mass, leg_length = loaded.body.mass + PAYLOAD.mass, loaded.body.leg_length
    assert_momentum_is_balanced(loaded.truth, mass, leg_length)
    without_pushes = replace(loaded.truth, external_wrench=0)
    with pytest.raises(AssertionError):
        assert_momentum_is_balanced(without_pushes, mass, leg_length)


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("scenario", "body", "parameters"),
    [
        ("walking", "icub", {"distance": 0.3}),
        ("brisk-walking", "g1", {"distance": 1.5, "pushes": 1}),
        ("perturbed-stance", "icub", {"pushes": 1, "interval": 2}),
    ],
)
def test_the_momentum_is_balanced_in_the_built_in_scenarios(engine, scenario, body, parameters):
    recording = simlab.record(
        scenario, body=body, parameters=parameters, engine=engine, sensors=checks.EVERY_TICK
    )
    assert_momentum_is_balanced(recording.truth, recording.body.mass, recording.body.leg_length)


@pytest.mark.parametrize("engine", ENGINES)
def test_in_flight_only_a_push_changes_the_angular_momentum(icub, engine):
    """The controller adds armature before it moves, which changes the links' inertias in PyBullet."""

    def control(state):
        if state.time < 0.02:
            return simlab.Command(torques=np.zeros(12))
        return simlab.Command(positions=icub.posture, kp=20, kd=1, armature=0.05)

    start = simlab.motion.standing_pose(icub)
    aloft = replace(start, position=start.position + np.array([0, 0, 1]))
    push = Push(0.05, 0.1, (0, 0, 0), "l_lower_leg", torque=(1, -2, 3))
    scene = simlab.Scene(controller=control, duration=0.2, start=aloft, pushes=[push])
    truth = run_physics(icub, scene, plant=Plant(icub, engine=engine))
    assert_allclose(truth.angular_momentum[-1], [0.1, -0.2, 0.3], atol=0.003)
    assert_allclose(truth.zero_moment_point, truth.com_position * [1, 1, 0])


def test_the_ground_has_no_horizontal_moment_about_the_zero_moment_point(loaded):
    truth = loaded.truth
    _, moment = ground_wrench_about(truth, truth.zero_moment_point)
    assert_allclose(moment[:, :2], 0, atol=1e-9)
    assert_allclose(truth.zero_moment_point[:, 2], 0, atol=1e-3)


@pytest.mark.parametrize("scenario", sweep("slope-walking", "step-walking"))
def test_on_one_foot_the_zero_moment_point_is_that_foots_centre_of_pressure(scenario):
    parameters = {"distance": 0.3} if scenario == "slope-walking" else {}
    truth = simlab.record(
        scenario, truth="ideal", parameters=parameters, sensors=checks.EVERY_TICK
    ).truth
    on_left_foot = truth.contact[:, 0] & ~truth.wrench[:, 1].any(axis=1)
    wrench, sole = truth.wrench[on_left_foot, 0], truth.feet[on_left_foot, 0]
    in_sole = np.cross([0, 0, 1], wrench[:, 3:]) / wrench[:, 2:3]
    expected = sole.position + np.einsum("tij,tj->ti", sole.rotation, in_sole)
    assert expected[:, 2].max() > 0.005
    assert_allclose(truth.zero_moment_point[on_left_foot], expected, atol=1e-5)


def test_recordings_and_exports_have_the_centroidal_truth(tmp_path):
    path, parameters = tmp_path / "run.h5", {"duration": 0.2}
    recorded = simlab.record("standing", truth="ideal", parameters=parameters, out=path).truth
    stored = simlab.load_recording(path).truth
    simlab.export(path, format="csv", out=tmp_path / "tables")
    table = pd.read_csv(tmp_path / "tables/truth.csv")
    for name in FIELDS:
        assert_array_equal(getattr(stored, name), getattr(recorded, name))
        assert_allclose(
            table.filter(like=f"centroidal_{name}_"), getattr(recorded, name), atol=1e-8
        )
    older = simlab.load_recording(ROOT / "tests/released/d462864/robot.h5").truth
    assert all(getattr(older, name) is None for name in FIELDS)


def test_a_dataset_has_the_centroidal_truth_as_labels(tmp_path, monkeypatch):
    skip_workers(monkeypatch)
    skip_drawing(monkeypatch)
    specification = tmp_path / "dataset.toml"
    specification.write_text(SPECIFICATION)
    simlab.dataset(specification, tmp_path / "data", jobs=1)
    dataset = simlab.open_dataset(tmp_path / "data")
    labels = [f"truth/centroidal/{name}" for name in FIELDS]
    _, window = dataset.windows(["sensors/imu/gyroscope"], labels, length=10, rate_hz=100)[0]
    truth = next(iter(dataset)).truth
    assert_allclose(window, np.hstack([getattr(truth, name)[:10] for name in FIELDS]), atol=1e-6)
