"""The MuJoCo engine, and the behaviour that it shares with PyBullet."""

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
from simlab.simulation.mujoco import engine as mujoco_engine
from simlab.simulation.mujoco.world import build_spec, to_mujoco_pose
from simlab.simulation.plant import Plant

ENGINES = ["pybullet", "mujoco"]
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
    plant = Plant(body, engine=engine, relaxed_torque_limits=engine == "pybullet")
    return runner.run_physics(body, scene, plant=plant, **options)


@pytest.mark.parametrize(("body", "name"), [*QUICK, *sweep(*sorted({*ALL, *HUMAN} - {*QUICK}))])
def test_mujoco_ground_truth_passes_the_physical_checks(body, name):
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


def test_imu_readings_match_mujocos_sensors(icub, monkeypatch):
    def with_sensors(*arguments):
        spec, (link, pose) = build_spec(*arguments), icub.mount("imu")
        spec.body(str(link)).add_site(name="imu", **to_mujoco_pose(pose))
        for kind in (mujoco.mjtSensor.mjSENS_ACCELEROMETER, mujoco.mjtSensor.mjSENS_GYRO):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname="imu")
        return spec

    def logging_step(self, loads, step=mujoco_engine.MujocoEngine.step):
        step(self, loads)
        mujoco_readings.append(self.data.sensordata.copy())

    mujoco_readings, script = [], simlab.load_scenario("walking")
    monkeypatch.setattr(mujoco_engine, "build_spec", with_sensors)
    monkeypatch.setattr(mujoco_engine.MujocoEngine, "step", logging_step)
    truth = simulated(icub, script.scene(icub, script.parameters({"distance": 0.1})[0], 0))
    force, rate = interval_mean_readings(truth.time, truth.imu)
    # MuJoCo's readings are of the state before a tick, with the acceleration that the tick then has.
    mujoco_readings = np.array(mujoco_readings[-len(truth.time) :])
    assert np.ptp(force, axis=0).max() > 1 and np.abs(rate).max() > 0.1
    assert_allclose(force[1:], mujoco_readings[1:, :3], atol=2e-3)
    assert_allclose(rate[1:-1], mujoco_readings[2:, 3:], atol=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_feet_sink_into_soft_ground_by_the_given_depth(engine, icub):
    scene = simlab.Scene(plan(icub, stand(icub, 0.3)), Terrain(sink_mm=2))
    feet = simulated(icub, scene, engine).feet
    middles = feet.position[-1] + np.einsum(
        "fij,fj->fi", feet.rotation[-1], icub.sole_vertices.mean(1)
    )
    assert -1e3 * middles[:, 2].mean() == pytest.approx(1, rel=0.1)  # on two feet


@pytest.mark.parametrize("engine", ENGINES)
def test_wrench_includes_the_torsional_friction_on_a_pushed_body(engine, icub):
    push = Push(0.1, 0.15, (0.3 * icub.weight, 0.3 * icub.weight, 0))
    truth = simulated(icub, simlab.Scene(plan(icub, stand(icub, 0.8)), pushes=[push]), engine)
    assert checks.tilt_deg(truth.feet.rotation) > 1
    residual = checks.unexplained_torque(SimpleNamespace(body=icub, truth=truth))
    assert np.abs(residual[:, 2]).max() < 0.002 and np.abs(residual).max() < 0.02


def test_mujoco_applies_armature_to_one_joint_and_keeps_the_models_torque_limit(icub):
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


@pytest.mark.parametrize("engine", ["mujoco", *sweep("pybullet")])
def test_showing_a_window_does_not_change_the_physics(engine, icub, monkeypatch):
    shown = []
    window = contextmanager(lambda *_: iter([lambda *moment: shown.append(moment)]))
    monkeypatch.setattr("simlab.simulation.bullet.viewer.open_window", window)
    scene = simlab.Scene(plan(icub, stand(icub, 1.4)), pushes=[Push(0.1, 0.05, (0, 30, 0))])
    plain, watched = (simulated(icub, scene, engine, gui=on) for on in (False, True))
    assert_array_equal(plain.wrench, watched.wrench)
    assert_array_equal(shown[-1][2], plain.joint_positions[20 * len(shown) - 1])


def test_model_modifications_are_noted_also_for_cached_ground_truth():
    def notes(body, engine):
        options = {"parameters": {"duration": 0.1}, "body": body, "engine": engine}
        return simlab.record("standing", **options).metadata.get("notes")

    assert notes("g1", "pybullet") == notes("g1", "pybullet")
    assert "foot inertias of g1 were increased 5.7 to 43.7 times" in notes("g1", "pybullet")[0]
    assert notes("g1", "mujoco") is notes("icub", "pybullet") is None
    fixed_feet = simlab.record(
        "ankle-limit-fall", parameters=SHORT["ankle-limit-fall"], engine="mujoco"
    )
    assert "N·m, although the model's limit is" in fixed_feet.metadata["notes"][0]


def test_cli_datasets_and_suite_accept_the_engine(cli, tmp_path, monkeypatch):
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
def test_mujoco_runs_with_an_estimator_in_the_loop():
    options = {"parameters": {"duration": 1.5}, "runs": 1, "engine": "mujoco", "in_loop": True}
    (score,) = simlab.run("com-sinusoid", **options)
    assert not score.falls and 0 < score.ate["position_m"] < 0.01


@pytest.mark.sweep
def test_a_policy_walks_equally_fast_in_both_engines(data):
    policy = {"policy": data / "policies/playground-g1/policy.toml", "duration": 8}
    ends = [simlab.record("policy-walking", parameters=policy, engine=each) for each in ENGINES]
    distances = [np.linalg.norm(each.truth.base.position[-1, :2]) for each in ends]
    assert distances[1] == pytest.approx(distances[0], rel=0.2)
