"""The files of every release still open, and each released key is still accepted."""

import dataclasses
import json
import tomllib
from functools import reduce

import contents
import numpy as np
import processors
import pytest
import releases
from releases import expected, latest_release, lost, since_second_release, since_third_release
from surface import SHORT_WALK

import simlab
from simlab.lie import so3

pytestmark = releases.EXPECTED_WARNINGS
release, processor = releases.release, processors.processor


def test_stored_files_open_with_all_their_content(release, processor):
    """A key that a tuning file leaves out comes from its base, whose values may be chosen anew."""

    def is_inherited(line):
        name, key = line.split()[:2]
        if not name.startswith("tunings/") or " was " not in line:
            return False
        table = tomllib.loads((release / name).read_text())
        *sections, last = key.strip(".").split(".")
        return last not in reduce(lambda each, step: each.get(step, {}), sections, table)

    released = expected(release, "content")
    found = lost(released, contents.stored(release, released))
    assert [line for line in found if not is_inherited(line)] == []


@latest_release
def test_the_guard_notices_an_array_that_is_no_longer_read(release):
    released = expected(release, "content")["robot.h5"]
    recording = simlab.load_recording(release / "robot.h5")
    truth = dataclasses.replace(recording.truth, slip_velocity=None)
    today = contents.content(dataclasses.replace(recording, truth=truth), released)
    assert lost(released, today) == [" .truth.slip_velocity is gone"]


def test_recordings_and_exports_replay(release):
    names = ["invariant-kio", "swa-feet-imu", "invariant-kio-landmarks"]
    original = simlab.replay(release / "robot.h5", names)
    assert all(score.ate["position_m"] < 0.01 for score in original)
    assert simlab.replay(release / "export-csv")[0].ate == pytest.approx(original[0].ate)
    assert simlab.replay(release / "export-ros2")[0].ate["position_m"] < 0.01
    assert simlab.replay(release / "human.h5", "wearable-kio")[0].ate["position_m"] < 0.02
    scored = simlab.score(release / "robot.h5", release / "estimate.csv")[0]
    assert scored.ate["position_m"] < 0.01 and scored.verdict == "consistent"


def test_descriptions_and_profiles_simulate(release):
    walk = simlab.run(
        "walking", body=release / "biped.toml", sensors=release / "fitted.toml", **SHORT_WALK
    )
    assert walk[0].verdict == "consistent"
    stand = simlab.record("standing", body=release / "human.urdf", parameters={"duration": 0.2})
    assert stand.truth.contact[-1].all()


@since_second_release
def test_a_baseline_passes_the_same_filter_and_fails_a_worse_one(release):
    options = {"stages": ["standing"], "runs": 13, "baseline": release / "baseline.json", "jobs": 1}
    same = simlab.suite(seed=1, **options)
    assert same.regressions == [] and same.settings["warnings"] == []
    worse = simlab.suite(tuning={"noise": {"accelerometer": 1e-3}, "slip": {"gate": 0}}, **options)
    assert any("ANEES of velocity" in each.what for each in worse.regressions)


@since_second_release
def test_a_policy_a_calibration_and_the_default_filters_keys_still_act(release):
    parameters = {"policy": release / "policy.toml", "duration": 0.3}
    script = release / "programs/scenarios/policy_walking.py"
    assert simlab.record(script, parameters=parameters).truth.contact[-1].all()
    worn = simlab.replay(release / "suit.h5", calibration=release / "calibration.toml")[0]
    assert worn.ate["position_m"] < 0.05
    own, base = (
        simlab.replay(release / "robot.h5", tuning=each)[0].ate
        for each in (release / "tunings/invariant-kio.toml", "hardware")
    )
    assert own != base and own["position_m"] < 0.01


@since_third_release
def test_a_features_file_gives_a_network_the_same_input(release):
    """The window is normalised and has single precision, which sets the tolerance."""
    window = contents.first_window(release / "features.json", release / "robot.h5")
    np.testing.assert_allclose(window, expected(release, "window")["first"], rtol=1e-6, atol=1e-6)


