"""The features that exported and deployed policies need beyond a plain network."""

import tomllib

import numpy as np
import pytest
import tomli_w
from conftest import ROOT, sweep
from numpy.testing import assert_allclose
from onnx import TensorProto, helper, numpy_helper
from policies import JOINTS, actions, network, state_at, tron1_policy, write_policy

import simlab
from simlab.control.network import Network
from simlab.motion import random_commands

COUNTING = [[t, t + 1, 10, 20] for t in range(5)]


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1").with_unlocked_joints([*JOINTS, "waist_pitch_joint"])


def observed_inputs(body, folder, columns, size, times=range(3), **keys):
    """Return three of the network's inputs at the last of the given times."""
    path = write_policy(folder, network(np.eye(size)[columns]), **keys)
    return actions(body, path, times, COUNTING)[-1]


def test_optional_observation_terms_have_their_documented_values(g1, tmp_path):
    waist = g1.joint("waist_pitch_joint") / 10 + 2
    others = {"joints": ["waist_pitch_joint"] * 3, "offsets": [0, 1, 2]}
    torso = state_at(g1, 2).base.carry(
        g1.kinematics(["torso_link"], state_at(g1, 2).joint_positions[None])[0, 0]
    )
    for term, expected in [
        ({"term": "command", "order": ["turn", "forward", "left"]}, [20, 3, 10]),
        ({"term": "command", "order": ["forward"], "lags": [1, 0, 4]}, [2, 3, 1]),
        ({"term": "progress", "duration_s": 1.6, "lags": [0, 1, 2]}, [1, 0.625, 0]),
        ({"term": "constant", "values": [1, 2, 3], "scale": 2}, [2, 4, 6]),
        ({"term": "euler"}, [0, 0.3, np.pi / 2]),
        ({"term": "joint_positions"} | others, waist - np.arange(3)),
        ({"term": "gravity", "frame": "torso_link"}, -torso.rotation[2]),
    ]:
        actual = observed_inputs(g1, tmp_path, [0, 1, 2], 3, observations=[term])
        assert_allclose(actual, expected, atol=1e-6, err_msg=str(term))
    assert abs(torso.rotation[2, 0] - state_at(g1, 2).base.rotation[2, 0]) > 0.1


def test_history_can_be_grouped_by_frame_filled_with_zeros_and_clipped(g1, tmp_path):
    terms = [{"term": "command", "order": [each]} for each in ("forward", "left")]
    keys = {"history": 3, "history_order": "frames", "history_fill": "zeros", "observation_clip": 7}
    assert_allclose(
        observed_inputs(g1, tmp_path, [0, 3, 4], 6, [0, 1], observations=terms, **keys), [0, 7, 2]
    )


def test_start_angles_hold_until_the_first_delayed_action(g1, tmp_path):
    keys = {"action_delay_s": 0.005, "start_angles": [-0.4, 0.8, -0.4], "torque_limits": [5, 6, 7]}
    path = write_policy(tmp_path, **keys)
    actual = actions(g1, path, np.arange(30) / 1000, [[0, 0.2, 0, 0], [0.01, 0.6, 0, 0]])
    assert_allclose(np.array(actual)[:, 1], [1] * 5 + [0.2] * 19 + [0.6] * 6, 1e-6)
    command = simlab.PolicyController(g1, simlab.Policy(path), COUNTING)(state_at(g1, 0))
    assert command.torque_limits[g1.joint(JOINTS[1])] == 6


def test_an_action_delay_in_the_loop_delays_the_same_action_by_that_time(tmp_path):
    """The policy observes the time, so its action shows which state the network was given."""
    terms = [{"term": "progress", "duration_s": 1, "lags": [0, 0, 0]}]

    def second_action(delay_s):
        path = write_policy(tmp_path, observations=terms, action_delay_s=delay_s)
        changes = {}

        @simlab.scenario(body="g1", joints=JOINTS)
        def logged(body):
            policy = simlab.PolicyController(body, simlab.Policy(path), [0, 0, 0, 0])

            def controller(state):
                command = policy(state)
                if state.is_estimate:
                    changes.setdefault(command.positions[body.joint(JOINTS[1])], state.time)
                return command

            return simlab.Scene(controller=controller, control_rate_hz=policy.rate_hz, duration=0.1)

        simlab.run(logged, "invariant-kio", in_loop=True, runs=1, jobs=1, engine="mujoco")
        return list(changes.items())[1]

    (target, time), (delayed_target, delayed_time) = second_action(0), second_action(0.001)
    assert delayed_target == target
    assert (time, delayed_time) == pytest.approx((0.02, 0.021))


