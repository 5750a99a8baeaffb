"""Test how commands end after Ctrl-C, and when their output cannot be written."""

import ctypes
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import spawn, sweep, wait_until

from simlab.support.interrupts import ensure_interrupt


@pytest.fixture
def default_handler():
    """Restore Python's handler of Ctrl-C, which a test run in the background does not have."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_that_a_callback_from_c_discards_still_ends_the_work(default_handler, capfd):
    callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))
    finished = False
    with pytest.raises(KeyboardInterrupt), ensure_interrupt():
        callback()
        time.sleep(30)
        finished = True
    assert not finished and capfd.readouterr().err == ""


def test_an_interrupt_that_a_library_turns_into_an_error_is_an_interrupt(default_handler):
    with pytest.raises(KeyboardInterrupt), ensure_interrupt():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("no compiled object yet") from None
    with pytest.raises(RuntimeError), ensure_interrupt():
        raise RuntimeError


@pytest.mark.sweep
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_during_the_first_compilation_prints_one_word(tmp_path, default_handler, jobs):
    arguments = ["run", "standing", "--truth", "ideal", "--runs", 100_000, "--jobs", jobs]
    environment = os.environ | {"SIMLAB_CACHE": str(tmp_path)}
    with spawn(*arguments, env=environment, process_group=0) as process:
        wait_until(lambda: any(tmp_path.glob("kernels/*")))
        time.sleep(0.3)
        os.killpg(process.pid, signal.SIGINT)  # A terminal also signals the workers.
        _, errors = process.communicate()
    assert process.returncode == 130
    assert errors.endswith("interrupted\n") and "Traceback" not in errors


FIRST_WORKER_SCRIPT = """
import multiprocessing, os, signal
from contextlib import closing
from simlab.parallel.serialisation import serialise_task
from simlab.parallel.workers import LocalWorkers

with closing(LocalWorkers(serialise_task(abs, (), remote=False), count=1)) as workers:
    future = workers.submit(-1)
    (worker,) = multiprocessing.active_children()
    os.kill(worker.pid, signal.SIGINT)
    print(future.result())
"""


@pytest.mark.sweep
def test_the_first_worker_of_a_process_ignores_ctrl_c_while_it_starts(default_handler):
    command = [sys.executable, "-c", FIRST_WORKER_SCRIPT]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("1\n", "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", ["cache", *sweep("list --json", "--help", "run --help")])
def test_a_full_standard_output_gives_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "simlab", *arguments.split()]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2
    assert ended.stderr == "error: cannot write to standard output: No space left on device.\n"


def refuse_to_write(*arguments, **options):
    """Fail as on a read-only file system. Permissions would not stop tests that run as root."""
    raise OSError(errno.EROFS, os.strerror(errno.EROFS))


@pytest.mark.parametrize("entry", [f"truth/{'a' * 64}.npz", f"kernels/{'a' * 16}/kernel"])
def test_clearing_a_read_only_cache_is_an_error(cli, tmp_path, monkeypatch, entry):
    (tmp_path / entry).parent.mkdir(parents=True)
    (tmp_path / entry).touch()
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", refuse_to_write)
        assert "cannot clear the cache: Read-only" in cli.refuses("cache", "--clear")


@pytest.mark.parametrize(
    "command",
    [
        "tune walking --out tuning.toml",
        "run walking --out report",
        "run walking --video walk.gif",
        "sweep walking --out report",
        "suite --out report",
        "converge walking --out report",
        "record walking --out walk.h5",
        "replay log.csv --out report",
        "score truth.tum estimate.tum --out report",
        "allan log.csv --kalibr imu.yaml",
        "sync log.csv --out map.toml",
        "calibrate log.csv --out calibration.toml",
        "export log.csv --format csv --out tables",
        "robot robot.urdf --out robot.toml",
        "dataset spec.toml --out dataset",
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_work(
    cli, tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text('episodes = 1\nscenarios = [{name = "standing"}]')
    monkeypatch.setattr("tempfile.TemporaryFile", refuse_to_write)
    monkeypatch.setattr("simlab.simulation.scenario.Scenario.scene", pytest.fail)
    assert "cannot write: Read-only file system" in cli.refuses(*command.split())
