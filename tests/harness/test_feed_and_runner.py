"""Tests of the sample feed and of running estimators on it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import build_samples

import simlab
from simlab.estimators import InvariantKio
from simlab.harness import runner
from simlab.harness.registry import BUILTIN_ESTIMATORS, load_estimators
from simlab.records.estimate import estimate_arrays
from simlab.testing import assert_accurate, assert_consistent

PROPRIOCEPTIVE = [
    each.name
    for each in load_estimators(list(BUILTIN_ESTIMATORS))
    if set(each.needs) <= {"imu", "encoders", "feet"}
]


@pytest.mark.parametrize("name", PROPRIOCEPTIVE)
def test_steps_batches_and_whole_runs_agree(walk_with_attitude, name, monkeypatch):
    class Stepped(load_estimators(name)[0].factory):
        def step(self, sample):
            return super().step(sample)

    whole, stepped = simlab.replay(walk_with_attitude, [name, Stepped])
    monkeypatch.setattr(runner, "BATCH_SIZE", 97)
    for other in (stepped, simlab.replay(walk_with_attitude, name)[0]):
        for field, values in estimate_arrays(whole.trace.estimate).items():
            assert_allclose(estimate_arrays(other.trace.estimate)[field], values, atol=1e-12)


@pytest.mark.parametrize("name", PROPRIOCEPTIVE)
def test_estimators_are_causal(walk_with_attitude, name):
    def cut(stream):
        return stream and replace(
            stream, **{k: v[:250] for k, v in vars(stream).items() if np.ndim(v)}
        )

    streams = replace(
        walk_with_attitude.measurements,
        **{k: cut(v) for k, v in vars(walk_with_attitude.measurements).items()},
    )
    early, full = (
        simlab.replay(each, name, tuning="hardware")[0].trace.estimate
        for each in (replace(walk_with_attitude, measurements=streams), walk_with_attitude)
    )
    for field, values in estimate_arrays(early).items():
        assert_allclose(values, estimate_arrays(full)[field][:250], atol=1e-12)


@pytest.mark.sweep
def test_streams_at_other_rates_are_used_once_and_in_time(tmp_path):
    (tmp_path / "s.toml").write_text(
        'base="icub"\nimu.rate_hz=400\nencoders.rate_hz=90\nfeet.rate_hz=250'
    )
    assert_consistent(
        simlab.run("walking", truth="ideal", sensors=tmp_path / "s.toml", runs=20, jobs=1)
    )


def test_each_landmark_observation_appears_in_exactly_one_sample():
    walk = simlab.record("landmark-walking", truth="ideal", parameters={"distance": 0.2})
    landmarks = walk.measurements.landmarks
    samples = build_samples(walk.body, walk.measurements, ["imu", "landmarks"])
    assert len(samples) > 2 * len(landmarks.time)  # Most samples have no new observation.
    observed = (landmarks.identity >= 0) & (landmarks.time <= samples.time[-1])[:, None]
    delivered = samples.landmark_identity >= 0
    assert delivered.sum() == observed.sum() > 0
    assert_array_equal(samples.landmark_identity[delivered], landmarks.identity[observed])
    assert_array_equal(samples.landmark_position[delivered], landmarks.position[observed])


def test_an_estimator_cannot_change_the_input_of_the_next(short_walk):
    class Overwriting(InvariantKio):
        def __init__(self, setup):
            super().__init__(setup)
            setup.initial.position[:] = 9

        def run(self, samples):
            samples.gyroscope[:] = 0
            return super().run(samples)

    after = simlab.replay(short_walk, [Overwriting, "invariant-kio"])[1]
    assert after.ate == simlab.replay(short_walk, "invariant-kio")[0].ate


@pytest.mark.parametrize(
    ("corrupt", "reason"),
    [
        (lambda e: 1 / 0, "ZeroDivisionError: division by zero (test_feed_and_runner.py, line"),
        (lambda e: replace(e, velocity=e.velocity * np.nan), "its velocity is NaN"),
        (lambda e: replace(e, position=e.position + 1e200), "its position has blown up"),
        (lambda e: replace(e, covariance=-e.covariance), "positive definite"),
        (lambda e: replace(e, covariance=np.tril(e.covariance)), "symmetric"),
        (lambda e: replace(e, rotation=2 * e.rotation), "not a rotation matrix"),
        (lambda e: None, "NoneType"),
    ],
)
def test_a_failing_estimator_is_reported_as_diverged_while_the_others_finish(corrupt, reason):
    class Failing(InvariantKio):
        def step(self, sample):
            estimate = super().step(sample)
            return corrupt(estimate) if sample.time > 0.995 else estimate

    options = {"truth": "ideal", "runs": 2, "seed": 7, "parameters": {"distance": 0.1}}
    failing, other = result = simlab.run("walking", [Failing, "invariant-kio"], **options)
    assert (failing.verdict, failing.ate, other.verdict) == ("diverged", None, "consistent")
    assert [(each.seed, each.run, each.time) for each in failing.divergences] == [
        (7, 0, 1),
        (7, 1, 1),
    ]
    assert reason in failing.divergences[0].reason
    for check in (assert_consistent, lambda r: assert_accurate(r, tilt_deg=90)):
        with pytest.raises(
            AssertionError, match=r"Failing diverged at t = 1\.00 s in run 0 of seed 7"
        ):
            check(result)


def test_a_missing_stream_is_a_clear_error(short_walk):
    without_imu = replace(short_walk, measurements=replace(short_walk.measurements, imu=None))
    assert simlab.replay(without_imu, "legged-odometry")[0].ate["position_m"] < 0.01
    with pytest.raises(
        simlab.InputError, match=r"invariant-kio needs the stream imu.*has: encoders, feet"
    ):
        simlab.replay(without_imu, "invariant-kio")


def profile(tmp_path, text):
    (tmp_path / "profile.toml").write_text(text)
    return tmp_path / "profile.toml"


def estimator_inputs(recording):
    seen = []

    class Recorder(InvariantKio):
        def __init__(self, setup):
            super().__init__(setup)
            self.setup = setup

        def run(self, samples):
            seen[:] = self.setup, samples
            return super().run(samples)

    simlab.replay(recording, Recorder)
    return seen


def test_the_setup_does_not_reveal_the_scheduled_faults(tmp_path):
    nominal, fault = 'base = "icub"\n', '.faults = [{kind = "stuck", start_s = 0.3}]\n'
    setups = []
    for text in (nominal, nominal + "".join(name + fault for name in ("imu", "feet", "foot_imus"))):
        options = {"truth": "ideal", "parameters": {"duration": 0.5}}
        recording = simlab.record("standing", sensors=profile(tmp_path, text), **options)
        setups.append(estimator_inputs(recording)[0])
    assert recording.sensors.imu.faults
    assert setups[0].sensors == setups[1].sensors and setups[0].tuning == setups[1].tuning


def test_slow_encoders_are_extrapolated_to_each_sample(tmp_path):
    sensors = profile(tmp_path, "encoders.rate_hz = 25")
    recording = simlab.record(
        "walking", truth="ideal", sensors=sensors, parameters={"distance": 0.1}
    )
    _, samples = estimator_inputs(recording)
    true = recording.truth.joint_positions
    held = np.repeat(true[::4], 4, axis=0)[: len(true)]
    assert np.std(samples.joint_positions - true) < 0.2 * np.std(held - true)
    assert samples.encoders_fresh[:8].tolist() == [True, False, False, False] * 2


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_only_a_stream_that_is_faster_than_the_imu_and_is_read_gets_a_warning(tmp_path):
    options = {"truth": "ideal", "runs": 1, "parameters": {"duration": 1}}
    fast = profile(tmp_path, "encoders.rate_hz = 1000")
    with pytest.warns(simlab.SimlabWarning, match=r"encoders \(1000 Hz\).*IMU \(100 Hz\).* 90%"):
        simlab.run("standing", sensors=fast, **options)
    simlab.run("standing", "dead-reckoning", sensors=fast, **options)
    simlab.run("standing", sensors="icub-log", **options)
