"""Learned policies. benchmarks/gaits.py runs the real ones at full length."""

import warnings

import numpy as np
import onnx
import pytest
import truth_checks as checks
from numpy.testing import assert_allclose
from policies import JOINTS, actions, network, state_at, write_policy

import simlab
from simlab.simulation import runner as physics


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1").with_unlocked_joints(JOINTS)


def test_observation_terms_have_their_documented_values(g1, tmp_path):
    s, c, angles = np.sin(0.3), np.cos(0.3), np.array([g1.joint(name) / 10 for name in JOINTS])
    lever, phases = g1.mount("imu")[1][:3, 3], 2 * np.pi * np.array([0.25, 0.35, 0.75])
    phase = {"period_s": 0.8, "offsets": [0, 0.1, 0.5]}
    for term, expected in [
        ({"term": "gravity"}, [s, 0, -c]),
        ({"term": "angular_velocity", "scale": 2}, [-2 * s, 0, 2 * c]),
        ({"term": "linear_velocity"}, [2 * c, 0, 2 * s]),
        (
            {"term": "linear_velocity", "frame": "imu"},
            np.array([2 * c, 0, 2 * s]) + np.cross([-s, 0, c], lever),
        ),
        ({"term": "command", "scale": [1, 2, 3]}, [0.7, 0.4, -0.3]),
        ({"term": "joint_positions"}, angles + 0.2 - [-0.4, 0.3, -0.4]),
        ({"term": "joint_velocities"}, -angles),
        ({"term": "phase_sin"} | phase, np.sin(phases)),
        ({"term": "phase_cos"} | phase, np.cos(phases)),
    ]:
        path = write_policy(tmp_path, network(np.eye(3)), observations=[term])
        assert_allclose(actions(g1, path, [0.2])[0], expected, atol=1e-6, err_msg=str(term))


def test_history_is_oldest_first_for_each_term_and_starts_with_the_first_value(g1, tmp_path):
    terms, commands = (
        [{"term": "gravity"}, {"term": "command"}],
        [[t, t + 1, 0, 0] for t in range(4)],
    )
    path = write_policy(tmp_path, network(np.eye(18)[[9, 12, 15]]), observations=terms, history=3)
    assert_allclose(
        actions(g1, path, range(4), commands), [[1, 1, 1], [1, 1, 2], [1, 2, 3], [2, 3, 4]], 1e-6
    )


def test_recurrent_state_and_the_clipped_last_action_are_fed_back(g1, tmp_path):
    path = write_policy(tmp_path, network(np.zeros((3, 3)), 1.0, recurrent=True))
    assert_allclose(np.array(actions(g1, path, range(3)))[:, 0], [1, 2, 3])
    fed = {"observations": [{"term": "last_action"}], "action_clip": 1.5}
    path = write_policy(tmp_path, network(-np.eye(3), 2.0), **fed)
    assert_allclose(np.array(actions(g1, path, range(3)))[:, 0], [1.5, 0.5, 1.5])


def test_an_action_is_clipped_on_both_sides(g1, tmp_path):
    path = write_policy(tmp_path, network(np.eye(3)), action_clip=0.5)
    assert_allclose(actions(g1, path, [0], (0, 0.7, 0.2, -0.9))[0], [0.5, 0.2, -0.5], atol=1e-6)


def test_driven_joints_keep_the_urdfs_torque_limits(g1, tmp_path):
    runner = simlab.PolicyController(g1, simlab.Policy(write_policy(tmp_path)), [0, 0, 0, 0])
    limits = runner(state_at(g1, 0)).torque_limits
    assert limits[g1.joint("left_elbow_joint")] == 25
    assert limits[g1.joint("left_knee_joint")] == pytest.approx(g1.weight * g1.leg_length)


def test_a_policy_unlocks_its_joints_and_is_cached_by_content(tmp_path, monkeypatch, cli):
    calls, simulate = [], physics.run_physics
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(
        physics, "run_physics", lambda *arguments: calls.append(1) or simulate(*arguments)
    )

    def elbow(path):
        options = ("--set", f"policy={path}", "--set", "duration=0.5", "--set", "speed=0.6")
        cli.json("record", "policy-walking", *options, "--out", tmp_path / "a.h5")
        recording = simlab.load_recording(tmp_path / "a.h5")
        return recording.truth.joint_positions[[0, -1], recording.body.joint("left_elbow_joint")]

    (tmp_path / "copy").mkdir()
    assert_allclose(elbow(write_policy(tmp_path)), [0.3, 0.6], atol=0.03)
    assert_allclose(elbow(write_policy(tmp_path / "copy")), [0.3, 0.6], atol=0.03)
    assert len(calls) == 1
    assert_allclose(elbow(write_policy(tmp_path, network(np.zeros((3, 3))))), [0.3, 0.3], atol=0.03)


