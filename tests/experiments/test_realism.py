"""Test the `--realistic` preset and the mismatch between a simulated body and its model."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from truth_checks import check_truth, exact_recording

import simlab
from simlab.bodies.body import SOLES
from simlab.datasets.episodes import build_episode_request, draw_episodes
from simlab.datasets.specification import read_specification
from simlab.datasets.splits import plan_splits
from simlab.errors import FallError
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.lie import so3
from simlab.motion.terrain import Terrain

STEP = {"distance": 0.1}
BRIEF = {"duration": 0.3}


def conditions(body="icub", scenario="standing", **given):
    request = SimulationRequest.from_arguments(scenario, body, **{"realistic": True} | given)
    return request.conditions_in(request.plan_scene())


def test_the_realistic_preset_scales_with_the_body_and_gives_humans_only_sensor_errors():
    small, large = (conditions(name, parameters=BRIEF) for name in ("icub", "talos"))
    legs = simlab.load_body("talos").leg_length / simlab.load_body("icub").leg_length
    assert large.ground_sink_mm / small.ground_sink_mm == pytest.approx(legs)
    assert large.sole_deflection_deg == small.sole_deflection_deg > 0
    human = conditions("adult", "human-swing", parameters={"duration": 1})
    assert human.model_dump(exclude_defaults=True) == {"random_phase": True}
    assert (
        SimulationRequest.from_arguments("human-swing", realistic=True).sensors.suit.bandwidth_hz
        == 100
    )


def test_the_realistic_preset_never_overrides_user_settings():
    own = conditions(parameters=BRIEF | {"ground_sink_mm": 0, "mismatch": "icub-hardware"})
    preset = conditions(parameters=BRIEF | {"mismatch": "icub-hardware"}, realistic=False)
    assert own.ground_sink_mm == 0 and own.imu_mount_deg == preset.imu_mount_deg != 0.5
    assert own.sole_deflection_deg > 0
    imu = SimulationRequest.from_arguments(
        "standing", sensors={"imu": {"latency_s": 0}}, realistic=True
    ).sensors.imu
    assert (imu.latency_s, imu.bandwidth_hz) == (0, 100)
    request = SimulationRequest.from_arguments("standing", parameters=BRIEF, realistic=True)
    soft = replace(request.plan_scene(), terrain=Terrain(sink_mm=2))
    assert request.build_scene(soft).terrain.sink_mm == 2
    assert conditions(parameters=BRIEF, truth="ideal").ground_sink_mm == 0


def test_a_realistic_preset_file_overrides_some_values_and_keeps_the_rest(cli, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text('[options]\nsole_play_deg = "3"\n[sensors.imu]\nlatency_s = 0.02\n')
    imu = SimulationRequest.from_arguments("standing", realistic=path).sensors.imu
    assert (imu.latency_s, imu.bandwidth_hz) == (0.02, 100)
    assert conditions(parameters=BRIEF, realistic=path).sole_deflection_deg == 3
    run = ["run", "standing", "--set", "duration=0.3", "--runs", 1]
    assert cli.json(*run, f"--realistic={path}")["realistic"] == "lab"
    assert cli.json("run", "--realistic", *run[1:])["realistic"] == "realistic"
    assert cli.json(*run)["realistic"] is None
    for text, cause in [
        ("[options]\nsole_play = 3", "sole_deflection_deg"),
        ("[sensors.imu]\nlatency_s = -1", "latency_s"),
        ("format_version = 2", "newer"),
    ]:
        path.write_text(text)
        message = cli.refuses(*run, f"--realistic={path}")
        assert "lab.toml" in message and cause in message


def test_each_run_has_a_random_sampling_phase_and_matching_ground_truth():
    options = STEP | {"random_phase": True}
    made = simulate_experiment(
        SimulationRequest.from_arguments("walking", None, "ideal", "perfect", options)
    )
    every = simlab.record(
        "walking", truth="ideal", sensors={"imu": {"rate_hz": 1000}}, parameters=STEP
    )
    ticks = set()
    for run in range(12):
        recording = made.sample_recording(run)
        middle = len(recording.truth.time) // 2
        off = np.linalg.norm(
            every.truth.base.position - recording.truth.base.position[middle], axis=1
        )
        assert off.min() < 1e-12
        ticks.add(int(off.argmin()) - 10 * middle)
        assert_allclose(
            recording.measurements.encoders.position[middle],
            every.truth.joint_positions[off.argmin()],
        )
    assert len(ticks) > 4 and ticks <= set(range(10))


def test_vibration_grows_with_the_square_of_joint_speed():
    calm, shaken = (
        simlab.record("walking", truth="ideal", parameters=STEP, sensors={"imu": {"vibration": v}})
        for v in (0, 2)
    )
    sigma = 2 * np.mean(calm.truth.joint_velocities**2, axis=1)
    added = shaken.measurements.imu.accelerometer - calm.measurements.imu.accelerometer
    moving = sigma > 1e-6
    assert np.std(added[moving] / sigma[moving, None]) == pytest.approx(1, abs=0.1)
    assert_allclose(shaken.measurements.imu.gyroscope, calm.measurements.imu.gyroscope)


def test_sole_deflection_tilts_the_loaded_sole_in_place_and_not_the_swing_sole(icub):
    options = STEP | {"sole_deflection_deg": 1}
    made = simulate_experiment(
        SimulationRequest.from_arguments("walking", None, "ideal", "perfect", options)
    )
    true, load = icub.kinematics(SOLES, made.truth.joint_positions), made.truth.wrench[..., 2]
    row = int(np.median(np.flatnonzero(load[:, 0] < 1e-6)))
    seen = [made.sample_recording(run).measurements.encoders.position[row] for run in range(150)]
    seen = icub.kinematics(SOLES, np.array(seen))
    turns = np.degrees(so3.log(true.rotation[row].swapaxes(1, 2) @ seen.rotation))
    assert turns[:, 1, :2].std(axis=0) == pytest.approx([1, 1], abs=0.2)
    assert np.abs(turns[:, 0]).max() < 0.05
    assert np.abs(seen.position - true.position[row]).max() < 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
@pytest.mark.parametrize(
    ("option", "size"),
    [("link_error", 0.005), ("mass_error", 0.1), ("imu_mount_deg", 2), ("gain_error", 0.3)],
)
def test_body_mismatch_changes_the_measurements_and_not_the_model(option, size, engine):
    # Gain errors hardly affect the stiff servos of torso-motion.
    scenario = "com-sinusoid" if option == "gain_error" else "torso-motion"

    def record(seed, **given):
        options = {"sensors": "perfect", "parameters": {"duration": 1.2} | given, "engine": engine}
        return simlab.record(scenario, seed=seed, **options)

    plain, one, other = record(0), *(record(seed, **{f"body_{option}": size}) for seed in (0, 1))
    forces = [each.measurements.imu.accelerometer for each in (plain, one, other)]
    assert min(np.abs(forces[i] - forces[i - 1]).max() for i in range(3)) > 1e-5
    assert one.body.urdf == plain.body.urdf and one.body.description == plain.body.description


def test_a_mass_error_changes_the_ground_reaction_force():
    options = BRIEF | {"body_mass_error": 0.3}
    request = SimulationRequest.from_arguments("standing", sensors="perfect", parameters=options)
    weight = request.plant(request.build_scene()).body.weight
    assert abs(weight / request.body.weight - 1) > 0.01
    assert simulate_experiment(request).truth.wrench[-1, :, 2].sum() == pytest.approx(
        weight, rel=1e-3
    )


def test_the_friction_option_sets_the_ground_friction_in_any_scenario():
    def slid(friction):
        options = {"duration": 0.5, "friction": friction}

        @simlab.scenario
        def slope(body, duration: float = 1.0):
            terrain = Terrain(slope_deg=5)
            moves = simlab.motion.stand(body, duration, terrain=terrain)
            return simlab.Scene(simlab.motion.plan(body, moves), terrain)

        return np.abs(simlab.record(slope, parameters=options).truth.feet.velocity[-1]).max()

    assert slid(0.2) < 1e-3 and slid(0.06) > 0.1  # The limit is tan 5° = 0.087.


@pytest.mark.sweep
def test_a_realistic_walk_that_falls_open_loop_gets_balance_feedback_and_a_note():
    options = {"distance": 0.3, "ground_sink_mm": 6}
    with pytest.raises(FallError):
        simlab.record("walking", parameters=options)
    recording = simlab.record("walking", parameters=options, realistic=True)
    assert recording.truth.base.position[-1, 0] == pytest.approx(0.3, abs=0.1)
    assert "balance feedback" in recording.metadata["notes"][0]


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "g1", "talos"])
def test_realistic_ground_truth_passes_the_physics_checks(body):
    check_truth(exact_recording("walking", body=body, parameters={"distance": 0.2}, realistic=True))


@pytest.mark.sweep
def test_the_realistic_preset_applies_in_closed_loop():
    options = {"parameters": {"duration": 1.5}, "runs": 1, "in_loop": True, "tuning": "hardware"}
    plain, real = (simlab.run("com-sinusoid", **options, realistic=on)[0] for on in (False, True))
    assert 1.2 * plain.ate["rotation_deg"] < real.ate["rotation_deg"] < 5


def test_a_dataset_accepts_the_realistic_preset_and_splits_by_perturbed_body(tmp_path):
    def read(more):
        (tmp_path / "spec.toml").write_text(
            f'episodes = 40\nscenarios = [{{name = "standing"}}]\n{more}'
        )
        return read_specification(tmp_path / "spec.toml")

    plain, real, drawn = map(read, ["", "realistic = true", "parameters.body_mass_error = 0.1"])
    assert not plain.keys["realistic"] and real.keys["realistic"]
    assert build_episode_request(real, next(draw_episodes(real, 1))).sensors.imu.bandwidth_hz == 100
    assert [len({each.split for each in plan_splits(spec, 40)}) for spec in (plain, drawn)] == [
        1,
        3,
    ]


LAB = {"sensors": {"imu": {"rate_hz": 200, "gyroscope": {"noise_density": 0.05}}}}


@pytest.mark.parametrize("sensors", [None, "bmi088", {"base": "icub", "imu": {"latency_s": 0.02}}])
def test_a_key_of_the_users_realistic_world_replaces_that_of_a_built_in_profile(sensors):
    world = {"sensors": LAB["sensors"] | {"initial": {"tilt_deg": 3}, "feet": {"enabled": False}}}
    spec, preset = (
        SimulationRequest.from_arguments("standing", sensors=sensors, realistic=each).sensors
        for each in (world, True)
    )
    assert (spec.imu.rate_hz, spec.imu.gyroscope.noise_density) == (200, 0.05)
    assert spec.initial.tilt_deg == 3 and "feet" not in spec.streams
    assert spec.imu.accelerometer == preset.imu.accelerometer
    assert spec.imu.latency_s == preset.imu.latency_s


def test_the_users_profile_takes_precedence_over_the_users_realistic_world():
    own = {"base": "icub", "imu": {"rate_hz": 50}}
    with pytest.warns(simlab.SimlabWarning, match=r"sensors\.imu\.rate_hz .* sets it to 50"):
        made = simlab.record(
            "standing", truth="ideal", sensors=own, realistic=LAB, parameters=BRIEF
        )
    assert (made.sensors.imu.rate_hz, made.sensors.imu.gyroscope.noise_density) == (50, 0.05)


def test_a_new_dataset_applies_the_realistic_file_and_an_older_one_keeps_its_sensors(tmp_path):
    (tmp_path / "lab.toml").write_text("sensors.imu.rate_hz = 200\nsensors.feet.rate_hz = 200")
    (tmp_path / "spec.toml").write_text(
        'episodes = 1\nrealistic = "lab.toml"\nscenarios = [{name = "standing"}]\n'
        "sensor_parameters.feet.rate_hz = 25"
    )
    new = read_specification(tmp_path / "spec.toml")
    with pytest.warns(simlab.SimlabWarning, match="rate_hz .* has no effect"):
        old = read_specification(tmp_path / "spec.toml", legacy=True)
    for spec, imu_rate_hz in ((new, 200), (old, 100)):
        sensors = build_episode_request(spec, next(draw_episodes(spec, 1))).sensors
        assert (sensors.imu.rate_hz, sensors.feet.rate_hz) == (imu_rate_hz, 25)
