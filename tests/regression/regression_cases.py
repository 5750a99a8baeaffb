"""The cases of the numerical regression test.

A case is a function that runs a small part of simlab and returns its results by name. The results
are compared with `stored_values.json`. A case with a parameter `data` gets the folder of public
test data, and one with a parameter `folder` gets an empty temporary folder.

Cases use only simlab's public interface, so that they need no edit when the package is reorganised.
After adding a case, run `make regression-update` to store its values.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from regression_summaries import (
    all_scores,
    main_scores,
    summarise_array,
    summarise_ground_truth,
    summarise_measurements,
)
from regression_values import (
    POLICY_TRUTH,
    STANDING,
    TIGHT,
    WALKING_SCORES,
    WALKING_TRUTH,
    Case,
)

import simlab
from simlab.lie import se3, sek3, so3

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests" / "released" / "5295073"
ROBOT_RECORDING = RELEASED / "robot.h5"
SUIT_RECORDING = RELEASED / "suit.h5"

ROBOT_ESTIMATORS = [
    "invariant-kio",
    "diligent-kio",
    "diligent-kio-rie",
    "codiligent-kio",
    "codiligent-kio-rie",
    "ocekf",
    "invekf",
    "legged-odometry",
    "dead-reckoning",
    "swa",
    "swa-feet-imu",
    "swa-euler",
]
LANDMARK_ESTIMATORS = ["invariant-kio-landmarks", "diligent-kio-landmarks", "landmark-averaging"]

TIMING_ERRORS = {
    "latency_s": 0.003,
    "jitter_s": 0.0005,
    "drop_probability": 0.03,
    "repeat_probability": 0.03,
    "stall_probability": 0.02,
    "stall_s": 0.04,
}
INERTIAL_ERRORS = {
    "noise_density": 1e-3,
    "random_walk": 1e-3,
    "bias_instability": 1e-3,
    "markov_bias": 2e-3,
    "markov_time_s": 3.0,
    "quantisation": 1e-6,
    "turn_on_bias": 3e-3,
    "scale_error": 2e-3,
    "misalignment": 1e-3,
}
IMU_ERRORS = {"gyroscope": INERTIAL_ERRORS, "accelerometer": INERTIAL_ERRORS | {"saturation": 10.0}}
SHORT_WALK = {"distance": 0.3, "turn_deg": 20}
DATASET_COLUMNS = ("duration_s", "distance", "turn_deg", "duration", "link_error")


CASES: dict[str, Case] = {}


def case(tolerance, **part_tolerances):
    """Register a function as a case, under the function's name.

    Each keyword gives another tolerance to the part of the results that has that key.
    """

    def register(function):
        CASES[function.__name__] = Case(function, tolerance, part_tolerances)
        return function

    return register


def record(scenario, **options):
    return simlab.record(scenario, cache=False, **options)


def run(scenario, estimators=None, runs=2, **options):
    return simlab.run(scenario, estimators, runs=runs, jobs=1, cache=False, **options)


def simulate_and_estimate(scenario, **options):
    """Return a scenario's ground truth and the default estimator's scores on one run of it."""
    recording = record(scenario, **options)
    return {"truth": summarise_ground_truth(recording)} | main_scores(simlab.replay(recording))


# Stored recordings


@case(TIGHT)
def replay_robot_estimators():
    return main_scores(simlab.replay(ROBOT_RECORDING, ROBOT_ESTIMATORS + LANDMARK_ESTIMATORS))


@case(TIGHT)
def replay_centroidal_and_tilt():
    parameters = {"distance": 0.2, "com_error_mm": 20}
    recording = record("walking", truth="ideal", parameters=parameters)
    return {
        score.estimator: {
            name: {"rmse": quantity.rmse, "anees": quantity.anees}
            for name, quantity in score.quantities.items()
        }
        for score in simlab.replay(recording, ["centroidal-kf", "tilt-kf"])
    }


@case(TIGHT)
def replay_whole_body():
    return main_scores(simlab.replay(ROBOT_RECORDING, ["whole-body-kio"]))


@case(TIGHT)
def replay_odometry():
    walk = record("walking", truth="ideal", sensors="lidar-odometry", parameters={"distance": 0.2})
    return main_scores(simlab.replay(walk, ["invariant-kio-odometry"]))


@case(TIGHT)
def replay_robot_tunings():
    estimators = ["invariant-kio", "diligent-kio", "invekf", "swa"]
    tunings = {
        "matched": "matched",
        "hardware": "hardware",
        "thesis": "thesis",
        "optional_models": {
            "stance": {"level_floor_m": 0.002},
            "slip": {"gate": 1.0},
            "imu": {"bandwidth_hz": 10.0, "aliasing_hz": 5.0, "lag_s": 0.004},
            "prior": {"independent_feet": True},
            "swa": {"attitude": "mahony", "flat_floor": True},
        },
    }
    return {
        name: main_scores(simlab.replay(ROBOT_RECORDING, estimators, tuning=tuning))
        for name, tuning in tunings.items()
    }


@case(TIGHT)
def replay_robot_all_scores():
    return {
        "left": all_scores(simlab.replay(ROBOT_RECORDING)[0]),
        "right": all_scores(simlab.replay(ROBOT_RECORDING, "ocekf", error_side="right")[0]),
    }


@case(TIGHT)
def replay_suit():
    calibration = RELEASED / "calibration.toml"
    return {
        "calibrated": all_scores(simlab.replay(SUIT_RECORDING, calibration=calibration)[0]),
        "uncalibrated": main_scores(simlab.replay(SUIT_RECORDING, tuning="hardware")),
    }


@case(TIGHT)
def replay_suit_with_thesis_filter():
    variant = {"ik": "pseudo-inverse", "rigid_feet": True, "terrain_form": "left-invariant"}
    tunings = {"thesis": "thesis", "variant": {"base": "thesis", "wearable": variant}}
    return {
        name: main_scores(simlab.replay(RELEASED / "human.h5", tuning=tuning))
        for name, tuning in tunings.items()
    }


@case(TIGHT)
def score_trajectory_file():
    estimate = RELEASED / "estimate.csv"
    summary = {"none": all_scores(simlab.score(ROBOT_RECORDING, estimate)[0])}
    for alignment in ("first", "yaw", "se3"):
        summary[alignment] = simlab.score(ROBOT_RECORDING, estimate, align=alignment)[0].ate
    return summary


@case(TIGHT)
def export_and_read_back(folder):
    simlab.export(ROBOT_RECORDING, "tum", folder / "truth.tum", frame="imu")
    simlab.export(ROBOT_RECORDING, "csv", folder / "csv")
    return {
        "tum": summarise_array(np.loadtxt(folder / "truth.tum")),
        "csv": main_scores(simlab.replay(folder / "csv")),
        "ros2": main_scores(simlab.replay(RELEASED / "export-ros2")),
    }


@case(TIGHT)
def converge_from_wrong_states():
    estimators = ["invariant-kio", "diligent-kio", "ocekf"]
    result = simlab.converge(ROBOT_RECORDING, estimators, trials=6, seed=3, jobs=1)
    return {each["estimator"]: each for each in result.to_dict()["results"]}


@case(TIGHT)
def tune_by_coordinate_search():
    keys = ["noise.gyroscope", "noise.accelerometer"]
    tuned = simlab.tune(ROBOT_RECORDING, "invariant-kio", keys=keys, tuning="hardware", jobs=1)
    return tuned.to_dict()["keys"]


@case(TIGHT)
def tune_by_evolution_strategy():
    """With more than two keys, `tune` uses CMA-ES, which draws from a random stream of its own."""
    keys = ["noise.gyroscope", "noise.accelerometer", "noise.stance_linear"]
    return simlab.tune(ROBOT_RECORDING, "ocekf", keys=keys, jobs=1).to_dict()["keys"]


@case(TIGHT)
def allan_analysis():
    return simlab.allan(RELEASED / "rest.csv").to_dict()


@case(TIGHT)
def calibrate_suit_against_ground_truth():
    return simlab.calibrate_suit(SUIT_RECORDING).to_dict()["imus"]


@case(TIGHT)
def calibrate_suit_from_stand_and_walk():
    """No scenario holds a pose and then walks, so ideal readings of the pose precede a walk."""
    sensors = {"base": "suit-legs", "suit": {"rate_hz": 100}}
    walk = record("human-stride", sensors=sensors, parameters={"duration": 5})
    body, suit = walk.body, walk.measurements.suit
    standing_joints = np.zeros((200, len(body.joints)))
    standing_rotation = body.kinematics(list(body.suit.values()), standing_joints).rotation
    standing_accelerometer = simlab.GRAVITY * standing_rotation[..., 2, :]
    joined = replace(
        suit,
        time=np.arange(200 + len(suit.time)) / 100,
        rotation=np.vstack([standing_rotation, suit.rotation]),
        accelerometer=np.vstack([standing_accelerometer, suit.accelerometer]),
        gyroscope=np.vstack([np.zeros_like(standing_accelerometer), suit.gyroscope]),
    )
    log = simlab.Recording(body, replace(walk.measurements, suit=joined))
    return simlab.calibrate_suit(log, poses=["n-pose=0:1.9"], walk="2.1:").to_dict()["imus"]


@case(TIGHT)
def lie_groups():
    summary = {}
    for name, group, dimension in (("so3", so3, 3), ("se3", se3, 6), ("sek3", sek3, 9)):
        for size, scale in (("small", 1e-5), ("large", 1.2)):
            tangent = scale * np.cos(np.arange(dimension))
            element = group.exp(tangent)
            summary[f"{name}.{size}"] = {
                "exp": summarise_array(element),
                "log": summarise_array(group.log(element @ element)),
                "adjoint": summarise_array(group.adjoint(group.inverse(element))),
                "left_jacobian": summarise_array(group.left_jacobian(tangent)),
                "right_jacobian_inverse": summarise_array(group.right_jacobian_inverse(tangent)),
            }
    return summary


# Real logs


@case(TIGHT)
def real_icub_walk(data, folder):
    log, options = data / "icub/walking.mat", {"map": data / "icub/map.toml", "body": "icub"}
    thesis_keys = "[truth]\nderivative_window_s = 0.5\nfilter_estimated_velocity = false"
    (folder / "map.toml").write_text(options["map"].read_text().replace("[truth]", thesis_keys))
    as_in_thesis = options | {"map": folder / "map.toml", "tuning": "thesis"}
    estimators = ["invariant-kio", "diligent-kio", "invekf", "legged-odometry"]
    return {
        "hardware": main_scores(simlab.replay(log, estimators, **options)),
        "thesis": main_scores(simlab.replay(log, "diligent-kio", **as_in_thesis)),
    }


@case(TIGHT)
def real_icub_time_offsets(data):
    return simlab.sync(data / "icub/walking.mat", map=data / "icub/map.toml", body="icub").to_dict()


@case(TIGHT)
def real_t1_walk(data):
    """The T1 has no foot sensors, and its ground truth has only position and heading."""
    return all_scores(simlab.replay(data / "t1/2-9.23s.csv", map=data / "t1/map-truth.toml")[0])


@case(TIGHT)
def real_xsens_walk(data, folder):
    log, log_map = data / "human/xsens-walk", ROOT / "examples/xsens_walk/map.toml"
    calibration = folder / "calibration.toml"
    simlab.calibrate_suit(log, calibration, map=log_map)
    return main_scores(simlab.replay(log, map=log_map, calibration=calibration))


@case(TIGHT)
def real_allan_curve(data):
    return simlab.allan(data / "allan/adis16448.csv", rate_hz=200).to_dict()


# Kinematic playback


@case(TIGHT)
def playback_monte_carlo():
    estimators = ["invariant-kio", "diligent-kio"]
    parameters = SHORT_WALK | {"link_error": 0.002, "random_phase": True}
    result = run("walking", estimators, runs=14, seed=5, truth="ideal", parameters=parameters)
    return {score.estimator: all_scores(score) for score in result}


@case(TIGHT)
def playback_robot_sensor_errors():
    """Every error term of a robot's sensors is switched on, so every random stream has an effect."""
    faults = [
        {"kind": "dropout", "start_s": 0.5, "duration_s": 0.1},
        {"kind": "stuck", "start_s": 1.0, "duration_s": 0.1},
        {"kind": "bias-jump", "start_s": 1.5, "channel": "gyroscope", "size": 0.01},
    ]
    imu = {"bandwidth_hz": 40, "vibration": 0.5, "attitude": {"heading_deg": 10}, "faults": faults}
    encoders = {
        "resolution": 1e-4,
        "offset": 1e-3,
        "torque": {"noise": 0.5, "friction": 0.2, "offset": 0.3, "gain_error": 0.02},
    }
    feet = {"force_bias": 1, "torque_bias": 0.1, "force_drift": 1, "torque_drift": 0.1}
    sensors = {
        "base": "icub",
        "imu": TIMING_ERRORS | IMU_ERRORS | imu,
        "encoders": TIMING_ERRORS | encoders,
        "feet": TIMING_ERRORS | feet | {"cross_talk": 0.01},
        "foot_imus": TIMING_ERRORS | IMU_ERRORS,
        "landmarks": TIMING_ERRORS | {"position_noise": 0.01, "rotation_noise": 0.01},
    }
    parameters = {"distance": 0.3, "surveyed": False}
    recording = record("landmark-walking", truth="ideal", sensors=sensors, parameters=parameters)
    estimators = ["invariant-kio", "linear-kf", "invariant-kio-landmarks", "diligent-kio-landmarks"]
    return summarise_measurements(recording) | main_scores(simlab.replay(recording, estimators))


