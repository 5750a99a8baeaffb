"""Tests that a reading reaches an estimator only after its arrival, and that none is lost."""

from dataclasses import fields, replace

import numpy as np
import pytest
from conftest import sweep
from cpp_programs import PROGRAMS, built
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import build_samples

import simlab
from simlab.estimators.interface import Sample, Samples
from simlab.harness import runner
from simlab.harness.contact_detection import load_detector
from simlab.harness.feed import SampleFeed, select_step_clock, warn_if_downsampled
from simlab.lie import so3
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    Measurements,
    MountedFrame,
    arrival_times,
)
from simlab.sensors.simulated_sensor import SimulatedSensor

seeded = settings(max_examples=12, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
DELAYS = {"transport_delay_s": 0.013, "transport_jitter_s": 0.02}
LATE_SENSORS = {
    "base": "icub",
    **dict.fromkeys(["imu", "encoders", "feet"], DELAYS),
    "odometry": {
        "frame": "left_sole",
        "rate_hz": 40,
        "position_noise": 0.01,
        "rotation_noise": 0.02,
        "transport_delay_s": 0.05,
        "transport_jitter_s": 0.05,
    },
}


def draw_values(channel, shape, rng):
    if channel.unit == ROTATION_UNIT:
        return so3.exp(rng.normal(size=shape[:-1]))
    if channel.dtype is float:
        return rng.normal(size=shape)
    return rng.integers(0, 2 if channel.dtype is bool else 1000, shape).astype(channel.dtype)


def draw_stream(name, body, rng, count):
    """Return a stream of one second whose readings share timestamps and arrive in bursts or late."""
    time = np.sort(rng.integers(0, 200, count)) / 200
    time[0] = 0.0
    arrival = time + rng.exponential(rng.choice([0.002, 0.03, 0.1]), count)
    arrival = [None, arrival, np.ceil(arrival * 10) / 10][rng.choice(3, p=[0.2, 0.4, 0.4])]
    definition = STREAMS[name]
    sizes = {"joints": len(body.joints), "suit": 3, "observations": 2}
    channels = {}
    for key, channel in definition.channels.items():
        shape = [sizes.get(size, size) for size in (*definition.sensor_shape, *channel.shape)]
        channels[key] = draw_values(channel, (count, *shape), rng)
    if name == "odometry":  # This frame moves relative to the IMU, so it depends on the encoders.
        channels["frame"] = MountedFrame("left_sole", (0.1, 0.0, 0.0))
    return definition.record_type(time, **channels, arrival=arrival)


def change_readings_that_arrive_after(time, name, stream, rng):
    """Return a stream with other values in all channels of the readings that arrive after `time`."""
    is_late = arrival_times(stream) > time
    changes = {}
    for key, channel in STREAMS[name].channels.items():
        if (values := getattr(stream, key)) is not None:
            changes[key] = values.copy()
            changes[key][is_late] = draw_values(channel, values.shape, rng)[is_late]
    return replace(stream, **changes)


def change_all_streams(time, measurements, rng):
    return Measurements(
        **{
            name: change_readings_that_arrive_after(time, name, getattr(measurements, name), rng)
            for name in measurements.streams
        }
    )


def count_steps_until(time, clock_stream, first=0):
    """Return how many samples an estimator can have processed by `time`, if it keeps their order."""
    is_late = arrival_times(clock_stream) > time
    return max(int(np.argmax(np.append(is_late, True))) - first, 0)


def assert_equal_samples(one, other):
    for field in fields(Sample):
        assert_array_equal(getattr(one, field.name), getattr(other, field.name), field.name)


@pytest.fixture(scope="module")
def late_walk():
    options = {"truth": "ideal", "sensors": LATE_SENSORS}
    return simlab.record("walking", parameters={"distance": 0.1}, **options)


@pytest.fixture(scope="module")
def setup(late_walk):
    return simlab.estimator_inputs(late_walk, "invariant-kio")[0]


@pytest.mark.parametrize(
    ("needs", "detector"),
    [
        (["imu"], "wrenches"),
        (["suit", "feet"], "flags"),
        *sweep((["imu", "encoders"], "torques"), (["imu", "encoders"], "kinematics")),
    ],
)
@seeded
@given(seed=seeds)
def test_no_sample_depends_on_a_reading_that_has_not_arrived(setup, needs, detector, seed):
    rng = np.random.default_rng(seed)
    streams = {name: draw_stream(name, setup.body, rng, rng.integers(20, 150)) for name in STREAMS}
    measurements = Measurements(**streams)
    clock = select_step_clock(measurements, needs)

    def build(measurements):
        feed = SampleFeed.for_estimator(setup, measurements, clock, load_detector(detector))
        return feed.samples(slice(None))

    original = build(measurements)
    for now in rng.uniform(0.1, 0.8, 3):
        changed = build(change_all_streams(now, measurements, rng))
        count = count_steps_until(now, streams[clock[0]], clock[1])
        assert_equal_samples(changed[:count], original[:count])
        assert not np.array_equal(changed.gyroscope, original.gyroscope)


@seeded
@given(seed=seeds)
def test_each_pose_and_landmark_observation_is_delivered_once_and_without_waiting(icub, seed):
    rng = np.random.default_rng(seed)
    imu = draw_stream("imu", icub, rng, 400)
    imu = replace(
        imu, time=np.arange(400) / 100, arrival=np.arange(400) / 100 + rng.choice([0, 0.3])
    )
    streams = {}
    for name in ("odometry", "landmarks"):
        stream = draw_stream(name, icub, rng, 60)
        time = np.append(0.0, stream.time[1:] + 0.001)  # Only one reading is at the first sample.
        streams[name] = replace(stream, time=time, arrival=arrival_times(stream) + 0.001)
    samples = build_samples(icub, Measurements(imu, **streams), ["imu", *streams])
    for name, is_fresh, times, positions in [
        ("odometry", samples.odometry_fresh, samples.odometry_time, samples.odometry_position),
        (
            "landmarks",
            samples.landmark_identity[:, 0] >= 0,
            samples.landmark_time,
            samples.landmark_position,
        ),
    ]:
        # This is the rule of the manual, written as a plain queue.
        stream, queue, waiting, expected = streams[name], [], list(range(60)), {}
        for row, (time, now) in enumerate(zip(imu.time, imu.arrival, strict=True)):
            ready = [i for i in waiting if stream.time[i] <= time and stream.arrival[i] <= now]
            waiting = [i for i in waiting if i not in ready]
            queue += sorted(ready, key=lambda i: stream.arrival[i])
            if queue:
                expected[row] = queue.pop(0)
        readings = list(expected.values())
        assert sorted(readings) == list(range(60))
        assert np.flatnonzero(is_fresh).tolist() == list(expected)
        assert_array_equal(times[is_fresh], stream.time[readings])
        assert_array_equal(positions[is_fresh], stream.position[readings])


def test_the_imu_loses_no_reading_and_the_encoders_give_their_newest(icub):
    rng, time = np.random.default_rng(0), np.arange(6) / 100
    imu = replace(draw_stream("imu", icub, rng, 6), time=time, arrival=None)
    # The second reading is overtaken by the third, and the fourth and the fifth arrive together.
    arrival = np.array([0, 3, 2, 5, 5, 9]) / 100
    encoders = replace(draw_stream("encoders", icub, rng, 6), time=time, arrival=arrival)
    samples = build_samples(icub, Measurements(imu, encoders), ["imu", "encoders"])
    assert_array_equal(samples.joint_velocities, encoders.velocity[[0, 0, 2, 2, 2, 4]])
    assert samples.encoders_fresh.tolist() == [True, False, True, False, False, True]
    late_imu = Measurements(replace(imu, arrival=arrival))
    assert_array_equal(build_samples(icub, late_imu, ["imu"]).gyroscope, imu.gyroscope)


def test_landmarks_without_arrival_times_are_not_queued_during_a_gap_of_the_imu(icub):
    rng = np.random.default_rng(0)
    imu = replace(draw_stream("imu", icub, rng, 5), time=np.array([0, 1, 8, 9, 10.0]), arrival=None)
    seen = replace(draw_stream("landmarks", icub, rng, 2), time=np.array([3, 6.0]), arrival=None)
    samples = build_samples(icub, Measurements(imu, landmarks=seen), ["imu", "landmarks"])
    assert samples.landmark_identity[:, 0].tolist() == [-1, -1, seen.identity[1, 0], -1, -1]
    assert samples.landmark_time is None


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_odometry_that_is_too_fast_for_a_queue_gets_a_warning(icub):
    def at_rate(name, rate_hz):
        stream = draw_stream(name, icub, np.random.default_rng(0), rate_hz + 1)
        return replace(stream, time=np.linspace(0, 1, rate_hz + 1), arrival=None)

    imu, needs = at_rate("imu", 100), ["imu", "odometry"]
    warn_if_downsampled(Measurements(imu, odometry=at_rate("odometry", 100)), needs)
    faster = Measurements(imu, odometry=at_rate("odometry", 105))
    with pytest.warns(simlab.SimlabWarning, match=r"odometry \(105 Hz\).*IMU \(100 Hz\).* 5%"):
        warn_if_downsampled(faster, needs)
    samples = build_samples(icub, faster, needs)
    assert (samples.time - samples.odometry_time).max() < 1 / 105


def recording_estimator(seen, needs=("imu", "encoders", "feet", "odometry")):
    """Return an estimator that appends each of its samples to `seen`, as a batch of one."""

    class Recorder:
        def __init__(self, setup):
            self.start = setup.initial

        def step(self, sample):
            seen.append(Samples.of(sample))
            return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)

    Recorder.needs = needs
    return Recorder


