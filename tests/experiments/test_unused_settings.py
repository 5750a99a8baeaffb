"""Test that a setting which has no effect causes a warning, and that an effective one does not."""

import warnings
from dataclasses import replace

import pytest
from conftest import sweep

import simlab
from simlab.api.arguments import make_executor
from simlab.formats.recording import save_recording

BRIEF = {"duration": 0.3}


def unused(function, *arguments, **options):
    """Return the warnings of a call about settings without effect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(each.message) for each in caught if "has no effect" in str(each.message)]


def imu(**keys):
    return {"sensors": {"base": "icub", "imu": keys}}


def fault(kind, start_s=0.1, **keys):
    return imu(faults=[{"kind": kind, "start_s": start_s, "duration_s": 0.05, **keys}])


@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({"realistic": True}, None),
        ({"realistic": {"options": {"backlash_deg": 1, "ground_sink_mm": 0}}}, None),
        ({"realistic": {"sensors": {"feet": {"enabled": False}}}}, None),
        (imu(stall_s=0.05, stall_probability=0.01), None),
        (fault("stuck", channel="gyroscope"), None),
        ({"engine": "mujoco"}, "--engine mujoco"),
        ({"realistic": {"options": {"friction": 0.3}}}, "options.friction"),
        ({"realistic": {"options": {"link_error": 0.1}}, "body": "adult"}, "options.link_error"),
        (
            {
                "realistic": {"options": {"link_error": 0.1}},
                "parameters": BRIEF | {"link_error": 0},
            },
            "options.link_error",
        ),
        ({"realistic": {"sensors": {"suit": {"wobble_deg": 1}}}}, "sensors.suit"),
        (
            {
                "sensors": {"encoders": {"enabled": False}},
                "parameters": BRIEF | {"backlash_deg": 1},
            },
            "backlash_deg",
        ),
        ({"sensors": {"landmarks": {"range_m": 5}}}, "the sensor table [landmarks]"),
        (imu(stall_s=0.05), "imu.stall_s"),
        (imu(gyroscope={"markov_time_s": 5}), "imu.gyroscope.markov_time_s"),
        (fault("stuck", start_s=5), "the stuck fault of imu at 5 s"),
        (fault("stuck", size=1), "the size of the stuck fault"),
        (fault("dropout", channel="gyroscope"), "the channel of the dropout fault"),
        (fault("bias-jump", channel="gyroscope"), "the bias-jump fault"),
    ],
)
def test_an_unused_setting_of_a_simulation_is_named(options, setting):
    if options.get("engine"):
        pytest.importorskip("mujoco")
    found = unused(simlab.record, "standing", **{"truth": "ideal", "parameters": BRIEF} | options)
    assert [text.startswith(setting) for text in found] == ([True] if setting else [])


@pytest.mark.sweep
def test_a_setting_that_the_scenario_overrides_or_does_not_use_is_named():
    world = {"options": {"friction": 0.8, "ground_sink_mm": 1.0}}
    assert unused(simlab.record, "standing", realistic=world, parameters=BRIEF) == []

    @simlab.scenario
    def slippery(body):
        terrain = simlab.motion.Terrain(friction=0.5)
        return simlab.Scene(simlab.motion.plan(body, simlab.motion.stand(body, 0.3)), terrain)

    (text,) = unused(simlab.record, slippery, realistic=world)
    assert text.startswith("options.friction") and "sets its own value" in text
    parameters = {"distance": 0.5, "push_mps": 0.5}
    (text,) = unused(simlab.record, "brisk-walking", body="g1", parameters=parameters)
    assert text == "push_mps has no effect, because pushes is 0."


@pytest.fixture(scope="module")
def standing():
    return simlab.record("standing", truth="ideal", parameters=BRIEF)


@pytest.mark.parametrize(
    ("estimator", "options", "has_truth", "setting"),
    [
        ("legged-odometry", {"contact": "kinematics", "tuning": "hardware"}, True, None),
        ("legged-odometry", {"error_side": "right", "align": "first"}, True, None),
        ("dead-reckoning", {"contact": "kinematics"}, True, "--contact"),
        ("legged-odometry@thesis", {"tuning": "hardware"}, True, "--tuning"),
        ("legged-odometry", {"map": "map.toml"}, True, "--map"),
        ("legged-odometry", {"suit_from_truth": True}, True, "--suit-from-truth"),
        ("legged-odometry", {"align": "yaw"}, False, "--align yaw"),
        ("legged-odometry", {"align": "misspelt"}, False, "--align misspelt"),
        ("legged-odometry", {"error_side": "right"}, False, "--error-side right"),
    ],
)
def test_an_unused_setting_of_a_replay_is_named(standing, estimator, options, has_truth, setting):
    recording = standing if has_truth else replace(standing, truth=None)
    found = unused(simlab.replay, recording, estimator, **options)
    assert [text.startswith(setting) for text in found] == ([True] if setting else [])


@pytest.mark.parametrize(
    ("command", "setting"),
    [
        ("score a.h5 a.tum --max-gap 0.5", "--max-gap"),
        ("score a.h5 a.tum --truth-format tum", "--truth-format"),
        ("score a.tum a.tum --convention right-invariant", "--convention"),
        ("score a.tum a.tum --allow-conservative", "--allow-conservative"),
        ("export a.h5 --format csv --out tables --frame imu", "--frame"),
        *sweep(
            ("dataset spec.toml --dry-run --verify", "--verify"),
            ("dataset spec.toml --dry-run --jobs 1", "--jobs"),
        ),
    ],
)
def test_an_unused_option_is_named_and_the_command_succeeds(
    cli, standing, tmp_path, monkeypatch, command, setting
):
    monkeypatch.chdir(tmp_path)
    save_recording(standing, "a.h5")
    simlab.export(standing, "tum", "a.tum")
    (tmp_path / "spec.toml").write_text(
        'episodes = 1\ntruth = "ideal"\nparameters.duration = 0.3\nscenarios = [{name = "standing"}]'
    )
    status, _, errors = cli(*command.split(), "--json")
    assert status == 0 and f"warning: {setting} has no effect" in errors


def test_the_number_of_jobs_has_no_effect_with_a_scheduler():
    # An executor connects to its scheduler only when it is given work, which this test does not do.
    assert unused(make_executor, 2, None) == []
    assert unused(make_executor, 2, "never-contacted")[0].startswith("--jobs")


@pytest.mark.sweep
def test_converge_suite_and_sweep_name_their_unused_settings(short_walk):
    (text,) = unused(simlab.converge, short_walk, trials=1, truth="ideal")
    assert text.startswith("--truth ideal")
    (text,) = unused(simlab.suite, stages="standing", runs=1, realistic=True)
    assert text.startswith("--realistic")
    options = {"truth": "ideal", "parameters": BRIEF, "runs": 1}
    vary = {"feet.force_noise": [1, 50], "imu.latency_s": [0, 0.01]}
    (text,) = unused(simlab.sweep, "standing", "dead-reckoning", vary=vary, **options)
    assert text.startswith("--vary feet.force_noise")