@case(TIGHT)
def playback_suit_sensor_errors():
    suit = TIMING_ERRORS | IMU_ERRORS | {"bandwidth_hz": 25, "wobble_deg": 0.5}
    sensors = {"base": "suit-indoor", "suit": suit}
    recording = record("human-stride", sensors=sensors, parameters={"duration": 2})
    return summarise_measurements(recording) | main_scores(simlab.replay(recording))


@case(TIGHT)
def playback_sensor_profiles():
    summary = {}
    for profile in ("adis16448", "bmi088", "icub", "icub-log", "perfect", "proprioceptive"):
        options = {"truth": "ideal", "sensors": profile, "parameters": {"duration": 0.5}}
        summary[profile] = main_scores(run("standing", runs=1, **options))
    return summary


@case(TIGHT)
def playback_model_errors():
    mismatch = {"mismatch": "icub-hardware", "ground_sink_mm": 0, "sole_play_deg": 1}
    # The feet turn in this walk, so the scale errors of their gyroscopes have an effect too.
    sensors = {
        "base": "icub",
        "encoders": {"velocity_by_differencing": True},
        "foot_imus": IMU_ERRORS,
    }
    parameters = SHORT_WALK | mismatch
    recording = record("walking", truth="ideal", sensors=sensors, parameters=parameters)
    return summarise_measurements(recording) | main_scores(simlab.replay(recording))


