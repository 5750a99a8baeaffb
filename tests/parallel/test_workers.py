"""Test Monte Carlo runs on several processes."""

import itertools
import os
import signal
import time
from functools import partial

import loky
import pytest
from conftest import spawn, sweep

import simlab
from simlab.parallel.executor import Executor
from simlab.parallel.workers import WorkerDiedError
from simlab.support.messages import warn

SLOW = """
import os, pathlib, time, simlab
class Slow:
    def __init__(self, setup):
        self.start, mark = setup.initial, pathlib.Path(__file__).with_name("first")
        if mark.exists():
            mark.with_name(f"{os.getpid()}.pid").touch()
            time.sleep(600)
        mark.touch()
    def step(self, sample):
        return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)
"""


@pytest.mark.parametrize("workers", [2, *sweep(3)])
def test_results_do_not_depend_on_jobs(workers):
    def outcome(jobs):
        options = {"truth": "ideal", "runs": 9, "parameters": {"distance": 0.2}}
        result = simlab.run("walking", ["invekf", "swa"], jobs=jobs, **options).to_dict()
        return result | {"results": [each | {"step_us": None} for each in result["results"]]}

    assert outcome(1) == outcome(workers)


def process_of(item):
    return os.getpid()


@pytest.mark.parametrize(("seconds_left", "items_in_this_process"), [(4.5, 12), (5.5, 2)])
def test_by_default_workers_start_only_if_five_seconds_of_work_are_left(
    monkeypatch, seconds_left, items_in_this_process
):
    # The decision is first made after two items, when ten are left.
    clock = itertools.count(step=seconds_left / 10)
    monkeypatch.setattr("simlab.parallel.executor.perf_counter", lambda: next(clock))
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    processes = list(Executor().map(process_of, range(12), [process_of]))
    assert len(processes) == 12
    assert processes[:items_in_this_process] == [os.getpid()] * items_in_this_process
    assert os.getpid() not in processes[items_in_this_process:]


def test_an_item_that_kills_its_worker_is_reported_and_the_next_is_processed():
    answers = dict(Executor(jobs=1).map_isolated(lambda item: item or os._exit(1), [0, 7], 2))
    assert isinstance(answers[0], WorkerDiedError) and answers[7] == 7


def test_an_interrupt_stops_a_busy_worker():
    answers = Executor(jobs=1).map_isolated(
        lambda seconds: time.sleep(seconds) or os.getpid(), [0, 600], 2
    )
    _, worker = next(answers)
    with pytest.raises(KeyboardInterrupt):
        answers.throw(KeyboardInterrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


@pytest.mark.sweep
def test_ctrl_c_stops_busy_workers(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    options = ("--truth", "ideal", "--jobs", 2, "-e", f"{tmp_path}/slow.py:Slow")
    # A shell's background job ignores Ctrl-C, and would pass that on.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = spawn("run", "walking", *options, start_new_session=True, preexec_fn=heed)
    try:
        while len(workers := [int(each.stem) for each in tmp_path.glob("*.pid")]) < 2:
            assert process.poll() is None, process.communicate()
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=120)  # Otherwise, the workers sleep for 600 s.
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in err
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


USES_PACKAGE = """
import simlab
from simlab.support.messages import warn
from {name}.offsets import shift
class Shifted:
    def __init__(self, setup):
        from {name} import late
        self.start, self.shift = setup.initial, shift() + late.MORE
    def step(self, sample):
        return simlab.Estimate(self.start.position + self.shift, self.start.rotation, [0, 0, 0])
"""
BRIEF = {"truth": "ideal", "runs": 3, "parameters": {"duration": 0.2}}


def filter_with_package(folder, name, shift):
    (folder / name).mkdir(parents=True)
    (folder / name / "__init__.py").touch()
    (folder / name / "offsets.py").write_text(f"def shift():\n    return [0, 0, {shift}]\n")
    (folder / name / "late.py").write_text(f"import numpy\nMORE = numpy.array([0, 0, {shift}])\n")
    (folder / "shifted.py").write_text(USES_PACKAGE.format(name=name))
    return f"{folder}/shifted.py:Shifted"


def test_a_cluster_gives_the_same_results(tmp_path):
    from distributed import LocalCluster

    local = {
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, local_directory=tmp_path, **local
    ) as cluster:
        (there,) = simlab.run("standing", **BRIEF, scheduler=cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 2
    (here,) = simlab.run("standing", **BRIEF, jobs=1)
    assert here.metrics == there.metrics and here.consistency.anees == there.consistency.anees


@pytest.mark.sweep
def test_packages_beside_a_filter_reach_every_kind_of_worker(cluster, cli, tmp_path, monkeypatch):
    cases = {"a": ("toolbox", 1), "b": ("toolbox", 2), "c": ("kit", 3)}
    names = [filter_with_package(tmp_path / "mine" / key, *case) for key, case in cases.items()]

    def hide_the_files(stage, done=0, total=None):
        if stage == "Monte Carlo runs" and done == 1:
            (tmp_path / "mine").rename(tmp_path / "on another machine")

    for where in ({"jobs": 2}, {"scheduler": cluster[0], "progress": hide_the_files}):
        result = simlab.run("standing", names, **BRIEF, **where)
        assert [score.divergences for score in result] == [[]] * 3
        assert [score.ate["height_m"] for score in result] == pytest.approx([2, 4, 6], abs=0.01)

    # This library is installed here, but not on the workers.
    library = tmp_path / "site-packages"
    filter_with_package(library, "installed_here", 1)
    monkeypatch.syspath_prepend(library)
    (library / "shifted.py").rename(tmp_path / "uses_library.py")
    message = cli.refuses(
        *("run", "standing", "--truth", "ideal", "--set", "duration=0.2", "--runs", 2),
        *("-e", f"{tmp_path}/uses_library.py:Shifted", "--scheduler", cluster[0]),
    )
    assert "a worker cannot load the work" in message and "installed_here" in message


@pytest.mark.sweep
def test_a_warning_of_a_worker_is_issued_in_the_main_process(capfd):
    def task(item):
        if item:  # The first item runs in the main process.
            warn("this came from a worker.")
        return item

    with pytest.warns(simlab.SimlabWarning, match="came from a worker"):
        assert list(Executor(jobs=2).map(task, range(3))) == [0, 1, 2]
    assert "came from a worker" not in capfd.readouterr().err
