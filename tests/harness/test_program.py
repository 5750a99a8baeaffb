"""Tests of external programs that fail in various ways. The mock is in Python and needs no compiler."""

import os
import shlex
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import spawn, sweep, wait_until

import simlab
from simlab.harness.registry import load_estimators

MOCK = [sys.executable, "-S", str(Path(__file__).parent / "programs" / "mock.py")]
STANDING = {"truth": "ideal", "parameters": {"duration": 2}, "jobs": 1}


def started():
    return [int(each) for each in Path("pids").read_text().split()] if Path("pids").exists() else []


def running():
    """Return the mock's processes that still run. A zombie process has ended and does not count."""
    pids = []
    for pid in started():
        try:
            state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
        except OSError:
            continue
        if state != "Z":
            pids.append(pid)
    return pids


@pytest.fixture(autouse=True)
def no_process_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    wait_until(lambda: not running())


def mock(*arguments):
    return "exec:" + shlex.join([*MOCK, *arguments])


def test_one_process_serves_every_run_and_ends_with_the_call():
    program = simlab.Program([*MOCK, "none"])
    result = simlab.run("standing", program, runs=20, **STANDING)
    assert (result[0].estimator, result[0].verdict) == ("mock", "consistent")
    assert len(started()) == 1 and not running()
    assert mock("none") in shlex.split(result.settings["command"])
    simlab.run("standing", program, runs=1, **STANDING)  # which may have been built anew
    assert len(started()) == 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("crash", "it was ended by signal SIGKILL. Its last words: first | last words"),
        ("exit", "it exited with status 3. Its last words: first | last words"),
        ("early", "it exited with status 0"),
        ("hang", "it gave no answer for 3 s"),
        *sweep(("flood", "it gave no answer for 3 s")),
        ("closed", "it closed its standard output"),
        ("print", r"it sent b'hi\n' where an estimate should begin"),
        ("long", "it began an estimate of 4,294,967,295 bytes, not 848"),
        ("half", "it exited with status 0"),
        ("late", "it sent an estimate whose timestamp differs from that of its sample"),
    ],
)
def test_a_failure_of_the_program_affects_only_one_run(fault, message):
    program = simlab.Program([*MOCK, fault, "2"], timeout_s=3)
    (score,) = simlab.run("standing", program, runs=3, **STANDING)
    (failure,) = score.divergences
    assert (failure.run, failure.time) == (1, score.trace.time[99]) and message in failure.reason
    assert score.verdict == "diverged" and len(failure.reason) < 1300


def test_nan_in_an_estimate_ends_the_run_but_not_the_process():
    (score,) = simlab.run("standing", mock("nan", "2"), runs=3, **STANDING)
    (failure,) = score.divergences
    assert failure.time == score.trace.time[99] and "position is NaN" in failure.reason
    assert len(started()) == 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("version", "version '3' of the protocol, but this simlab knows only the versions 1 and 2"),
        ("key of version 2", "declares `causal` in version 1 of the protocol"),
        ("misspelt quantity", "unknown quantity 'com'"),
        ("causal as a word", "declares `causal` as 'false', but it must be 1 or 0"),
        ("long greeting", "began a greeting of 4,294,967,295 bytes"),
        ("no greeting", "where its greeting should begin"),
        ("odd greeting", "not pairs of texts"),
        ("misspelt key", "Did you mean 'convention'"),
        ("misspelt convention", "unknown error convention 'left'"),
        ("misspelt need", "unknown stream or channel 'gyro'"),
        ("undeclared", "must declare its `convention`"),
        ("chatter", "wrote a megabyte without the line"),
        ("no library", "exited with status 1. Its last words: libfoo.so: cannot open"),
        *sweep(("mute", "before its first sample, it gave no answer for 3 s")),
    ],
)
def test_a_program_that_violates_the_protocol_is_refused(fault, message, cli, monkeypatch):
    monkeypatch.setenv("SIMLAB_PROGRAM_TIMEOUT", "3")
    assert message in cli.refuses("run", "standing", "--truth", "ideal", "-e", mock(fault))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ("exec:", "name the program"),
        ("exec:'open", "no closing quotation"),
        ("exec:./absent", "exec:./absent: it cannot be started: No such file"),
        ("exec:here", "write ./here"),
        ("exec:./here", "Permission denied"),
        ("exec:true; touch made", "cannot be started"),
    ],
)
def test_a_command_that_cannot_start_is_refused(estimator, message, cli):
    Path("here").touch()
    assert message in cli.refuses("run", "standing", "-e", estimator)
    assert not Path("made").exists()


@pytest.mark.parametrize("value", ["0", "nan", "soon", "1e99"])
def test_an_invalid_timeout_is_refused(value, monkeypatch):
    monkeypatch.setenv("SIMLAB_PROGRAM_TIMEOUT", value)
    with pytest.raises(simlab.InputError, match="SIMLAB_PROGRAM_TIMEOUT"):
        simlab.Program("./filter")


@pytest.mark.parametrize(
    ("end", "last_word", "tuning"),
    [
        ("@thesis", "1", "thesis"),
        ("@mine.toml", "1", "mine.toml"),
        (" me@robot", "me@robot", None),
        (" me@robot settings.toml", "settings.toml", None),
        (" 'a@b.toml'", "a@b.toml", None),
    ],
)
def test_only_a_tuning_is_split_off_a_command(end, last_word, tuning):
    (candidate,) = load_estimators(mock("none", "1") + end)
    assert (candidate.factory.words[-1], candidate.tuning) == (last_word, tuning)


def test_two_runs_at_once_do_not_share_a_process(short_walk):
    program = simlab.Program([*MOCK, "none"])

    class Pair:
        def __init__(self, setup):
            self.first, self.start = program(setup), setup.initial.position
            moved = replace(setup.initial, position=self.start + 1)
            self.second = program(replace(setup, initial=moved))

        def step(self, sample):
            first, second = self.first.step(sample), self.second.step(sample)
            assert np.array_equal([first.position, second.position], [self.start, self.start + 1])
            return first

    assert not simlab.replay(short_walk, Pair)[0].divergences and len(started()) == 2


@pytest.mark.parametrize("options", [("--runs", 2), ("--runs", 1, "-e", mock("none"))])
def test_saving_the_input_requires_one_run_of_one_program(options, cli):
    message = cli.refuses("run", "standing", "-e", mock("none"), "--save-input", "in.bin", *options)
    assert "--first-run N --runs 1" in message and not Path("in.bin").exists()


@pytest.mark.parametrize(
    ("how", "jobs"),
    [(signal.SIGINT, 1), *sweep((signal.SIGKILL, 1), (signal.SIGINT, 2), (signal.SIGKILL, 2))],
)
def test_ending_simlab_ends_a_program_that_hangs_and_its_children(how, jobs):
    """With two jobs it hangs in the workers, whose processes get a second run."""
    command = spawn(
        "run", "standing", "--truth", "ideal", "--set", "duration=1", "--jobs", jobs,
        "-e", mock("hang", "2"), env=os.environ | {"SIMLAB_PROGRAM_TIMEOUT": "600"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    wait_until(Path("hanging").exists)
    assert len(running()) >= 2
    command.send_signal(how)
    command.communicate(timeout=60)
    assert command.returncode == (130 if how == signal.SIGINT else -how)