@case(TIGHT)
def playback_contact_detectors():
    sensors = {"base": "icub", "encoders": {"torque": {"noise": 0.2}}}
    recording = record("walking", truth="ideal", sensors=sensors, parameters=SHORT_WALK)
    feet = replace(recording.measurements.feet, contact=recording.truth.contact)
    with_flags = replace(recording, measurements=replace(recording.measurements, feet=feet))
    summary = {"flags": main_scores(simlab.replay(with_flags, contact="flags"))}
    for detector in ("wrenches", "torques", "kinematics"):
        summary[detector] = main_scores(simlab.replay(recording, contact=detector))
    return summary


@case(TIGHT)
def playback_robot_scenarios():
    scenarios = {
        "com-sinusoid": ("icub", {"duration": 4}),
        "path-walking": ("g1", {"path": [[0.2, 20], [0, -20]]}),
        "slope-walking": ("talos", {"distance": 0.3}),
        "step-walking": ("icub", {"steps": 1}),
        "torso-motion": ("icub", {"duration": 4}),
    }
    return {
        name: simulate_and_estimate(name, body=body, truth="ideal", parameters=parameters)
        for name, (body, parameters) in scenarios.items()
    }


@case(TIGHT)
def playback_human_scenarios():
    scenarios = {
        "human-march": ("short-light", {"steps": 1}),
        "human-squat": ("tall-heavy", {"repeats": 1, "period": 2.5}),
        "human-swing": ("tall-slim", {"duration": 3}),
    }
    summary = {}
    for name, (body, parameters) in scenarios.items():
        recording = record(name, body=body, truth="ideal", parameters=parameters)
        summary[name] = summarise_ground_truth(recording)
    return summary


