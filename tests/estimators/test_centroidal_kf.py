"""`centroidal-kf` finds the centre of mass, a payload and an external force, and knows its errors."""

from dataclasses import replace

import numpy as np
import pytest
from centroidal_runs import (
    KinematicsAlone,
    horizontal_direction,
    run_and_keep,
    with_displaced_link,
    with_payload,
)
from conftest import sweep
from numpy.testing import assert_allclose

import simlab
from simlab.bodies.perturbation import displace_centre_of_mass
from simlab.estimators import CentroidalKf, InvariantKio
from simlab.estimators.centroidal.loop import covariance_from_imu
from simlab.estimators.contact.detectors import wrench_at_sole_centre
from simlab.lie import so3
from simlab.motion import Push, plan, stand

ROBOTS = ("icub", "g1", "talos")
ENGINES = ("pybullet", "mujoco")
MODEL_ERROR = {"com_error_mm": 20}
MONTE_CARLO = {"seed": 12, "runs": 50}


def run_by_hand(recording, edit_samples=lambda samples: samples):
    setup, samples = simlab.estimator_inputs(recording, CentroidalKf)
    estimator = CentroidalKf(setup)
    return estimator, estimator.run(edit_samples(samples)), recording.truth.at(samples.time)


def standing_com(body):
    return body.standing_rotation @ body.centre_of_mass(body.posture[None])[0]


@pytest.mark.parametrize("robot", ["icub", *sweep("g1", "talos")])
def test_com_error_mm_displaces_only_the_estimators_model(robot):
    def record(**parameters):
        parameters |= {"duration": 0.1}
        return simlab.record("standing", body=robot, truth="ideal", parameters=parameters)

    exact, wrong = record(), record(com_error_mm=20, com_error_direction_deg=120)
    displacement = standing_com(wrong.body) - standing_com(exact.body)
    assert_allclose(displacement, 0.02 * horizontal_direction(120), atol=1e-9)
    assert wrong.body.mass == pytest.approx(exact.body.mass)
    assert_allclose(wrong.truth.com_position, exact.truth.com_position)
    drawn = standing_com(record(com_error_mm=20).body) - standing_com(exact.body)
    assert np.linalg.norm(drawn[:2]) == pytest.approx(0.02)


def test_the_offset_and_the_missing_mass_are_found(short_walk):
    body = displace_centre_of_mass(short_walk.body, np.array([0.012, -0.016, 0.0]))
    lighter = {name: replace(link, mass=0.9 * link.mass) for name, link in body.model.links.items()}
    body = simlab.Body(body.description, replace(body.model, links=lighter), body.name, body.folder)
    estimator, estimate, truth = run_by_hand(replace(short_walk, body=body))
    assert_allclose(body.standing_rotation @ estimator.com_offset, [-0.012, 0.016, 0], atol=0.003)
    assert estimator.mass == pytest.approx(short_walk.body.mass, abs=0.5)
    assert_allclose(estimate.com_position[50:], truth.com_position[50:], atol=0.006)
    assert np.abs(estimate.external_force[50:].mean(axis=0)).max() < 4


def test_with_only_normal_forces_the_model_is_reported_with_the_prior_covariance(short_walk):
    def keep_normal_forces(samples):
        wrench = wrench_at_sole_centre(short_walk.body, samples.wrench[..., 2])
        return replace(samples, wrench=wrench)

    estimator, estimate, truth = run_by_hand(short_walk, keep_normal_forces)
    assert not estimator.com_offset.any() and not estimate.external_force.any()
    assert_allclose(estimate.com_position, truth.com_position, atol=0.01)
    assert estimate.covariances["com_position"][:, 0, 0].min() >= 0.029**2
    assert_allclose(
        estimate.covariances["external_force"][:, 0, 0], (short_walk.body.weight / 10) ** 2
    )


def test_unloaded_foot_sensors_do_not_make_the_filter_diverge(short_walk):
    def only_noise(samples):
        return replace(samples, wrench=np.random.default_rng(0).normal(size=samples.wrench.shape))

    _, estimate, _ = run_by_hand(short_walk, only_noise)
    assert all(np.linalg.eigvalsh(each).min() > 0 for each in estimate.covariances.values())


@pytest.mark.parametrize("block", [0, 6])
def test_the_imus_covariance_is_carried_to_a_vector_as_finite_differences_do(block):
    rng = np.random.default_rng(0)
    root, vector = rng.normal(size=(9, 9)), rng.normal(size=3)
    moved = [so3.exp(error[3:6]) @ vector + error[block : block + 3] for error in 1e-7 * np.eye(9)]
    jacobian = (np.array(moved) - vector).T / 1e-7
    result = np.reshape(covariance_from_imu(root @ root.T, block, tuple(vector)), (3, 3))
    assert_allclose(result, jacobian @ root @ root.T @ jacobian.T, atol=1e-4)