def test_steps_batches_and_smoothers_receive_the_same_samples(late_walk, monkeypatch):
    stepped, batches = [], []
    recorder = recording_estimator(stepped)

    class Smoother:
        needs, causal = recorder.needs, False

        def __init__(self, setup):
            self.start = setup.initial

        def run(self, samples):
            batches.append(samples)
            state = self.start.position, self.start.rotation, self.start.velocity
            return simlab.Trajectory(*(np.array([each] * len(samples)) for each in state))

    monkeypatch.setattr(runner, "BATCH_SIZE", 7)
    simlab.replay(late_walk, [recorder, Smoother])
    (whole,) = batches
    assert len(whole) == len(stepped) and (np.diff(whole.odometry_time) < 0).any()
    for field in fields(Sample):
        if (values := getattr(whole, field.name)) is not None:
            assert_allclose([getattr(one, field.name)[0] for one in stepped], values, atol=1e-14)


@settings(seeded, max_examples=3)
@given(seed=seeds)
def test_a_replay_shows_no_reading_before_its_arrival(late_walk, seed):
    rng, imu = np.random.default_rng(seed), late_walk.measurements.imu
    now = rng.uniform(0.3, 2)
    changed = replace(late_walk, measurements=change_all_streams(now, late_walk.measurements, rng))
    one, other = (
        simlab.estimator_inputs(each, recording_estimator([]))[1] for each in (late_walk, changed)
    )
    count = count_steps_until(now, imu, np.searchsorted(imu.time, one.time[0]))
    assert count > 0
    assert_equal_samples(one[:count], other[:count])
    assert not np.array_equal(one.odometry_position, other.odometry_position)


