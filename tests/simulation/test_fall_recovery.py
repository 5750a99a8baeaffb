"""Scenes that continue after a fall: their falls, their closed loop, their reports and datasets."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from policies import state_at, write_policy

import simlab
from simlab.estimators import InvariantKio
from simlab.lie import angles
from simlab.motion import standing_pose
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.fall_history import (
    FallInterval,
    describe_fall_history,
    find_additional_fall,
    find_falls,
)
from simlab.simulation.ground_penetration import (
    warn_of_shapes_starting_in_ground,
    warn_of_sunken_links,
)

# The policy of `write_policy` can only stand, so it stays down after a push.
BRIEF_FALL = {"push_time": 0.1, "push_mps": 3.0, "duration": 1.0}


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


@pytest.fixture
def amp_policy(data):
    return data / "policies" / "amp-g1" / "policy.toml"


def made_up_motion(body, postures):
    """Return ground truth with half a second in each of the postures standing, kneeling or lying."""
    posture = np.repeat(postures.split(), 50)
    time, is_lying = np.arange(len(posture)) / 100, posture == "lying"
    position = np.outer(np.where(is_lying, 0.1, 1.0), standing_pose(body).position)
    rotation = angles.from_rpy(np.outer(is_lying, [0, np.pi / 2, 0]))
    link_contact = np.zeros((len(time), len(body.link_names)), bool)
    link_contact[:, 0] = posture != "standing"
    base = Motion(position, rotation, 0 * position, 0 * position)
    return Truth(time, base, contact=np.zeros((len(time), 2), bool), link_contact=link_contact)


@pytest.mark.parametrize(
    ("postures", "expected"),
    [
        ("standing kneeling standing", []),
        ("standing lying kneeling standing standing standing", [(0.5, 1.5)]),
        ("standing lying kneeling kneeling kneeling", [(0.5, None)]),
        (
            "standing lying standing lying standing standing standing lying",
            [(0.5, 2.0), (3.5, None)],
        ),
    ],
)
def test_a_fall_ends_when_the_body_has_stood_for_a_second(g1, postures, expected):
    scene = simlab.Scene(controller=print, duration=5.0, continue_after_fall=True)
    assert find_falls(g1, scene, made_up_motion(g1, postures)) == expected


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_a_link_that_sinks_into_the_ground_gets_a_warning(g1):
    scene = simlab.Scene(controller=print, duration=1.0, continue_after_fall=True)
    truth = made_up_motion(g1, "standing standing")
    truth = replace(truth, joint_positions=np.tile(standing_pose(g1).joints, (100, 1)))
    warn_of_sunken_links(g1, scene, truth)
    truth.base.position[50:, 2] -= 0.235  # The ankles are 0.035 m above the soles.
    with pytest.warns(simlab.SimlabWarning, match=r"ankle_roll_link' sank 0\.20 m"):
        warn_of_sunken_links(g1, scene, truth)


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_a_contact_shape_that_starts_inside_the_ground_gets_a_warning(g1):
    scene = simlab.Scene(controller=print, duration=1.0)
    warn_of_shapes_starting_in_ground(g1, scene)
    standing = standing_pose(g1)
    too_low = replace(standing, position=standing.position - [0, 0, 0.1])
    with pytest.warns(simlab.SimlabWarning, match=r"knee_link-2' starts 0\.0\d+ m inside"):
        warn_of_shapes_starting_in_ground(g1, replace(scene, start=too_low))


def test_a_run_is_worse_if_it_falls_more_often_or_stays_down():
    recovered, down = FallInterval(1.0, 2.0), FallInterval(5.0, None)
    assert find_additional_fall([recovered], [recovered]) is None
    assert find_additional_fall([down], [down]) is None
    assert find_additional_fall([], [recovered]) is None
    assert find_additional_fall([recovered], []) == recovered
    assert find_additional_fall([recovered, down], [recovered]) == down
    assert find_additional_fall([down], [recovered]) == down


def test_a_long_history_names_the_last_fall():
    falls = [FallInterval(time, time + 1) for time in (1, 4, 7, 10)] + [FallInterval(13, None)]
    assert describe_fall_history("g1", falls) == (
        "g1 fell at t = 1.00 s and stood again at t = 2.00 s. It fell again at t = 4.00 s and stood "
        "again at t = 5.00 s. It fell for the last of 5 times at t = 13.00 s and had not got up when "
        "the run ended."
    )


def test_a_limp_robot_keeps_its_damping_and_its_undriven_servos(g1, tmp_path):
    policy = simlab.PolicyController(g1, simlab.Policy(write_policy(tmp_path)), [[0, 0, 0, 0]])
    limp = simlab.LimpController(policy, start=1.0, end=2.0)
    before, during, after = (limp(state_at(g1, time)) for time in (0.0, 1.0, 2.0))
    is_driven = np.isfinite(before.kp)
    assert before.kp[is_driven].min() == 100 and (after.kp == before.kp).all()
    assert not during.kp[is_driven].any() and np.isinf(during.kp[~is_driven]).all()
    assert (during.kd == before.kd).all()


def test_a_robot_that_stays_down_is_reported_with_its_errors_in_each_phase(tmp_path):
    parameters = BRIEF_FALL | {"policy": write_policy(tmp_path)}
    with pytest.warns(simlab.SimlabWarning, match="did not get up"):
        result = simlab.run("fall-recovery", runs=2, engine="mujoco", parameters=parameters)
    content = json.loads(json.dumps(result.to_dict(), default=str))
    (fall,) = content["falls"]
    assert 0.1 < fall["time"] < 1.0 and fall["recovery_time"] is None
    assert f"fell at t = {fall['time']:.2f} s and had not got up" in str(result)
    assert "on other links" in str(result)
    phases = content["results"][0]["phases"]
    assert {"feet", "other_links"} <= phases.keys()
    assert sum(phase["duration_s"] for phase in phases.values()) == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [("fall-recovery", {}), ("policy-walking", {"continue_after_fall": True})],
)
def test_a_body_without_contact_shapes_is_refused(tmp_path, scenario, options):
    with pytest.raises(simlab.InputError, match=r"needs contact shapes.*g1 has none.*g1-29dof"):
        simlab.record(scenario, body="g1", parameters=options | {"policy": write_policy(tmp_path)})


def test_fixed_feet_cannot_continue_after_a_fall():
    scene = simlab.Scene(controller=print, duration=1.0, fixed_feet=True)
    with pytest.raises(simlab.InputError, match="fixed feet"):
        replace(scene, continue_after_fall=True)


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ["mujoco", "pybullet"])
def test_the_robot_gets_up_and_walks_on(amp_policy, engine):
    recording = simlab.record("fall-recovery", engine=engine, parameters={"policy": amp_policy})
    truth, (fall, *_) = recording.truth, recording.metadata["falls"]
    assert (
        3.0 < fall["time"] < 4.0 and 7.0 < recording.metadata["falls"][-1]["recovery_time"] < 12.0
    )
    lying = (truth.time > 6.5) & (truth.time < 7.0)
    assert truth.on_other_links[lying].all()
    total = truth.link_force[lying].sum(axis=1).mean(axis=0)
    assert total / recording.body.weight == pytest.approx([0, 0, 1], abs=0.01)
    walking = truth.base.position[truth.time > 12.0]
    assert np.linalg.norm(walking[-1] - walking[0]) > 0.3 and walking[:, 2].min() > 0.7


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*did not get up")
def test_a_closed_loop_counts_only_the_falls_that_the_estimate_causes(amp_policy, tmp_path):
    class Tilted(InvariantKio):
        def step(self, sample):
            estimate = super().step(sample)
            return replace(estimate, rotation=estimate.rotation @ angles.from_rpy([0, 1.5, 0]))

    options = {"body": "g1-29dof", "engine": "mujoco", "in_loop": True, "runs": 1}
    parameters = {"policy": amp_policy, "duration": 3, "continue_after_fall": True}
    result = simlab.run(
        "policy-walking", ["invariant-kio", Tilted], parameters=parameters, **options
    )
    correct, tilted = result
    assert result.settings["falls"] == correct.falls == correct.fall_history == []
    assert [fall.time for fall in tilted.falls] == [tilted.fall_history[0].time]
    assert tilted.time[-1] == pytest.approx(3.0, abs=0.02)
    assert tilted.recording.metadata["falls"][0]["time"] == tilted.falls[0].time
    assert "fell more often than on the true state" in str(result)

    parameters = BRIEF_FALL | {"policy": write_policy(tmp_path)}
    (score,) = simlab.run("fall-recovery", parameters=parameters, **options)
    assert score.falls == [] and len(score.fall_history) == 1


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
def test_a_dataset_of_falls_and_kicks_has_labels_for_each_link(g1, data, amp_policy, tmp_path):
    falling = {"policy": str(amp_policy), "push_time": 0.3, "duration": 1.5}
    walking = {"policy": str(amp_policy), "duration": 1.0}
    kicking = {"policy": str(data / "policies" / "spinkick-g1" / "policy.onnx")}
    specification = {
        "episodes": 8,
        "engine": "mujoco",
        "compact": True,
        "splits": {"train": 1.0, "validation": 0.0, "test": 0.0},
        "bodies": [{"name": "g1-29dof"}, {"name": "g1"}],
        "scenarios": [
            {"name": "fall-recovery", "bodies": ["g1-29dof"], "parameters": falling},
            {"name": "motion-tracking", "bodies": ["g1-29dof"], "parameters": kicking},
            {"name": "policy-walking", "bodies": ["g1"], "parameters": walking},
        ],
    }
    (tmp_path / "falls.toml").write_text(tomli_w.dumps(specification))
    simlab.dataset(tmp_path / "falls.toml", out=tmp_path / "falls", jobs=1)
    dataset = simlab.open_dataset(tmp_path / "falls")
    assert set(dataset.manifest["status"]) == {"ok"}
    reasons = dict(zip(dataset.rows["scenario"], dataset.rows["reason"].fillna(""), strict=True))
    assert reasons == {
        "fall-recovery": "the body did not get up", "motion-tracking": "", "policy-walking": "",
    }  # fmt: skip

    request = ["sensors/imu/gyroscope"], ["truth/links/contact", "truth/links/force"], 150
    with pytest.raises(simlab.InputError, match=r"g1 has no contact shapes.*\.bodies\("):
        dataset.windows(*request)
    windows = dataset.bodies("g1-29dof").windows(*request, normalise=False)
    assert len(windows.label_names) == 4 * len(g1.link_names)
    touched = {"fall-recovery": set(), "motion-tracking": set()}
    for index, (_, values) in enumerate(windows):
        labels = dict(zip(windows.label_names, values.T, strict=True))
        scenario = windows.source(index).scenario
        touched[scenario] |= {n for n in g1.link_names if labels[f"truth/links_contact_{n}"].any()}
        if scenario == "fall-recovery":  # The body is nearly at rest at both ends of this window.
            vertical = sum(labels[f"truth/links_force_{name}_z"] for name in g1.link_names)
            assert vertical.mean() == pytest.approx(g1.weight, rel=0.1)
    assert touched["motion-tracking"] == {"left_ankle_roll_link", "right_ankle_roll_link"}
    assert len(touched["fall-recovery"]) > 4