@case(TIGHT)
def playback_motion_capture_clip(data):
    parameters = {"file": data / "clips/run-16_36.bvh"}
    return simulate_and_estimate("human-clip", sensors="suit-legs", parameters=parameters)


@case(TIGHT)
def playback_sweep():
    vary = {"imu_mount_deg": [0, 1, 8]}
    options = {"truth": "ideal", "parameters": {"duration": 1}, "jobs": 1, "cache": False}
    return simlab.sweep("standing", vary=vary, runs=3, **options).to_dict()["sweeps"]


@case(TIGHT)
def playback_suite():
    result = simlab.suite(stages=["standing"], runs=3, seed=2, jobs=1, cache=False)
    (stage,) = result.to_dict()["results"]
    return {key: stage[key] for key in ("ate", "worst_window", "per_run")}


@case(TIGHT)
def playback_dataset(folder):
    simlab.dataset(Path(__file__).with_name("dataset.toml"), folder, jobs=1)
    dataset = simlab.open_dataset(folder)
    summary = {}
    for row, recording in zip(dataset.manifest.to_dict("records"), dataset, strict=True):
        drawn = {key: value for key, value in row.items() if key in DATASET_COLUMNS}
        summary[f"episode_{row['episode']}.draw_{row['draw']}"] = drawn | {
            "is_training": row["split"] == "train",
            "body_mass": recording.body.mass,
            "gyroscope": summarise_array(recording.measurements.imu.gyroscope),
        }
    inputs = ["sensors/imu/gyroscope", "derived/soles/position", "derived/soles/velocity"]
    labels = ["derived/imu/velocity", "truth/feet/contact"]
    first_inputs, first_labels = dataset.windows(inputs, labels, 10, rate_hz=50)[1]
    summary["window"] = {
        "inputs": summarise_array(first_inputs),
        "labels": summarise_array(first_labels),
    }
    return summary


