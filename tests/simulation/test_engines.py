"""MuJoCo beside PyBullet, and what holds in both."""

import sys
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import mujoco
import numpy as np
import pytest
import truth_checks as checks
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.datasets.episodes import build_episode_request, draw_episodes
from simlab.datasets.specification import read_specification
from simlab.motion import Push, Terrain, plan, stand
from simlab.sensors.imu import interval_mean_readings
from simlab.simulation import runner
from simlab.simulation.mujoco import engine as second
from simlab.simulation.mujoco.world import placed, spec_of
from simlab.simulation.plant import Plant

BOTH = ["pybullet", "mujoco"]
SHORT = {
    "walking": {"distance": 0.2},
    "perturbed-stance": {"pushes": 1, "interval": 2},
    "ankle-limit-fall": {"sweep_time": 1.5},
    "slippery-walking": {"distance": 0.5},
    "slope-walking": {"distance": 0.3},
    "step-walking": {},
    "brisk-walking": {"distance": 1.5},
    "com-sinusoid": {"duration": 3},
    "standing": {"duration": 2},
    "torso-motion": {},
    "path-walking": {},
}
QUICK = [("icub", name) for name in ("walking", "perturbed-stance", "ankle-limit-fall")]
ALL = [(body, name) for body in ("icub", "g1", "talos") for name in SHORT]
HUMAN = [("adult", f"human-{name}") for name in ("walk", "march", "squat", "swing")]


def simulated(body, scene, engine="mujoco", **options):
    machine = Plant(body, engine=engine, relaxed_torque_limits=engine == "pybullet")
    return runner.run_physics(body, scene, machine=machine, **options)


@pytest.mark.parametrize(("body", "name"), [*QUICK, *sweep(*sorted({*ALL, *HUMAN} - {*QUICK}))])
def test_its_truth_passes_the_same_checks(body, name):
    recording = checks.exact_recording(
        name, body=body, parameters=SHORT.get(name, {}), engine="mujoco"
    )
    checks.check_truth(
        recording, impacts=name in ("perturbed-stance", "human-walk", "brisk-walking")
    )
    assert recording.metadata["versions"]["mujoco"] == mujoco.__version__
    assert "feedback" not in str(recording.metadata.get("notes"))
    slides = checks.longest_slide(recording) > 0.02
    assert slides == (name == "slippery-walking")


def test_the_imu_reads_what_mujocos_own_sensors_read(icub, monkeypatch):
    def with_sensors(*arguments):
        spec, (link, pose) = spec_of(*arguments), icub.mount("imu")
        spec.body(str(link)).add_site(name="imu", **placed(pose))
        for kind in (mujoco.mjtSensor.mjSENS_ACCELEROMETER, mujoco.mjtSensor.mjSENS_GYRO):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname="imu")
        return spec

    def noting(self, push, step=second.Mujoco.step):
        step(self, push)
        theirs.append(self.data.sensordata.copy())

    theirs, script = [], simlab.load_scenario("walking")
    monkeypatch.setattr(second, "spec_of", with_sensors)
    monkeypatch.setattr(second.Mujoco, "step", noting)
    truth = simulated(icub, script.scene(icub, script.parameters({"distance": 0.1})[0], 0))
    force, rate = interval_mean_readings(truth.time, truth.imu)
    # MuJoCo's are of the state before a tick, with the acceleration that the tick then has.
    theirs = np.array(theirs[-len(truth.time) :])
    assert np.ptp(force, axis=0).max() > 1 and np.abs(rate).max() > 0.1
    assert_allclose(force[1:], theirs[1:, :3], atol=2e-3)
    assert_allclose(rate[1:-1], theirs[2:, 3:], atol=1e-4)


@pytest.mark.parametrize("engine", BOTH)
def test_soft_ground_sinks_as_far_as_it_says(engine, icub):
    scene = simlab.Scene(plan(icub, stand(icub, 0.3)), Terrain(sink_mm=2))
    feet = simulated(icub, scene, engine).feet
    middles = feet.position[-1] + np.einsum(
        "fij,fj->fi", feet.rotation[-1], icub.sole_vertices.mean(1)
    )
    assert -1e3 * middles[:, 2].mean() == pytest.approx(1, rel=0.1)  # on two feet


@pytest.mark.parametrize("engine", BOTH)
def test_the_wrench_has_the_torque_that_keeps_a_pushed_body_from_spinning(engine, icub):
    push = Push(0.1, 0.15, (0.3 * icub.weight, 0.3 * icub.weight, 0))
    truth = simulated(icub, simlab.Scene(plan(icub, stand(icub, 0.8)), pushes=[push]), engine)
    assert checks.tilt_deg(truth.feet.rotation) > 1
    left = checks.unexplained_torque(SimpleNamespace(body=icub, truth=truth))
    assert np.abs(left[:, 2]).max() < 0.002 and np.abs(left).max() < 0.02


