"""The scenario `motion-tracking`: its tracking errors, its falls and its closed loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from tracking_policies import PUBLIC_POLICIES, public_policy, write_network

import simlab
from simlab.evaluation.motion_tracking import motion_tracking_errors, warn_of_poor_tracking
from simlab.motion import ReferenceMotion
from simlab.records.truth import Truth
from simlab.report.layout import result_sections
from simlab.simulation.fall_detection import FallDetector

TIME = np.arange(151) / 50
# The action is the reference's elbow angle, so the elbow's target is 0.3 + 0.5 × that angle.
FOLLOWS_ELBOW = np.outer([0, 1, 0], [0, 1, 0, 0, 0, 0])


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


def base_motion(height=0.75, roll=0.0, yaw=0.0):
    height, roll, yaw, zero = np.broadcast_arrays(height, roll, yaw, 0 * TIME)
    position = np.column_stack([zero, zero, height])
    rotation = Rotation.from_euler("ZX", np.column_stack([yaw, roll])).as_matrix()
    return simlab.Motion(position, rotation, 0 * position, 0 * position)


def as_reference(base, joint_count=29):
    return ReferenceMotion(TIME, base.position, base.rotation, np.zeros((len(TIME), joint_count)))


def ramp(start, end):
    return np.interp(TIME, [start, end], [0, 1])


@pytest.mark.parametrize(
    ("reference", "actual", "fall_time"),
    [
        pytest.param({"height": 0.75 - 0.55 * ramp(1, 2)}, None, None, id="crouch"),
        pytest.param(
            {"roll": 2 * np.pi * ramp(1, 1.6)},
            {"roll": 2 * np.pi * ramp(1.2, 1.8)},
            None,
            id="late cartwheel",
        ),
        pytest.param({"height": 0.15, "roll": 1.5}, {}, None, id="stands instead of lying"),
        pytest.param({"height": 1.3}, {}, None, id="does not jump"),
        pytest.param({"roll": 1.2}, {"roll": 1.2, "yaw": 3.0}, None, id="wrong heading"),
        pytest.param({}, {"roll": np.pi / 2 * ramp(1, 2)}, 1.67, id="tips over"),
        pytest.param({}, {"height": 0.75 - 0.55 * ramp(1, 2)}, 1.5, id="collapses"),
        pytest.param(
            {"height": 0.15 + 0.6 * ramp(1, 1.02)}, {"height": 0.15}, 1.32, id="does not get up"
        ),
    ],
)
def test_a_fall_is_judged_against_the_reference(g1, reference, actual, fall_time):
    scene = simlab.Scene(
        controller=print, duration=3, reference=as_reference(base_motion(**reference))
    )
    base = base_motion(**(reference if actual is None else actual))
    assert FallDetector(g1, scene).find_fall(TIME, base) == pytest.approx(fall_time, abs=0.03)


def test_a_reference_for_another_body_is_refused(g1):
    scene = simlab.Scene(controller=print, duration=3, reference=as_reference(base_motion(), 12))
    with pytest.raises(simlab.InputError, match=r"joints must be an array .* shape \(151, 29\)"):
        FallDetector(g1, scene)


def test_the_tracking_errors_separate_position_yaw_tilt_and_joints():
    joints = np.tile(np.radians([1, 7]), (len(TIME), 1))
    truth = Truth(TIME, base_motion(0.7, np.radians(30), np.radians(20)), joint_positions=joints)
    errors = motion_tracking_errors(truth, as_reference(base_motion(), 2))
    assert errors == pytest.approx(
        {"position_error_m": 0.05, "yaw_error_deg": 20, "tilt_error_deg": 30, "joint_error_deg": 5}
    )
    with pytest.warns(simlab.SimlabWarning, match="does not follow its reference motion"):
        warn_of_poor_tracking(errors, "dance")


def test_an_onnx_file_alone_runs_and_its_tracking_errors_are_reported(tmp_path):
    parameters = {"policy": write_network(tmp_path, FOLLOWS_ELBOW)}
    result = simlab.run("motion-tracking", parameters=parameters, engine="mujoco", runs=1, jobs=1)
    # One of 29 joints is wrong by 0.075 to 0.15 rad, which alone gives an RMSE of 1.2°.
    assert 0.9 < result.to_dict()["motion_tracking"]["joint_error_deg"] < 1.6
    assert "against the reference" in str(result) and "these defaults were used" in str(result)
    (section,) = [part for part in result_sections(result, {}) if "reference" in part.title]
    assert [row[0] for row in section.table.rows] == ["true state"]


def test_a_fall_names_the_defaults_that_may_have_caused_it(tmp_path):
    path = write_network(tmp_path, joint_stiffness="1,1,1", joint_damping="0.1,0.1,0.1")
    with pytest.raises(simlab.ScenarioError, match=r"fell at .* `armature` is a guess"):
        simlab.record(
            "motion-tracking", parameters={"policy": path, "duration": 3}, engine="mujoco"
        )


class DriftsInYaw:
    """Reports a constant pose in a world of its own, except that its yaw drifts at 1 rad/s."""

    def __init__(self, setup):
        self._start = setup.initial

    def step(self, sample):
        turn = Rotation.from_euler("z", 2.0 + sample.time).as_matrix()
        return simlab.Estimate(np.array([5.0, 6, 7]), turn @ self._start.rotation, np.zeros(3))


def test_in_the_loop_the_policy_sees_the_drift_in_yaw_but_not_the_initial_offset(tmp_path):
    # The elbow's action is the sine of the estimated yaw's difference from the reference.
    weights = np.outer([0, 1, 0], [0, 1, 0, 0, 0, 0])
    path = write_network(tmp_path, weights, observation_names="motion_anchor_ori_b")
    parameters = {"policy": path, "duration": 0.5}
    result = simlab.run(
        "motion-tracking", DriftsInYaw, parameters=parameters, engine="mujoco", in_loop=True,
        runs=1, jobs=1,
    )  # fmt: skip
    (score,) = result
    encoders, body = score.recording.measurements.encoders, score.recording.body
    target = encoders.target[-1, body.joint("left_elbow_joint")]
    assert target == pytest.approx(0.3 + 0.5 * np.sin(0.48), abs=0.02)
    tracking = result.to_dict()["results"][0]["tracking"]
    assert tracking["on_true_state"] == result.settings["motion_tracking"] and score.falls == []
    assert (
        tracking["on_estimate"]["joint_error_deg"] != tracking["on_true_state"]["joint_error_deg"]
    )
    assert "motion_tracking" not in score.recording.metadata


@pytest.mark.sweep
@pytest.mark.parametrize("name", PUBLIC_POLICIES)
def test_public_policies_follow_their_references_in_mujoco(data, tmp_path, name):
    parameters = {"policy": public_policy(data, name, tmp_path), "duration": 5}
    recording = simlab.record("motion-tracking", parameters=parameters, engine="mujoco")
    errors = recording.metadata["motion_tracking"]
    assert errors["joint_error_deg"] < 15 and errors["yaw_error_deg"] < 20


def test_the_base_that_follows_from_the_anchor_is_the_pelvis_of_a_public_reference(data, g1):
    policy = simlab.TrackingPolicy(data / "policies/spinkick-g1/policy.onnx")
    reference, network = policy.controller(g1).reference, policy.network()
    assert len(reference.time) == 232
    pelvis = np.array([network.outputs_at_frame(["body_pos_w"], k)[0][0, 0] for k in range(232)])
    assert_allclose(reference.base_position[:, 2], pelvis[:, 2], atol=1e-3)
    distances = np.linalg.norm(pelvis[:, :2] - pelvis[0, :2], axis=1)
    assert_allclose(np.linalg.norm(reference.base_position[:, :2], axis=1), distances, atol=1e-3)
