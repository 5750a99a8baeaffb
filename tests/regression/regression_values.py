"""Computing, storing and comparing the values of the numerical regression test.

The test must pass on any processor, so its tolerances come from a measurement of how much rounding
changes each value. The cases were run normally on an x86-64 processor, and then in these ways:

- As on a processor without AVX and fused multiply-add, with OPENBLAS_CORETYPE=Nehalem,
  NUMBA_CPU_NAME=generic, NPY_DISABLE_CPU_FEATURES=X86_V3 and
  GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA,-AVX.
- With random relative errors of about 4e-16 in the numbers of every body model. The cases with
  physics were run with six such draws, and the others with one.
- For the learned policies, which compute in single precision, with four more draws of 1e-7.

| Tolerance      | Applies to                                       | Largest change | Allowed |
| -------------- | ------------------------------------------------ | -------------- | ------- |
| TIGHT          | Stored inputs and kinematic playback             | 3e-8           | 1e-6    |
| STANDING       | Physics in which both feet stay on the ground    | 6e-5           | 1e-3    |
| WALKING_TRUTH  | Ground truth when contacts are made and broken   | 6e-4           | 5e-3    |
| POLICY_TRUTH   | Ground truth of a walk under a learned policy    | 6e-3           | 5e-2    |
| WALKING_SCORES | Scores when contacts are made and broken         | 0.12           | 0.5     |

Rounding can move a foot's touchdown to another time step, which changes the scores of a short walk
far more than its ground truth. Those scores therefore reveal only gross errors, and small changes
to an estimator or a sensor are found by the cases with the tight tolerance. Measure a new case in
the same ways before you choose its tolerance.
"""

import inspect
import json
import math
import os
import tempfile
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

import simlab

STORED_VALUES = Path(__file__).with_name("stored_values.json")


class Tolerance(NamedTuple):
    """A value may differ from the stored one by `relative` × |stored value| + `absolute`."""

    relative: float
    absolute: float

    def allows(self, stored, computed):
        """Return whether the two values agree. A NaN agrees with nothing."""
        return abs(computed - stored) <= self.relative * abs(stored) + self.absolute


TIGHT = Tolerance(relative=1e-6, absolute=1e-10)
STANDING = Tolerance(relative=1e-3, absolute=1e-7)
WALKING_TRUTH = Tolerance(relative=5e-3, absolute=1e-5)
POLICY_TRUTH = Tolerance(relative=5e-2, absolute=1e-4)
WALKING_SCORES = Tolerance(relative=0.5, absolute=1e-5)


class Case(NamedTuple):
    """A function that returns results by name, and the tolerances for comparing them."""

    function: Callable
    tolerance: Tolerance
    part_tolerances: dict[str, Tolerance]

    def tolerance_for(self, value_name):
        """Return the tolerance of a value, which may depend on the first part of its name."""
        part = value_name.partition(".")[0]
        return self.part_tolerances.get(part, self.tolerance)

    @property
    def needs_data(self):
        """Whether the case reads the public test data."""
        return "data" in inspect.signature(self.function).parameters


def flatten(results, prefix=""):
    """Collect the numbers in nested dicts and lists, under names such as `ate.position_m`.

    Text, None and NaN are left out. Text may be reworded freely, and the others mean "no value".
    """
    numbers = {}
    items = results.items() if isinstance(results, dict) else enumerate(results)
    for key, value in items:
        name = f"{prefix}{key}"
        if isinstance(value, dict | list | tuple):
            numbers |= flatten(value, f"{name}.")
        elif isinstance(value, Integral):
            numbers[name] = int(value)
        elif isinstance(value, Real) and not math.isnan(value):
            numbers[name] = float(value)
    return numbers


def compute_values(case, data=None):
    """Run a case and return its numbers by name. `data` is the folder of public test data.

    This turns off the cache of simulated ground truth for the rest of the process, because a cached
    simulation would hide a change in the simulator.
    """
    os.environ["SIMLAB_NO_CACHE"] = "1"
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", simlab.SimlabWarning)
        arguments = {"data": data, "folder": Path(folder)}
        parameters = inspect.signature(case.function).parameters
        return flatten(case.function(**{name: arguments[name] for name in parameters}))


def read_stored_values():
    """Return the stored numbers, by the name of the case and then by the name of the value."""
    return json.loads(STORED_VALUES.read_text(encoding="utf-8"))


def describe_differences(stored, computed, case):
    """Return one line for each stored value that is missing or is outside the tolerance.

    A computed value that is not stored is no difference, since results may gain new keys.
    """
    lines = []
    for name, old in stored.items():
        if name not in computed:
            lines.append(f"{name}: stored {old:.12g}, but it is no longer computed")
        elif not case.tolerance_for(name).allows(old, computed[name]):
            new = computed[name]
            change = f" (relative change {(new - old) / abs(old):+.1e})" if old else ""
            lines.append(f"{name}: stored {old:.12g}, computed {new:.12g}{change}")
    return lines
