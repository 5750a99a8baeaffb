"""Compile the built-in Kalman filters on another core while a first run plans and simulates."""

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
    """Compile the filters among `candidates` in a worker while the `with` block runs.

    For a user's subclass only its built-in base class is compiled, so the worker runs no user code.
    """
    filter_classes: list[type[KinematicInertialFilter]] = [
        next(base for base in candidate.factory.__mro__ if base.__module__.startswith("simlab."))
        for candidate in candidates
        if isinstance(candidate.factory, type)
        and issubclass(candidate.factory, KinematicInertialFilter)
    ]
    filter_classes = [cls for cls in filter_classes if needs_compilation(cls._kernel)]
    if not filter_classes:
        yield
        return
    with executor.run_in_background(partial(_compile, tuning), filter_classes):
        yield
        progress(FIRST_RUN_MESSAGE)
        # While waiting, compile the kernels that the worker reaches last, and the NEES kernel.
        for kernel in (algebra.whiten_innovation, algebra.kalman_update):
            # These calls have dummy arguments, and serve only to trigger the compilation.
            kernel(algebra.create_kalman_workspace(np.eye(3), 1), 0)
        nees(np.empty((0, 9)), np.empty((0, 9, 9)))


def _compile(tuning: Tuning, filter_classes: Sequence[type[KinematicInertialFilter]]) -> None:
    """Compile each filter in a worker, by creating it for a placeholder body and state."""
    gc.disable()  # Garbage collection costs a tenth of the time, and this process ends soon.
    start = Belief(np.zeros(3), np.eye(3), np.zeros(3), np.ones(9))
    for filter_class in filter_classes:
        filter_class(Setup(build_imu_only_body(), None, start, tuning))._compile()