@pytest.mark.usefixtures("no_workers", "drawing")
def test_a_dataset_notices_a_changed_network(tmp_path):
    write_policy(tmp_path)
    (tmp_path / "spec.toml").write_text(
        'episodes = 1\n[[bodies]]\nname = "g1"\nsensors = "proprioceptive"\n[[scenarios]]\n'
        'name = "policy-walking"\n'
        'parameters = { policy = "policy.toml", duration = 0.3, change_every = 0.1 }\n'
    )
    simlab.dataset(tmp_path / "spec.toml", tmp_path / "data", jobs=1)
    (recording,) = simlab.open_dataset(tmp_path / "data")
    assert recording.measurements.encoders.torque.shape == (151, 13)
    write_policy(tmp_path, network(np.zeros((3, 3))))
    with pytest.raises(simlab.InputError, match=r"net\.onnx changed after the dataset was started"):
        simlab.dataset(tmp_path / "spec.toml", tmp_path / "data", jobs=1)


def with_external_tensor():
    model = network(np.eye(3))
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "policy.toml")
    model.graph.initializer[0].ClearField("raw_data")
    return model


def with_vendor_operator():
    model = network(np.eye(3))
    model.graph.node[1].domain, model.graph.node[1].op_type = "com.microsoft", "EPContext"
    return model


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (
            network(np.ones((3, 7))),
            {"history": 2},
            "expects 7 numbers, but the terms give 6 (command 3, times",
        ),
        (network(np.ones((4, 3))), {}, "the network has 4 actions, but 3 joints"),
        (
            None,
            {"joints": [*JOINTS[:2], "left_ankle"]},
            "unknown joint of g1 'left_ankle'. Did you",
        ),
        (None, {"joints": JOINTS[:1] * 3}, "is listed 3 times"),
        (None, {"kp": [1, 2]}, "kp has 2 numbers for 3 joints"),
        (None, {"default_angles": [0, 30, 0]}, "30 is outside the limits of 'left_elbow_joint'"),
        (None, {"observations": [{"term": "gravty"}]}, "Did you mean 'gravity'"),
        (None, {"observations": [{"term": "phase_sin"}]}, "phase_sin needs period_s"),
        (None, {"observations": [{"term": "gravity", "frame": "head"}]}, "unknown frame 'head'"),
        (None, {"network": "policy.toml"}, "not an ONNX network"),
        (with_external_tensor(), {}, "kept in another file, which is not read"),
        (with_vendor_operator(), {}, "the operator EPContext is refused"),
        (network(np.full((3, 3), np.nan)), {}, "its action is not finite"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_an_invalid_policy_gets_an_error_that_names_its_file(tmp_path, model, changes, words):
    with pytest.raises(simlab.InputError) as error:
        simlab.record(
            "policy-walking", parameters={"policy": write_policy(tmp_path, model, **changes)}
        )
    assert words in str(error.value) and str(tmp_path) in str(error.value)


def test_high_damping_gets_a_warning_only_in_the_engine_in_which_it_chatters(tmp_path):
    parameters = {"policy": write_policy(tmp_path, kd=[8, 200, 8]), "duration": 0.1, "speed": 0}

    def peak_elbow_speed(engine):
        options = {"engine": engine, "sensors": checks.EVERY_TICK, "parameters": parameters}
        recording = simlab.record("policy-walking", **options)
        elbow = recording.body.joint("left_elbow_joint")
        return np.abs(recording.truth.joint_velocities[:, elbow]).max()

    with pytest.warns(simlab.SimlabWarning, match="kd is too high .* 'left_elbow_joint'"):
        speed_in_pybullet = peak_elbow_speed("pybullet")
    with warnings.catch_warnings():
        warnings.simplefilter("error", simlab.SimlabWarning)
        assert peak_elbow_speed("mujoco") < speed_in_pybullet / 10


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["unitree-g1", "unitree-h1", "playground-g1", "rl-lab-g1"])
def test_public_policies_walk_at_the_commanded_speed(data, h1, name):
    parameters = {"policy": data / "policies" / name / "policy.toml", "duration": 3}
    body = h1 if name == "unitree-h1" else "g1"
    recording = simlab.record(
        "policy-walking", body=body, sensors=checks.EVERY_TICK, parameters=parameters
    )
    travel = np.diff(recording.truth.base.position[[1000, -1], :2], axis=0)
    assert np.linalg.norm(travel) / 2 == pytest.approx(0.8, rel=0.2)
    assert (
        checks.strapdown_errors(recording, start=1.0)[0] < 0.002
        and checks.sole_error(recording) < 1e-6
    )
    # PyBullet's first-order step misjudges an impact by a foot's rotation in one tick, about 1%.
    residual = np.abs(checks.unexplained_force(recording))
    assert np.quantile(residual, 0.98) < 0.005 and residual.max() < 0.02
