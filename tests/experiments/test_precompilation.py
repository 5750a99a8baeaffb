"""Test the compilation of estimators in the background while a first run simulates."""

from contextlib import contextmanager
from functools import partial

import simlab
from simlab.estimators import InvariantKio, Ocekf
from simlab.estimators.builtin_tunings import load_tuning
from simlab.experiments import precompilation
from simlab.harness.registry import load_estimators
from simlab.parallel.executor import Executor
from simlab.support.progress import no_progress


class Mine(InvariantKio):
    def __init__(self, setup):
        raise AssertionError("the user's code must not run there")


def test_only_the_kernels_that_the_run_needs_are_precompiled(monkeypatch):
    asked = []

    class Here(Executor):
        @contextmanager
        def run_in_background(self, task, item):
            asked.append(item)
            yield task(item)

    def prepare(*estimators):
        tuning = load_tuning("hardware", None)
        with precompilation.compile_in_background(
            load_estimators(estimators), tuning, Here(), no_progress
        ):
            pass

    simlab.run(
        "standing",
        truth="ideal",
        parameters={"duration": 0.1},
        estimators=[InvariantKio, Ocekf],
        runs=1,
    )
    monkeypatch.setattr(precompilation.gc, "disable", lambda: None)
    compiled = [set(each._kernel.signatures) for each in (InvariantKio, Ocekf)]
    prepare("invariant-kio")
    monkeypatch.setattr(precompilation, "needs_compilation", lambda kernel: True)
    prepare("legged-odometry", partial(InvariantKio))
    prepare(Mine, "swa", "ocekf")
    assert asked == [[InvariantKio, Ocekf]]
    assert [set(each._kernel.signatures) for each in (InvariantKio, Ocekf)] == compiled


def test_background_work_is_awaited_and_its_failure_is_ignored(tmp_path):
    def task(path):
        path.touch()
        raise RuntimeError

    with Executor(jobs=1).run_in_background(task, tmp_path / "alone"):
        pass
    with Executor(jobs=2).run_in_background(task, tmp_path / "spare"):
        pass
    assert [each.name for each in tmp_path.iterdir()] == ["spare"]
