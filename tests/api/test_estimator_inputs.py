"""`simlab.estimator_inputs` returns exactly what an estimator receives in a replay."""

from dataclasses import fields, replace

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal
from tabled import quietly

import simlab
from simlab.estimators import InvariantKio, Invekf, WearableKio
from simlab.records.estimate import estimate_arrays


def inputs_in_a_replay(source, estimator=InvariantKio, **options):
    """Return the setup and the samples of each segment, as a replay passes them to an estimator."""
    received = []

    class Recorder:
        needs = estimator.needs
        tuned_as = getattr(estimator, "tuned_as", None)

        def __init__(self, setup):
            self.setup = setup

        def run(self, samples):
            received.append((self.setup, samples[:]))
            return estimator(self.setup).run(samples)

    quietly(simlab.replay, source, Recorder, **options)
    return received


def assert_same_inputs(actual, expected):
    (setup, samples), (expected_setup, expected_samples) = actual, expected
    assert (setup.tuning, setup.sensors) == (expected_setup.tuning, expected_setup.sensors)
    assert setup.body.urdf == expected_setup.body.urdf
    for name, value in vars(expected_setup.initial).items():
        assert_array_equal(getattr(setup.initial, name), value, name)
    for name in (field.name for field in fields(samples)):
        assert_array_equal(getattr(samples, name), getattr(expected_samples, name), name)


@pytest.mark.parametrize("estimator", [InvariantKio, Invekf])
def test_stepping_a_filter_by_hand_gives_the_estimates_of_a_replay(short_walk, estimator):
    setup, samples = simlab.estimator_inputs(short_walk, estimator)
    trace = simlab.replay(short_walk, estimator)[0].trace
    stepped = estimator(setup)
    estimates = [
        {name: np.copy(value) for name, value in estimate_arrays(stepped.step(sample)).items()}
        for sample in samples
    ]
    assert_array_equal(samples.time, trace.time)
    for name in ("position", "rotation", "velocity", "covariance"):
        by_hand = [estimate[name] for estimate in estimates]
        assert_allclose(by_hand, getattr(trace.estimate, name), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (InvariantKio, {}),
        (Invekf, {"tuning": "hardware", "contact": "wrenches"}),
        *sweep((InvariantKio, {"contact": "kinematics"})),
        *sweep((WearableKio, {"suit_from_truth": True})),
    ],
)
def test_the_options_have_the_same_effect_as_in_a_replay(short_walk, estimator, options):
    recording = short_walk
    if estimator is WearableKio:
        sensors = {"base": "icub"}
        recording = simlab.record("human-swing", truth="ideal", sensors=sensors)
    (expected,) = inputs_in_a_replay(recording, estimator, **options)
    assert_same_inputs(quietly(simlab.estimator_inputs, recording, estimator, **options), expected)


@pytest.mark.sweep
def test_a_real_log_gives_the_inputs_of_its_replay(data):
    log, options = data / "icub/walking.mat", {"map": data / "icub/map.toml", "body": "icub"}
    (expected,) = inputs_in_a_replay(log, **options)
    assert_same_inputs(quietly(simlab.estimator_inputs, log, **options), expected)


def test_a_stored_initial_error_is_kept_and_scheduled_faults_are_hidden():
    sensors = {"base": "icub", "imu": {"faults": [{"kind": "stuck", "start_s": 0.3}]}}
    recording = simlab.record(
        "standing", truth="ideal", sensors=sensors, parameters={"duration": 0.5}
    )
    recording = replace(recording, metadata=recording.metadata | {"initial_error": [0.01] * 9})
    setup, samples = simlab.estimator_inputs(recording)
    assert recording.sensors.imu.faults and not setup.sensors.imu.faults
    assert_same_inputs((setup, samples), *inputs_in_a_replay(recording))


def test_data_with_a_long_gap_needs_a_segment(short_walk):
    imu = short_walk.measurements.imu
    kept = (imu.time < 1.005) | (imu.time > 2.495)
    imu = replace(imu, **{name: value[kept] for name, value in vars(imu).items() if np.ndim(value)})
    recording = replace(short_walk, measurements=replace(short_walk.measurements, imu=imu))
    first, second = inputs_in_a_replay(recording)
    assert_same_inputs(quietly(simlab.estimator_inputs, recording, segment=0), first)
    assert_same_inputs(quietly(simlab.estimator_inputs, recording, segment=1), second)
    choices = r"2 segments .* segment=0 for 0\.00 to 1\.00 s, or segment=1 for 2\.50 to"
    for segment in (None, 2, -1, 0.5):
        with pytest.raises(simlab.InputError, match=choices):
            quietly(simlab.estimator_inputs, recording, segment=segment)


def test_changing_the_inputs_does_not_change_the_recording(short_walk):
    setup, samples = simlab.estimator_inputs(short_walk)
    for array in (setup.initial.position, samples.time, samples.gyroscope, samples.contact):
        array[:] = 1
    setup, samples = simlab.estimator_inputs(short_walk)
    for array in (setup.initial.position, samples.time, samples.gyroscope, samples.contact):
        assert not (array == 1).all()


def test_several_estimators_or_a_missing_stream_are_refused(short_walk):
    with pytest.raises(simlab.InputError, match="takes one estimator, but it was given 2"):
        simlab.estimator_inputs(short_walk, ["invekf", "ocekf"])
    with pytest.raises(simlab.InputError, match="wearable-kio needs the stream suit"):
        simlab.estimator_inputs(short_walk, "wearable-kio")