@since_third_release
def test_files_that_set_every_key_have_the_same_effect(release):
    released = expected(release, "every-key")
    assert lost(released, contents.every_key(release, released)) == []


@since_third_release
def test_every_key_of_a_log_map_is_accepted(release):
    """The body that each map names does not exist, and simlab looks for it after reading the map."""
    maps = sorted((release / "every-key").glob("map-*.toml"))
    assert maps
    for path in maps:
        with pytest.raises(simlab.InputError, match=r"absent-body\.toml: no such"):
            simlab.replay(release / "export-csv", map=path)


@pytest.mark.sweep
@since_third_release
def test_every_key_of_a_dataset_specification_is_accepted(release):
    estimate = simlab.dataset(release / "every-key/dataset.toml", dry_run=True)
    assert estimate["recordings"] == 8 and estimate["splits"] == {"train": 4}


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*(pose is not held|weakly determined)")
@since_third_release
def test_every_key_of_a_calibration_pose_acts(release):
    """The file differs from the T-pose by 1° in the base's pitch and by 2° in the left knee."""
    walk = simlab.record("human-stride", sensors="suit-legs", parameters={"duration": 5})

    def mounting(pose):
        found = simlab.calibrate_suit(walk, poses=[f"{pose}=0:0.2"], walk="0.5:5")
        return dict(zip(found.imus, found.calibration.mounting, strict=True))

    own, plain = mounting(release / "every-key/pose.toml"), mounting("t-pose")
    for imu, angle_deg in (("Pelvis", 1), ("LeftLowerLeg", 3)):
        difference = so3.log(own[imu].T @ plain[imu])
        assert np.degrees(np.linalg.norm(difference)) == pytest.approx(angle_deg, abs=0.2)


def assert_released_parameters_are_the_defaults(name, released, files):
    scenario = simlab.load_scenario(name)
    needed = {key: files[key] for key in scenario.needed_files}
    given, _ = scenario.parameters(needed | released)
    by_default, _ = scenario.parameters(needed)
    for key in by_default.keys() - needed.keys():
        assert given[key] == by_default[key], (name, key)


@since_third_release
def test_scenarios_take_their_released_parameters_and_have_the_same_defaults(release):
    for name, released in expected(release, "scenario-parameters").items():
        if name != "human-clip":
            files = {"policy": release / "policy.toml"}
            assert_released_parameters_are_the_defaults(name, released, files)


@pytest.mark.sweep
@since_third_release
def test_the_clip_scenario_takes_its_released_parameters_and_has_the_same_defaults(release, data):
    released = expected(release, "scenario-parameters")["human-clip"]
    files = {"file": min(data.glob("clips/*.bvh"))}
    assert_released_parameters_are_the_defaults("human-clip", released, files)


@pytest.mark.sweep
@since_third_release
def test_each_option_that_needs_physics_still_changes_the_ground_truth(release):
    """Physics amplifies rounding errors, so the result is not compared with stored values."""

    def ground_truth(**options):
        recording = simlab.record("standing", parameters={"duration": 1.0} | options, cache=False)
        truth = recording.truth
        arrays = (truth.imu.position, truth.imu.rotation, truth.wrench, truth.joint_torques)
        return np.concatenate([each.ravel() for each in arrays])

    plain = ground_truth()
    assert np.array_equal(ground_truth(), plain)
    options = json.loads((release / "every-key/options.json").read_text())["physics"]
    for key, value in options.items():
        assert np.abs(ground_truth(**{key: value}) - plain).max() > 1e-6, key


@pytest.mark.sweep
@since_third_release
def test_the_realistic_world_still_softens_the_ground(release):
    """The ground of the built-in world is softer than that of the released file."""

    def height(realistic):
        stand = simlab.record("standing", realistic=realistic, parameters={"duration": 0.5})
        return stand.truth.base.position[-1, 2]

    assert height(True) < height(release / "world.toml") < height(False)
