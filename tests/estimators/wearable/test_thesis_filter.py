"""Tests of the thesis filter, the inverse kinematics and the suit calibration."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from conftest import sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from jacobians import dense, differentiate, flat, linear_map
from motions import SHORT_HUMAN
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.estimators import WearableKio
from simlab.estimators.builtin_tunings import load_tuning
from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.state import FilterState
from simlab.estimators.wearable.thesis import base_state, observations
from simlab.lie import angles, sek3, so3
from simlab.testing import assert_accurate

SOLE = np.array([[[x, y, 0] for x in (0.2, -0.05) for y in (0.06, -0.04)]])
SIZE = 42


@pytest.fixture(scope="module")
def adult():
    return simlab.load_body("adult")


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(1e-3, 2e3), st.floats(-0.3, 0.4), st.floats(-0.2, 0.2))
def test_vertex_forces_give_the_normal_force_and_the_centre_of_pressure(force, x, y):
    forces = sole_vertex_forces(np.array([[3, -2, force, y * force, -x * force, 1]]), SOLE)[0]
    assert forces.min() >= 0 and forces.sum() == pytest.approx(force)
    assert_allclose(
        forces @ SOLE[0, :, :2] / force, np.clip([x, y], [-0.05, -0.04], [0.2, 0.06]), atol=1e-9
    )


@pytest.mark.parametrize("force", [0.0, -5.0])
def test_a_foot_without_load_has_no_vertex_forces(force):
    assert not sole_vertex_forces(np.array([[1, 1, force, 0.3, -0.2, 0]]), SOLE).any()


def link_rotations(body, base, joints):
    return base @ body.kinematics(list(body.suit.values()), joints[None]).rotation[0]


@pytest.mark.parametrize("solver", ["qp", "pseudo-inverse"])
@pytest.mark.parametrize("heading", [0, 100, 170, -179])
def test_the_inverse_kinematics_converges_from_any_heading(adult, solver, heading):
    pose = adult.posture + 0.3 * (
        np.random.default_rng(0).uniform(adult.lower, adult.upper) - adult.posture
    )
    targets = link_rotations(adult, angles.about_z(np.radians(heading)), pose)
    ik = DynamicalIk(adult, list(adult.suit.values()), np.eye(3), limited=solver == "qp")
    for _ in range(180):
        ik.step(targets, np.zeros((17, 3)), 1 / 60)
    residuals = so3.log(link_rotations(adult, ik.rotation, ik.joints) @ targets.swapaxes(1, 2))
    assert np.linalg.norm(residuals, axis=1).max() < 1e-3


def test_only_the_qp_keeps_velocities_within_the_limits(adult):
    impossible, fastest = adult.posture.copy(), {}
    impossible[adult.joint("jLeftKnee_roty")] = -1.5
    for solver in ("qp", "pseudo-inverse"):
        ik, speeds = (
            DynamicalIk(adult, list(adult.suit.values()), np.eye(3), limited=solver == "qp"),
            [],
        )
        for _ in range(60):
            before = ik.joints
            ik.step(link_rotations(adult, np.eye(3), impossible), np.zeros((17, 3)), 1 / 60)
            speeds.append(ik.velocity[3:])
        fastest[solver] = (
            np.abs(speeds).max(),
            np.abs((ik.joints - before) * 60 - speeds[-1]).max(),
        )
    assert fastest["qp"][0] <= 15 + 1e-6 and fastest["qp"][1] < 1e-4
    assert fastest["pseudo-inverse"][0] > 15 and fastest["pseudo-inverse"][1] > 1


def filter_state(error=None):
    rng = np.random.default_rng(1)
    x = FilterState(
        rng.normal(size=(14, 3)), so3.exp(rng.normal(size=(3, 3))), np.ones(10, dtype=bool)
    )
    x.rotations[2], k = angles.about_z(0.8), algebra.create_kalman_workspace(np.eye(SIZE), 11)
    if error is not None:
        k.correction[:] = error.reshape(-1, 3)
        base_state.retract(x, k)
    return x, k


def difference(true, estimate):
    X, Y = (
        sek3.element(x.rotations[0], *x.vectors[[0, 2, *range(6, 14)]]) for x in (true, estimate)
    )
    group, feet = (
        sek3.log(X @ np.linalg.inv(Y)),
        so3.log(true.rotations[1:] @ estimate.rotations[1:].swapaxes(1, 2)),
    )
    return np.concatenate(
        [group[:9], true.vectors[3] - estimate.vectors[3], feet.ravel(), group[9:]]
    )


MEASUREMENTS = {
    "vertex_position": lambda x: (5, flat(x.rotations[0].T @ (x.vectors[11] - x.vectors[0]))),
    "base_velocity": lambda x: (flat(x.rotations[0].T @ x.vectors[2]),),
    "angular_velocity": lambda x: (flat(x.vectors[3]),),
    "base_rotation": lambda x: (flat(x.rotations[0]),),
    "foot_rotation": lambda x: (0, flat(x.rotations[0].T @ x.rotations[1])),
    "terrain_height": lambda x: (2, x.vectors[8, 2]),
    "contact_plane": lambda x: (1,),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_measurement_jacobians_match_finite_differences(name):
    def observed(error):
        estimate, k = filter_state(-error)
        getattr(observations, name)(estimate, k, *MEASUREMENTS[name](filter_state()[0]))
        return k

    numerical = differentiate(lambda error: observed(error).residual[0], SIZE)
    assert_allclose(linear_map(observed(np.zeros(SIZE)), 1), numerical, atol=1e-7)


def test_the_prediction_matches_finite_differences():
    def predicted(error):
        x, k = filter_state(error)
        base_state.predict(x, k, 0.0, 0.0, 0.1)
        return x, k

    nominal, k = predicted(np.zeros(SIZE))
    F = differentiate(lambda error: difference(predicted(error)[0], nominal), SIZE)
    assert_allclose(dense(k.P), F @ F.T, atol=1e-7)


@pytest.mark.parametrize("reset", [base_state.JACOBIAN_RESET, base_state.ADJOINT_RESET])
def test_covariance_resets_match_finite_differences(reset):
    correction = np.random.default_rng(2).normal(scale=0.3, size=SIZE)
    corrected, k = filter_state(correction)

    def moved(error):
        if reset == base_state.JACOBIAN_RESET:
            return filter_state(correction + error)[0]
        x, _ = filter_state(error)
        base_state.retract(x, k)
        return x

    J = differentiate(lambda error: difference(moved(error), corrected), SIZE)
    base_state.reset_covariance(k, reset)
    assert_allclose(dense(k.P), J @ J.T, atol=1e-7)


@pytest.mark.sweep
def test_the_thesis_filter_estimates_more_foot_sliding_when_the_feet_roll():
    walk = simlab.record("human-walk", body="tall-heavy", parameters=SHORT_HUMAN["human-walk"])
    ours, theirs = (simlab.replay(walk, tuning=each)[0].metrics for each in ("matched", "thesis"))
    assert theirs["feet"]["sliding_m"] > 2 * ours["feet"]["sliding_m"]


@pytest.mark.parametrize("side", ["left", *sweep("right")])
@pytest.mark.parametrize("source", ["real", *sweep("simulated")])
def test_errors_on_the_icub_do_not_exceed_those_in_the_thesis(real, source, side):
    if source == "real":
        result = real("walking", None, suit_from_truth=True, error_side=side)
    else:
        result = simlab.run("walking", "wearable-kio", runs=1, error_side=side)
    assert_accurate(result, rotation_deg=3.12, position_m=0.033, velocity_mps=0.071)


@pytest.fixture(scope="module")
def swing():
    return simlab.record("human-swing", truth="ideal", parameters={"duration": 4})


def test_the_simulated_orientation_errors_exceed_half_a_degree_and_vary_slowly(swing):
    truth, suit = swing.truth, swing.measurements.suit
    true = truth.base.carry(
        swing.body.kinematics(list(swing.body.suit.values()), truth.joint_positions)
    )
    errors = np.degrees(so3.log(suit.rotation @ true.rotation.swapaxes(-1, -2)))
    assert 0.6 < np.sqrt(np.sum(errors**2, axis=-1).mean()) < 0.9
    assert np.diff(errors, axis=0).std() == pytest.approx(0.3 * np.sqrt(2 / 60 / 2), rel=0.1)


def test_stepping_matches_batch_processing_and_both_terrain_forms_agree(swing):
    class Stepped(WearableKio):
        def step(self, sample):
            return super().step(sample)

    whole, stepped = (
        score.trace.estimate for score in simlab.replay(swing, [WearableKio, Stepped])
    )
    assert_allclose(stepped.covariance, whole.covariance, atol=1e-12)
    thesis = load_tuning("thesis", None)
    left = thesis.model_copy(
        update={"wearable": thesis.wearable.model_copy(update={"terrain_form": "left-invariant"})}
    )
    positions = [
        simlab.replay(swing, tuning=each)[0].trace.base.position for each in (thesis, left)
    ]
    assert 0 < np.abs(positions[0] - positions[1]).max() < 1e-3


def test_calibration_recovers_ten_degree_mountings(swing):
    body, rng = swing.body, np.random.default_rng(3)
    axes = rng.normal(size=(17, 3))
    mounting = so3.exp(np.radians(10) * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    heading = angles.about_z(rng.uniform(-np.pi, np.pi, 17))
    bases = angles.from_rpy(
        np.radians([[0, 0, 0], [0, 90, 0], [0, -90, 0], [90, 0, 0], [0, 0, 90]])
    )
    joints = np.tile(body.posture, (5, 1))
    known = np.array([link_rotations(body, *pose) for pose in zip(bases, joints, strict=True)])
    measured = so3.exp(np.radians(0.3) * rng.normal(size=(5, 17, 3))) @ heading @ known @ mounting
    found = simlab.calibrate(body, bases, joints, measured)
    for ours, true in ((found.mounting, mounting), (angles.about_z(found.heading), heading)):
        assert np.degrees(np.linalg.norm(so3.log(ours @ true.swapaxes(1, 2)), axis=1)).max() < 1

    suit = swing.measurements.suit
    worn = replace(
        suit,
        rotation=heading @ suit.rotation @ mounting,
        accelerometer=np.einsum("sji,tsj->tsi", mounting, suit.accelerometer),
        gyroscope=np.einsum("sji,tsj->tsi", mounting, suit.gyroscope),
    )
    recording = replace(swing, measurements=replace(swing.measurements, suit=worn))
    raw, calibrated = simlab.replay(
        recording, [WearableKio, partial(WearableKio, calibration=found)]
    )
    assert calibrated.metrics["joints"]["legs_deg"] < 1.5 < 10 < raw.metrics["joints"]["legs_deg"]

    with pytest.raises(simlab.InputError, match="cannot separate mounting from heading for Pelvis"):
        simlab.calibrate(body, bases[[0, 4]], joints[:2], measured[[0, 4]])


@pytest.mark.usefixtures("drawing")
def test_a_human_recording_replays_with_its_figures(cli, tmp_path):
    cli.json(
        "record",
        "human-swing",
        "--truth",
        "ideal",
        "--set",
        "duration=2",
        "--out",
        tmp_path / "a.h5",
    )
    result = cli.json("replay", tmp_path / "a.h5", "--out", tmp_path)["results"][0]
    assert result["estimator"] == "wearable-kio" and {"joints", "feet", "contact"} <= set(result)
    wanted = {"joints-1-wearable-kio.png", "vertices-1-wearable-kio.png", "animation.gif"}
    assert wanted <= {path.name for path in tmp_path.iterdir()}
