from dataclasses import replace

import numpy as np
import pytest
from motions import random_motion
from numpy.testing import assert_allclose

import simlab
from simlab.evaluation.accuracy import (
    absolute_trajectory_errors,
    relative_pose_errors,
    squared_errors,
)
from simlab.evaluation.frames import estimated_base_motion, true_frame_motion
from simlab.evaluation.nees import nees
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE


def test_a_constant_yaw_offset_causes_no_tilt_error_and_no_relative_error():
    truth, time, yaw = random_motion(4, 300), np.arange(300) / 100, angles.about_z(np.radians(5))
    estimate = Motion(
        truth.position @ yaw.T, yaw @ truth.rotation, truth.velocity @ yaw.T, truth.velocity
    )
    left, right = (
        absolute_trajectory_errors(squared_errors(estimate, truth, side))
        for side in ("left", "right")
    )
    assert left["rotation_deg"] == pytest.approx(5) and left["position_m"] > 0.1
    assert (
        max(left["tilt_deg"], left["height_m"], right["position_m"], right["velocity_mps"]) < 1e-12
    )
    assert max(relative_pose_errors(time, estimate, truth).values()) < 1e-12


def test_rpe_of_a_steady_drift_is_the_drift_in_one_second():
    time = np.arange(1001) / 100
    still = Motion(np.zeros((1001, 3)), np.tile(np.eye(3), (1001, 1, 1)), np.zeros((1001, 3)), None)
    drifting = Motion(np.outer(time, [0.01, 0, 0]), still.rotation, still.velocity, None)
    for side in ("left", "right"):
        assert relative_pose_errors(time, drifting, still, side)["position_m"] == pytest.approx(
            0.01
        )
    assert relative_pose_errors(time[:50], drifting, still) is None


def test_a_jump_at_a_restart_causes_no_relative_error():
    truth, time, restart = random_motion(4, 400), np.arange(400) / 100, 1.995
    jump = np.outer(time > restart, [0.5, 0, 0])
    estimate = replace(truth, position=truth.position + jump)
    with_restart = relative_pose_errors(time, estimate, truth, restarts=[restart])
    assert with_restart == pytest.approx({"rotation_deg": 0, "position_m": 0}, abs=1e-12)
    assert relative_pose_errors(time, estimate, truth)["position_m"] > 0.1


def test_an_estimate_with_the_true_gyroscope_bias_gives_the_true_base_velocity():
    recording = simlab.record(
        "walking", truth="ideal", sensors="perfect", parameters={"distance": 0.2}
    )
    truth, imu, bias = recording.truth, recording.measurements.imu, np.array([0.2, -0.3, 0.1])
    biased_imu = replace(imu, gyroscope=imu.gyroscope + bias)
    biased = replace(recording, measurements=replace(recording.measurements, imu=biased_imu))
    motion = true_frame_motion(recording, truth, "imu")

    def largest_velocity_error(estimated_bias):
        biases = np.tile(estimated_bias, (len(truth.time), 1))
        trajectory = simlab.Trajectory(
            motion.position, motion.rotation, motion.velocity, gyroscope_bias=biases, frame="imu"
        )
        base = estimated_base_motion(biased, truth.time, trajectory)
        return np.abs(base.velocity - truth.base.velocity).max()

    assert largest_velocity_error(bias) < 1e-3
    assert largest_velocity_error(np.zeros(3)) > 1e-2  # The lever arm is long enough to matter.


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_nees_matches_a_dense_solve(size):
    rng = np.random.default_rng(5)
    root, error = rng.normal(size=(size, size)), rng.normal(size=size)
    P = root @ root.T
    assert_allclose(nees(error[None], P[None]), [error @ np.linalg.solve(P, error) / size])


@pytest.mark.parametrize("frame", ["imu", "base", "left_sole"])
def test_an_exact_estimate_of_any_frame_gives_the_true_base_motion(frame):
    recording = simlab.record(
        "walking", truth="ideal", sensors="perfect", parameters={"distance": 0.2}
    )
    truth = recording.truth
    own = true_frame_motion(recording, truth, frame)
    trajectory = simlab.Trajectory(own.position, own.rotation, own.velocity, frame=frame)
    errors = absolute_trajectory_errors(
        squared_errors(estimated_base_motion(recording, truth.time, trajectory), truth.base)
    )
    assert errors["position_m"] < 1e-12 and errors["rotation_deg"] < 1e-10
    # The gyroscope gives the mean over a sample, which is the value half a sample ago.
    lag = 0.5 * np.linalg.norm(np.diff(truth.base.angular_velocity, axis=0), axis=1).max()
    lever = np.linalg.norm(own.position - truth.base.position, axis=1).max()
    assert errors["velocity_mps"] <= lag * lever
    trajectory.angular_velocity = own.angular_velocity
    assert_allclose(
        estimated_base_motion(recording, truth.time, trajectory).velocity,
        truth.base.velocity,
        atol=1e-12,
    )


@pytest.mark.parametrize("side", ["left", "right"])
def test_rpe_equals_its_definition_with_homogeneous_matrices(side):
    time, motions = np.arange(120) / 100, (random_motion(1, 120), random_motion(2, 120))
    H = np.tile(np.eye(4), (2, 120, 1, 1))
    H[..., :3, :3], H[..., :3, 3] = [m.rotation for m in motions], [m.position for m in motions]
    back, later = np.linalg.inv(H[:, :20]), H[:, 100:]
    ours, true = back @ later if side == "left" else later @ back
    error = np.linalg.inv(ours) @ true if side == "left" else true @ np.linalg.inv(ours)
    expected = np.sqrt(np.mean(np.sum(error[:, :3, 3] ** 2, axis=1)))
    assert relative_pose_errors(time, *motions, side)["position_m"] == pytest.approx(expected)


def test_whole_body_scores_give_the_final_drift_and_contact_precision_and_recall(short_walk):
    truth = short_walk.truth
    base = replace(truth.base, position=truth.base.position + np.outer(truth.time, [3, 4, 9]))
    left_only = truth.contact & [True, False]
    estimate = simlab.Trajectory(base.position, base.rotation, base.velocity, contact=left_only)
    estimate.frame = "base"
    scores = evaluate_run(short_walk, truth.time, estimate, BASE_STATE, "left").metrics
    assert scores["drift"]["final_m"] == pytest.approx(5 * truth.time[-1])
    assert scores["contact"].pop("agreement") == 1 - truth.contact[:, 1].sum() / truth.contact.size
    assert scores["contact"] == {"precision": 1, "recall": left_only.sum() / truth.contact.sum()}