# Physics


@case(STANDING)
def mujoco_realistic_world():
    parameters = {"duration": 2, "frequency": 0.5}
    return main_scores(run("com-sinusoid", engine="mujoco", realistic=True, parameters=parameters))


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def pybullet_walk():
    return simulate_and_estimate("walking", parameters=SHORT_WALK)


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def mujoco_walk():
    return simulate_and_estimate("walking", engine="mujoco", parameters=SHORT_WALK)


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def pybullet_realistic_world():
    return simulate_and_estimate("walking", realistic=True, parameters={"distance": 0.2})


@case(STANDING)
def mujoco_simulated_body_errors():
    parameters = {
        "duration": 2,
        "frequency": 0.5,
        "body_mass_error": 0.05,
        "body_link_error": 0.005,
        "body_imu_mount_deg": 1,
        "body_imu_mount_mm": 3,
        "body_gain_error": 0.05,
        "ground_sink_mm": 0.5,
    }
    return simulate_and_estimate("com-sinusoid", engine="mujoco", parameters=parameters)


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def pybullet_slippery_walk():
    return simulate_and_estimate("slippery-walking", parameters={"distance": 0.4})


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def pybullet_pushes():
    return simulate_and_estimate("perturbed-stance", parameters={"pushes": 1, "interval": 2})


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def mujoco_jump():
    return simulate_and_estimate("jumping", engine="mujoco", parameters={"jumps": 1})