def test_armature_slows_only_its_own_joint_and_torques_keep_to_the_models_limit(icub):
    knee, start = icub.joint("l_knee"), simlab.motion.standing_pose(icub)
    aloft, one = replace(start, position=start.position + np.array([0, 0, 1])), np.eye(12)[knee]

    def first_tick(**command):
        scene = simlab.Scene(
            controller=lambda _: simlab.Command(**command), duration=0.1, start=aloft
        )
        truth = simulated(icub, scene)
        return truth.joint_torques[0, knee], truth.joint_velocities[0, knee] / 1e-3

    bare, geared = (first_tick(torques=one, armature=each * one)[1] for each in (0, 0.05))
    assert 1 / geared - 1 / bare == pytest.approx(0.05)
    limit = icub.joints[knee].effort
    assert first_tick(torques=1e3 * one)[0] == first_tick(positions=start.joints + one)[0] == limit


@pytest.mark.parametrize("engine", BOTH)
def test_a_window_changes_nothing(engine, icub, monkeypatch):
    shown = []
    window = contextmanager(lambda *_: iter([lambda *moment: shown.append(moment)]))
    monkeypatch.setattr("simlab.simulation.bullet.viewer.open_window", window)
    scene = simlab.Scene(plan(icub, stand(icub, 1.4)), pushes=[Push(0.1, 0.05, (0, 30, 0))])
    plain, watched = (simulated(icub, scene, engine, gui=on) for on in (False, True))
    assert_array_equal(plain.wrench, watched.wrench)
    assert_array_equal(shown[-1][2], plain.joint_positions[20 * len(shown) - 1])


def test_the_notes_say_how_much_an_aid_changed_also_from_the_cache():
    def notes(body, engine):
        options = {"parameters": {"duration": 0.1}, "body": body, "engine": engine}
        return simlab.record("standing", **options).metadata.get("notes")

    assert notes("g1", "pybullet") == notes("g1", "pybullet")
    assert "feet are 5.7 to 43.7" in notes("g1", "pybullet")[0]
    assert notes("g1", "mujoco") is notes("icub", "pybullet") is None
    bolted = simlab.record(
        "ankle-limit-fall", parameters=SHORT["ankle-limit-fall"], engine="mujoco"
    )
    assert "N·m, and the model allows" in bolted.metadata["notes"][0]


def test_every_way_in_takes_it(cli, tmp_path, monkeypatch):
    run = ["run", "standing", "--set", "duration=0.3", "--runs", 1]
    usual, other = cli.json(*run), cli.json(*run, "--engine", "mujoco")
    assert (usual["engine"], other["engine"]) == ("pybullet", "mujoco")
    assert usual["results"][0]["ate"] != other["results"][0]["ate"]
    assert "--engine" not in usual["command"] and "--engine mujoco" in other["command"]
    assert "Did you mean 'mujoco'" in cli.refuses(*run, "--engine", "mujoko")
    (tmp_path / "a.toml").write_text(
        'episodes = 1\nengine = "mujoco"\nscenarios = [{name = "standing"}]'
    )
    spec = read_specification(tmp_path / "a.toml")
    assert (
        build_episode_request(spec, next(draw_episodes(spec, 1))).engine
        == spec.keys["engine"]
        == "mujoco"
    )
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert "pip install mujoco" in cli.refuses(*run, "--engine", "mujoco")
    cells = simlab.suite(stages=["standing", "other-engine"], runs=1).cells
    assert not cells[0].skipped and "pip install mujoco" in cells[1].skipped


@pytest.mark.sweep
def test_an_estimator_can_stand_in_its_loop():
    options = {"parameters": {"duration": 1.5}, "runs": 1, "engine": "mujoco", "in_loop": True}
    (score,) = simlab.run("com-sinusoid", **options)
    assert not score.falls and 0 < score.ate["position_m"] < 0.01


@pytest.mark.sweep
def test_a_policy_walks_as_fast_in_both(data):
    policy = {"policy": data / "policies/playground-g1/policy.toml", "duration": 8}
    ends = [simlab.record("policy-walking", parameters=policy, engine=each) for each in BOTH]
    ways = [np.linalg.norm(each.truth.base.position[-1, :2]) for each in ends]
    assert ways[1] == pytest.approx(ways[0], rel=0.2)