def test_a_phase_can_be_replaced_at_a_zero_command(g1, tmp_path):
    term = {"term": "phase_cos", "period_s": 6, "offsets": [0, 0.5, 1], "at_zero_command": -1}
    path = write_policy(tmp_path, network(np.eye(3)), observations=[term])
    walk_stop_turn = [[0, 0.5, 0, 0], [1, 0, 0, 0], [2, 0, 0, -0.3]]
    expected = [[1, -1, 1], [-1, -1, -1], [-0.5, 0.5, -0.5]]
    assert_allclose(actions(g1, path, range(3), walk_stop_turn), expected, atol=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize(("name", "cosine"), [("booster-t1", 0), ("holosoma-g1", -1)])
def test_public_policies_stand_still_at_a_zero_command(data, tmp_path, name, cosine):
    table = tomllib.loads((data / "policies" / name / "policy.toml").read_text())
    table["network"] = str(data / "policies" / name / "policy.onnx")
    for term in table["observations"]:
        if term["term"].startswith("phase"):
            term["at_zero_command"] = cosine if term["term"] == "phase_cos" else 0
    (tmp_path / "policy.toml").write_text(tomli_w.dumps(table))
    body = data / "robots/t1/legs.toml" if name == "booster-t1" else "g1"
    parameters = {"policy": tmp_path / "policy.toml", "speed": 0, "duration": 4}
    truth = simlab.record("policy-walking", body=body, engine="mujoco", parameters=parameters).truth
    assert truth.contact[truth.time > 1.5].all()


def test_a_term_is_clipped_before_it_is_scaled(g1, tmp_path):
    terms = [{"term": "command", "clip": [5, 15], "scale": 0.1}]
    assert_allclose(observed_inputs(g1, tmp_path, [0, 1, 2], 3, observations=terms), [0.5, 1, 1.5])


def test_a_scripted_policy_gets_its_input_from_the_script(g1, tmp_path):
    policy = simlab.Policy(write_policy(tmp_path, network(np.eye(4)[1:]), scripted=True))
    runner = simlab.PolicyController(
        g1, policy, COUNTING, lambda s, observation: [*observation, s.time]
    )
    assert runner(state_at(g1, 0.6)).positions[g1.joint(JOINTS[2])] == pytest.approx(-0.1)
    with pytest.raises(simlab.InputError, match="this policy is scripted"):
        simlab.PolicyController(g1, policy, COUNTING)


def graph(nodes, inputs, outputs, shape=(1, 3), **constants):
    ports = ([helper.make_tensor_value_info(n, 1, shape) for n in v] for v in (inputs, outputs))
    tensors = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    onnx_graph = helper.make_graph(
        [helper.make_node(*n[:3], **n[3]) for n in nodes], "g", *ports, tensors
    )
    return helper.make_model(onnx_graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def test_recurrent_states_are_paired_by_name_in_any_order():
    sums = [("h_in", "obs", "h_out"), ("c_in", "h_out", "c_out"), ("c_out", "c_out", "y")]
    nodes = [("Add", each[:2], each[2:], {}) for each in sums]
    model = graph(nodes, ["c_in", "h_in", "obs"], ["h_out", "c_out", "y"])
    run = Network(model.SerializeToString(), "net")
    assert [run(np.ones(3))[0] for _ in range(3)] == [2, 6, 12]


@pytest.mark.parametrize("count", [3, 10**6, ""])
def test_a_loop_needs_a_small_fixed_count(count):
    kinds = (TensorProto.INT64, TensorProto.BOOL, TensorProto.FLOAT)
    ports = [
        helper.make_tensor_value_info(*e) for e in zip("igx", kinds, ([], [], None), strict=True)
    ]
    ends = [helper.make_tensor_value_info(*e, None) for e in zip("hz", kinds[1:], strict=True)]
    steps = [helper.make_node("Identity", ["g"], ["h"]), helper.make_node("Add", ["x", "x"], ["z"])]
    loop = (
        "Loop",
        ["n" * bool(count), "go", "obs"],
        ["y"],
        {"body": helper.make_graph(steps, "b", ports, ends)},
    )
    data = graph([loop], ["obs"], ["y"], n=count or 0, go=True).SerializeToString()
    if count == 3:
        assert Network(data, "net")(np.ones(3))[0] == 8
    else:
        with pytest.raises(simlab.InputError, match="Export it with a fixed length"):
            Network(data, "net")


def test_a_sampled_action_is_refused(tmp_path):
    model = graph([("RandomNormalLike", ["obs"], ["y"], {})], ["obs"], ["y"])
    with pytest.raises(simlab.InputError, match="Export the mean"):
        simlab.Policy(write_policy(tmp_path, model))


def test_a_recurrent_layer_without_its_state_gets_a_warning(tmp_path):
    weights = np.ones((1, 3, 3), "f4")
    layer = ("RNN", ["obs", "W", "W"], ["", "y"], {"hidden_size": 3})
    with pytest.warns(simlab.SimlabWarning, match=r"no memory.*forward\(obs, h, c\)"):
        simlab.Policy(write_policy(tmp_path, graph([layer], ["obs"], ["y"], (1, 1, 3), W=weights)))
    window = graph([layer], ["obs"], ["y"], (5, 1, 3), W=weights)
    assert not Network(window.SerializeToString(), "net").forgets


def test_targets_and_commands_are_recorded_exported_and_replayed(tmp_path):
    parameters = {"policy": write_policy(tmp_path), "duration": 3}
    with pytest.warns(simlab.SimlabWarning, match=r"does not follow.*was 0.00 .*command was 0.80"):
        simlab.record("policy-walking", tmp_path / "a.h5", parameters=parameters)
    simlab.export(tmp_path / "a.h5", "csv", tmp_path / "log")
    got = []

    class Reading:
        needs = ("joint_targets", "command")

        def __init__(self, setup):
            self.elbow, self.start = setup.body.joint(JOINTS[1]), setup.initial

        def step(self, sample):
            got.append([sample.joint_targets[self.elbow], *sample.command])
            return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)

    for source in ("a.h5", "log"):
        simlab.replay(tmp_path / source, Reading)
    assert_allclose(got, [[0.7, 0.8, 0, 0]] * 602, atol=1e-6)


def test_a_scenario_unlocks_its_joints_and_an_early_fall_names_the_saturated_ones():
    @simlab.scenario(body="g1", joints=["waist_yaw_joint"])
    def limp(body):
        torques = 1e3 * (np.array(body.joint_names) == "waist_yaw_joint")
        command = simlab.Command(torques=torques, torque_limits=20)
        return simlab.Scene(controller=lambda _: command, duration=3)

    with pytest.raises(simlab.ScenarioError, match=r"hit their limits.*torque limits: waist_yaw"):
        simlab.record(limp)


def test_every_way_commands_stop_reverse_and_turn_in_place():
    speeds = random_commands(np.random.default_rng(0), 6000, 1, [1, 1, 1], every_way=True)[:, 1:]
    still = ~speeds[:, :2].any(axis=1)
    shares = [np.mean(each) for each in (~speeds.any(axis=1), still, speeds[:, 0] < 0)]
    assert_allclose(shares, [1 / 6, 1 / 3, 2 / 9], atol=0.02)


@pytest.mark.parametrize("name", sweep("booster-t1", "holosoma-g1", "asap-jump", "tron1"))
def test_public_policies_run_as_they_are_deployed(name, data, tmp_path):
    scenario, body, path = "policy-walking", "g1", data / "policies" / name / "policy.toml"
    if name == "tron1":
        scenario, path = ROOT / "examples/tron1/tron1.py", tron1_policy(data, tmp_path)
        body = simlab.robot(data / "robots/tron1/robot.urdf").body
    body = data / "robots/t1/legs.toml" if name == "booster-t1" else body
    truth = simlab.record(scenario, body=body, parameters={"policy": path, "duration": 3.5}).truth
    assert truth.base.position[-1, 0] > 0.8
    assert (truth.foot_height.min(axis=1).max() > 0.1) == (name == "asap-jump")