@case(POLICY_TRUTH)
def mujoco_fall():
    """Only the motion is stored, and it ends soon after the impact, which amplifies rounding."""
    truth = summarise_ground_truth(record("falling", engine="mujoco", parameters={"duration": 2.5}))
    return {key: truth[key] for key in ("base_position", "base_rotation", "joint_positions")}


@case(POLICY_TRUTH)
def mujoco_fall_recovery(data):
    """The policy takes over again before the impact, after which rounding would decide the motion."""
    policy = data / "policies/amp-g1/policy.toml"
    parameters = {"policy": policy, "push_time": 0.3, "limp_duration": 0.2, "duration": 0.7}
    truth = summarise_ground_truth(record("fall-recovery", engine="mujoco", parameters=parameters))
    return {key: truth[key] for key in ("base_position", "base_rotation", "joint_positions")}


@case(STANDING)
def pybullet_ankle_limits():
    return simulate_and_estimate("ankle-limit-fall", parameters={"sweep_time": 0.7})


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def pybullet_brisk_walk():
    return simulate_and_estimate(
        "brisk-walking", body="g1", parameters={"distance": 1, "pushes": 1}
    )


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def mujoco_human_walk():
    options = {"engine": "mujoco", "sensors": "suit-legs", "parameters": {"distance": 0.4}}
    return simulate_and_estimate("human-walk", **options)


@case(WALKING_SCORES, truth=POLICY_TRUTH, commands=TIGHT)
def mujoco_learned_policy(data):
    policy = data / "policies/unitree-g1/policy.toml"
    parameters = {"policy": policy, "duration": 3, "change_every": 1, "turn": 0.3, "speed": 0.5}
    # A repeated sample shows only while the command changes, so repeats are made frequent.
    sensors = {"base": "proprioceptive", "commands": TIMING_ERRORS | {"repeat_probability": 0.7}}
    recording = record("policy-walking", engine="mujoco", sensors=sensors, parameters=parameters)
    summary = {"truth": summarise_ground_truth(recording)} | main_scores(simlab.replay(recording))
    return summary | {"commands": summarise_measurements(recording)["commands"]}


@case(POLICY_TRUTH)
def mujoco_motion_tracking(data):
    parameters = {"policy": data / "policies/spinkick-g1/policy.onnx", "duration": 0.8}
    recording = record("motion-tracking", engine="mujoco", parameters=parameters)
    return recording.metadata["motion_tracking"]


@case(WALKING_TRUTH)
def mujoco_closed_loop_policy():
    """Only the motion is stored. Rounding changes the scores of this short run by up to 25%."""
    parameters = {"policy": RELEASED / "policy.toml", "duration": 0.5}
    result = run("policy-walking", engine="mujoco", in_loop=True, runs=1, parameters=parameters)
    truth = summarise_ground_truth(result[0].recording)
    return {
        "base_position": truth["base_position"],
        "base_rotation": truth["base_rotation"],
        "joint_positions_rms": truth["joint_positions"]["weighted_rms"],
    }


@case(WALKING_SCORES, truth=WALKING_TRUTH)
def mujoco_closed_loop_walk():
    options = {"body": "g1", "engine": "mujoco", "parameters": {"distance": 0.5}}
    result = run("brisk-walking", in_loop=True, runs=1, **options)
    return {"truth": summarise_ground_truth(result[0].recording)} | main_scores(result)


# Loads on the hands


@case(TIGHT)
def playback_loads_on_the_hands():
    scenarios = {
        "carrying": {"distance": 0.1},
        "hand-push": {"hold_time": 0.2, "ramp_time": 0.2, "direction_deg": 150},
        "human-lift": {"lift_time": 1.2},
    }
    sensors = {"wrists": {"force_noise": 0.5, "torque_bias": 0.02, "cross_talk": 0.01}}
    summary = {}
    for name, parameters in scenarios.items():
        recording = record(name, truth="ideal", sensors=sensors, parameters=parameters)
        summary[name] = summarise_ground_truth(recording) | {
            "joint_torques": summarise_array(recording.truth.joint_torques),
            "wrists": summarise_array(recording.measurements.wrists.wrench),
        }
    return summary