def run_in_loop(estimator, on_control=lambda state: None, **options):
    """Run a scenario whose controller ignores the state, so that the estimates change no motion."""

    @simlab.scenario
    def nod(body):
        def control(state):
            on_control(state)
            return simlab.Command(body.posture + 0.03 * np.sin(3 * state.time) ** 3 * np.eye(12)[3])

        return simlab.Scene(controller=control, duration=0.5, control_rate_hz=200)

    options = {"sensors": LATE_SENSORS} | options
    return simlab.run(nod, estimator, in_loop=True, runs=1, jobs=1, **options)[0]


@pytest.mark.parametrize("seed", [0, *sweep(1, 2)])
def test_in_the_loop_a_sample_comes_when_it_has_arrived_and_holds_nothing_later(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    limit, read = rng.uniform(0.25, 0.4), SimulatedSensor.read

    def observe():
        seen, counts = [], {}

        def count_samples(state):
            if state.is_estimate:  # The other states are from the run on the true state.
                counts[state.time] = len(seen)

        score = run_in_loop(recording_estimator(seen), count_samples, seed=seed)
        return seen, counts, score.recording.measurements.imu

    def read_changed(sensor, ideal):
        name = next(name for name, each in STREAMS.items() if isinstance(ideal, each.record_type))
        return change_readings_that_arrive_after(limit, name, read(sensor, ideal), rng)

    original, counts, imu = observe()
    first = np.searchsorted(imu.time, original[0].time[0])
    assert len(counts) > 50
    assert counts == {now: count_steps_until(now, imu, first) for now in counts}
    monkeypatch.setattr(SimulatedSensor, "read", read_changed)
    changed, _, _ = observe()
    count = count_steps_until(limit, imu, first)
    assert any(sample.odometry_fresh[0] for sample in original[:count])
    for one, other in zip(original[:count], changed, strict=False):
        assert_equal_samples(one, other)
    assert not np.array_equal(original[count].gyroscope, changed[count].gyroscope)


@pytest.mark.parametrize("estimator", ["dead-reckoning", *sweep("invariant-kio-odometry")])
def test_a_replay_of_a_closed_loop_run_with_delays_gives_the_same_estimates(estimator):
    score = run_in_loop(estimator, sensors=LATE_SENSORS | {"encoders": {"transport_delay_s": 0.1}})
    (again,) = simlab.replay(score.recording, estimator)
    rows = slice(len(score.trace.time))
    assert_array_equal(again.trace.time[rows], score.trace.time)
    assert_allclose(again.trace.estimate.position[rows], score.trace.estimate.position, atol=1e-12)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return built(PROGRAMS / "odometry.cpp", tmp_path_factory.mktemp("program") / "odometry")


def assert_program_returned_the_odometry(estimates, samples):
    variance = samples.odometry_covariance
    variance = np.full(len(samples), -1) if variance is None else variance[:, 5, 5]
    scalars = np.column_stack([samples.odometry_time, samples.odometry_fresh, variance])
    assert samples.odometry_fresh.any()
    assert_allclose(estimates.velocity, scalars, atol=1e-12)
    assert_allclose(estimates.position, samples.odometry_position, atol=1e-12)
    assert_allclose(estimates.rotation, samples.odometry_rotation, atol=1e-12)
    assert_allclose(estimates.accelerometer_bias, samples.odometry_frame_position, atol=1e-12)
    assert_allclose(estimates.gyroscope_bias, samples.odometry_frame_rotation[..., 1], atol=1e-12)


@pytest.mark.sweep
def test_a_cpp_program_receives_the_odometry_in_a_replay_and_in_the_loop(program, late_walk):
    setup, samples = simlab.estimator_inputs(late_walk, program)
    for each in (samples, replace(samples, odometry_covariance=None)):
        assert_program_returned_the_odometry(program(setup).run(each), each)
    score = run_in_loop(program)
    _, samples = simlab.estimator_inputs(score.recording, program)
    assert_program_returned_the_odometry(score.trace.estimate, samples[: len(score.trace.time)])


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*contact from wrenches")  # The changed forces are random.
@settings(seeded, max_examples=4)
@given(seed=seeds)
def test_a_program_is_sent_no_reading_before_its_arrival(
    program, late_walk, tmp_path_factory, seed
):
    rng, imu = np.random.default_rng(seed), late_walk.measurements.imu
    now, path = rng.uniform(0.3, 2), tmp_path_factory.mktemp("input") / "run.bin"
    changed = replace(late_walk, measurements=change_all_streams(now, late_walk.measurements, rng))
    messages = []
    for recording in (late_walk, changed):
        simlab.replay(recording, program, save_input=path)
        messages.append(path.read_bytes().split(b"SAMP"))  # The first part is the setup.
    first = len(imu.time) - (len(messages[0]) - 1)
    end = 1 + count_steps_until(now, imu, first)
    assert end > 1 and messages[0][:end] == messages[1][:end]
    assert messages[0][end] != messages[1][end]