def assert_within_the_required_errors(runs):
    assert runs.horizontal_error_mm < 3
    assert runs.com_error_mm < 10
    assert runs.score.verdict in ("consistent", "conservative")


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.parametrize("scenario", ["com-sinusoid", "walking"])
def test_an_offset_of_20_mm_in_any_direction_is_removed(scenario, robot, engine):
    options = MONTE_CARLO | {"body": robot, "engine": engine, "parameters": MODEL_ERROR}
    assert_within_the_required_errors(run_and_keep(scenario, **options))


@pytest.mark.sweep
@pytest.mark.parametrize("scenario", ["com-sinusoid", "walking"])
def test_an_offset_due_to_a_payload_is_removed(scenario):
    loaded = with_payload(scenario, degrees=0)
    assert run_and_keep(loaded, KinematicsAlone, body="g1", runs=2).horizontal_error_mm > 17
    assert_within_the_required_errors(run_and_keep(loaded, body="g1", **MONTE_CARLO))


@pytest.mark.sweep
@pytest.mark.parametrize("degrees", [0, 135, 250])
def test_an_offset_due_to_a_wrong_base_link_is_removed(degrees):
    def edit_model(body):
        return with_displaced_link(body, body.link_names[0], degrees)

    assert_within_the_required_errors(run_and_keep("walking", edit_model=edit_model, **MONTE_CARLO))


@pytest.mark.sweep
def test_an_offset_due_to_a_wrong_thigh_is_removed_from_the_centre_of_mass():
    """The thigh's own centre of mass is then 37 cm off, so the model's momentum is far off too."""

    def edit_model(body):
        return with_displaced_link(body, "l_upper_leg", degrees=0)

    runs = run_and_keep("walking", edit_model=edit_model, **MONTE_CARLO)
    assert runs.horizontal_error_mm < 3 and runs.com_error_mm < 10
    assert runs.score.quantities["com_position"].verdict != "overconfident"


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("robot", ROBOTS)
def test_a_carried_load_is_neither_an_error_nor_an_external_force(robot, engine):
    runs = run_and_keep("carrying", body=robot, engine=engine, seed=12)
    assert runs.com_error_mm < 20
    assert np.linalg.norm(runs.errors("external_force").mean(axis=(0, 1))) < 1
    assert runs.score.verdict in ("consistent", "conservative")


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("robot", ROBOTS)
def test_a_steady_20_n_at_the_hand_is_estimated_within_4_n(robot, engine):
    runs = run_and_keep("hand-push", body=robot, engine=engine, seed=12)
    assert runs.steady_force_error_n < 4
    assert_within_the_required_errors(runs)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "start, force", [(0.0, (-20, 0, 0)), (1.0, (0, 20, 0)), (1.0, (0, 0, -20))]
)
def test_a_sudden_force_is_estimated_along_every_axis(start, force):
    @simlab.scenario
    def pushed(body: simlab.Body) -> simlab.Scene:
        push = Push(start, 6.0 - start, force, link="right_hand")
        return simlab.Scene(plan(body, stand(body, 6.0)), pushes=[push])

    runs = run_and_keep(pushed, seed=12)
    assert runs.steady_force_error_n < 4
    assert runs.score.quantities["com_position"].verdict != "overconfident"


@pytest.mark.sweep
def test_on_a_brisk_walk_the_error_is_the_drift_of_the_base_and_the_covariance_includes_it():
    options = {"body": "g1", "seed": 12, "parameters": MODEL_ERROR}
    runs = run_and_keep("brisk-walking", **options)
    base = run_and_keep("brisk-walking", InvariantKio, **options)
    assert runs.error_relative_to_imu_mm(base) < 3 < 10 < runs.horizontal_error_mm
    assert runs.score.verdict in ("consistent", "conservative")


@pytest.mark.sweep
@pytest.mark.parametrize(
    "options",
    [
        {"sensors": "perfect"},
        {"sensors": "proprioceptive"},
        {"sensors": {"base": "icub", "feet": {"force_bias": 3.0, "torque_bias": 0.3}}},
        {"contact": "kinematics"},
        {"realistic": True, "tuning": "hardware"},
    ],
    ids=str,
)
def test_it_is_not_overconfident_with_other_sensors(options):
    (score,) = simlab.run("walking", "centroidal-kf", parameters=MODEL_ERROR, jobs=1, **options)
    assert score.verdict in ("consistent", "conservative")
