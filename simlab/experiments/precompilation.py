"""Compiling the Kalman filters' loop on another core, while a first run plans and simulates."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from simlab.bodies.loader import build_imu_only_body
from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.interface import Belief, Setup
from simlab.estimators.tuning import Tuning
from simlab.evaluation.nees import nees
from simlab.harness.registry import EstimatorSpec
from simlab.parallel.executor import Executor
from simlab.support.compiled import needs_compilation
from simlab.support.progress import Progress

FIRST_RUN_MESSAGE = "First run (filters compile on their first use, which takes about 20 s)"


@contextmanager
def compile_in_background(
    candidates: Sequence[EstimatorSpec], tuning: Tuning, executor: Executor, progress: Progress
) -> Iterator[None]:
    """A user's subclass is compiled as its built-in base, so none of the user's code runs there."""
    kinds: list[type[KinematicInertialFilter]] = [
        next(base for base in each.factory.__mro__ if base.__module__.startswith("simlab."))
        for each in candidates
        if isinstance(each.factory, type) and issubclass(each.factory, KinematicInertialFilter)
    ]
    kinds = [each for each in kinds if needs_compilation(each._kernel)]
    if not kinds:
        yield
        return
    with executor.run_in_background(partial(_compile, tuning), kinds):
        yield
        progress(FIRST_RUN_MESSAGE)
        # During the wait, compile what the worker comes to last, and the scorer.
        for late in (algebra.whiten_innovation, algebra.kalman_update):
            late(algebra.create_kalman_workspace(np.eye(3), 1), 0)
        nees(np.empty((0, 9)), np.empty((0, 9, 9)))


def _compile(tuning: Tuning, kinds: Sequence[type[KinematicInertialFilter]]) -> None:
    gc.disable()  # collecting takes a tenth of the time, and this process is about to end
    start = Belief(np.zeros(3), np.eye(3), np.zeros(3), np.ones(9))
    for kind in kinds:
        kind(Setup(build_imu_only_body(), None, start, tuning))._compile()
