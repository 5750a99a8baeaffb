"""Tests of the answers in version 2 of the protocol. The client is in Python and needs no compiler."""

import struct
import sys

import numpy as np
import pytest
from conftest import sweep
from cpp_programs import PROGRAMS

import simlab
from simlab.errors import DivergenceError
from simlab.harness import runner
from simlab.harness.feed import SampleFeed, select_step_clock
from simlab.harness.protocol import Greeting
from simlab.harness.registry import load_estimators
from simlab.harness.replies import ReplyReader


def keyframes(*arguments, timeout_s=None):
    return simlab.Program([sys.executable, "-S", PROGRAMS / "keyframes.py", *arguments], timeout_s)


@pytest.fixture(scope="module")
def inputs(short_walk):
    return simlab.estimator_inputs(short_walk, "dead-reckoning")


@pytest.fixture
def run(short_walk, inputs):
    """This function runs a program over the short walk, and returns its `EstimatorOutput`."""
    measurements = short_walk.measurements
    feed = SampleFeed(short_walk.body, measurements, select_step_clock(measurements, ["imu"]))
    return lambda program: runner.run_estimator(load_estimators(program)[0], inputs[0], feed)


@pytest.mark.parametrize("batch_size", [runner.BATCH_SIZE, *sweep(3)])
def test_keyframes_keep_their_times_and_their_delay(run, inputs, batch_size, monkeypatch):
    """Most batches of three samples, including the first, have no estimate."""
    monkeypatch.setattr(runner, "BATCH_SIZE", batch_size)
    time = inputs[1].time
    output = run(keyframes("causal"))
    assert np.array_equal(output.time, time[:-3:10])
    assert np.array_equal(output.trajectory.position[:, 0], output.time)
    assert output.delay_s == pytest.approx(time[3] - time[0])


def test_step_returns_none_between_keyframes(inputs):
    setup, samples = inputs
    estimator = keyframes("causal")(setup)
    estimates = (estimator.step(sample) for sample in samples[:14])
    times = [estimate and float(estimate.time) for estimate in estimates]
    assert times == [*[None] * 3, samples.time[0], *[None] * 9, samples.time[10]]


def test_a_program_that_is_not_causal_answers_after_the_whole_run(run, inputs):
    setup, samples = inputs
    program = keyframes("whole-run").probe()
    output = run(program)
    assert np.array_equal(output.time, samples.time[::10]) and output.delay_s is None
    with pytest.raises(simlab.InputError, match=r"keyframes is not causal, so call run\(samples\)"):
        program(setup).step(next(iter(samples)))


@pytest.mark.parametrize(
    ("mode", "fault", "message"),
    [
        ("causal", "untimed", "Only a program that gives its estimates a `time` may skip samples"),
        ("causal", "changed fields", r"changed the fields of its estimate \(position, velocity\)"),
        *sweep(
            ("causal", "unannounced", "sent an estimate before it announced its fields"),
            ("causal", "short", "began an estimate of 32 bytes, not 40"),
            ("causal", "wrong size", "announced '4' as the size of its position, which has 3"),
            ("causal", "large signals", "'51' as the size of its signals.b, .* at most 200"),
            ("causal", "repeated field", "announced the field time twice"),
            ("causal", "odd fields", "sent a list of fields that is not pairs of texts"),
            ("causal", "no fields", "announced an estimate without any fields"),
            ("causal", "long list", "began a list of fields of 4,294,967,295 bytes"),
            ("causal", "other field", "its position is missing"),
            ("causal", "wrong time", "sent a message NONE whose timestamp differs"),
            ("whole-run", "untimed", r"returned \d+ estimates for \d+ samples. Only a program"),
            ("whole-run", "early", "is not causal, so it must answer each sample with NONE"),
            ("whole-run", "too many", "returned more estimates than the run's"),
            ("whole-run", "hang", "gave no answer for 3 s"),
        ),
    ],
)
def test_an_invalid_answer_ends_the_run_with_its_cause(run, mode, fault, message):
    with pytest.raises(DivergenceError, match=message):
        run(keyframes(mode, fault, timeout_s=3))


@pytest.mark.sweep
def test_a_misspelt_field_is_refused(run):
    with pytest.raises(simlab.InputError, match=r"'positon'.*Did you mean 'position'"):
        run(keyframes("causal", "misspelt field"))


class FragmentedOutput:
    """This stands in for a process whose output arrives a few bytes at a time."""

    def __init__(self, messages, fragment_size):
        self.data = b"".join(kind + struct.pack("<I", len(body)) + body for kind, body in messages)
        self.fragment_size = fragment_size

    def receive(self, into, timeout_factor=1):
        self.timeout_factor = timeout_factor
        fragment, self.data = self.data[: self.fragment_size], self.data[self.fragment_size :]
        into[: len(fragment)] = fragment
        return len(fragment)


@pytest.mark.parametrize("fragment_size", [1, 7, 50, 1000])
def test_answers_may_arrive_in_any_fragments(fragment_size):
    first, second = struct.pack("<2d", 1.0, 0.5), struct.pack("<2d", 2.0, 1.5)
    none, fields = (b"NONE", bytes(8)), (b"FLDS", b"time\x001\0")
    output = FragmentedOutput([none, fields, (b"ESTI", first), (b"ESTI", second)], fragment_size)
    reader = ReplyReader(output, Greeting(), joint_count=0)
    assert reader.read_answer(0.0) is None
    assert reader.read_answer(1.0) == first and reader.read_answer(2.0) == second


def test_the_time_limit_for_a_whole_run_grows_with_its_length():
    output = FragmentedOutput(
        [(b"FLDS", b"time\x001\0"), (b"ESTI", bytes(16)), (b"DONE", bytes(8))], 9
    )
    reader = ReplyReader(output, Greeting(causal=False), joint_count=0)
    assert reader.read_final_estimates(0.0, sample_count=2500) == bytes(16)
    assert output.timeout_factor == 3
