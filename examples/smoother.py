"""Two Rauch-Tung-Striebel (RTS) smoothers that are built on the Kalman filter in my_filter.py.

A smoother improves each estimate of a filter with the measurements that came after it. `RtsSmoother`
uses all measurements of the run, so it can work only offline. `FixedLagSmoother` works online, but
each of its estimates describes an instant in the recent past.

Run them with: simlab run walking -e examples/smoother.py:RtsSmoother
and with: simlab run walking -e examples/smoother.py:FixedLagSmoother
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from my_filter import MyFilter

import simlab
from simlab.lie import sek3

CONVENTION = "right-invariant"
TIME_TOLERANCE_S = 1e-6  # This keeps rounding errors from deciding a comparison of timestamps.


class State(NamedTuple):
    """An estimate of the state at one instant. `MyFilter` describes `X`, `bias` and `P`."""

    time: float
    X: np.ndarray
    bias: np.ndarray
    P: np.ndarray


class FilterStep(NamedTuple):
    """The values of one filter step that the backward pass needs.

    Attributes:
        previous: The filter's state before the step.
        predicted: Its state after the prediction, and before the measurement update.
        updated: Its state after the measurement update.
        gain: The smoother gain, which turns a correction of `predicted` into one of `previous`.
    """

    previous: State
    predicted: State
    updated: State
    gain: np.ndarray


def step_filter(ekf: MyFilter, sample: simlab.Sample) -> FilterStep:
    """Advance the filter by one sample, and record its intermediate states."""
    # The filter replaces its arrays instead of changing them, so they need not be copied.
    previous = State(sample.time - sample.dt, ekf.X, ekf.bias, ekf.P)
    ekf.predict(sample)
    predicted = State(sample.time, ekf.X, ekf.bias, ekf.P)
    if sample.contact.any():
        ekf.update(sample)
    updated = State(sample.time, ekf.X, ekf.bias, ekf.P)
    # The gain is P Fᵀ P⁻¹, with the covariances before and after the prediction.
    gain = np.linalg.solve(predicted.P, ekf.F @ previous.P).T
    return FilterStep(previous, predicted, updated, gain)


def smooth(steps: Sequence[FilterStep]) -> list[State]:
    """Run the backward pass over consecutive steps, and return the smoothed state after each."""
    smoothed = [steps[-1].updated]  # No later measurement can improve the last state.
    for previous, predicted, _, gain in reversed(list(steps)[1:]):
        later = smoothed[-1]
        # This is the error state by which the later measurements have corrected the prediction.
        base_difference = sek3.log(later.X @ sek3.inverse(predicted.X))
        difference = np.concatenate([base_difference, later.bias - predicted.bias])
        correction = gain @ difference
        X = sek3.exp(correction[:9]) @ previous.X
        bias = previous.bias + correction[9:]
        P = previous.P + gain @ (later.P - predicted.P) @ gain.T
        smoothed.append(State(previous.time, X, bias, P))
    return smoothed[::-1]


class RtsSmoother:
    """A smoother that filters the whole run forwards, and then corrects every state backwards."""

    causal = False  # simlab therefore calls `run` once with all samples, and labels the results.

    def __init__(self, setup: simlab.Setup) -> None:
        self.ekf = MyFilter(setup)

    def run(self, samples: simlab.Samples) -> simlab.Trajectory:
        """Return the smoothed state at every sample."""
        states = smooth([step_filter(self.ekf, sample) for sample in samples])
        X = np.array([state.X for state in states])
        P = np.array([state.P for state in states])
        rotation, position, velocity = X[:, :3, :3], X[:, :3, 3], X[:, :3, 4]
        return simlab.Trajectory(position, rotation, velocity, P[:, :9, :9], CONVENTION)


class FixedLagSmoother:
    """An online smoother that estimates the state of a fixed time ago.

    It has two keys in the tuning's table [options]. `lag_s` is the delay of its estimates.
    `interval_s` is the time between them, since a backward pass for every sample would be slow.
    """

    def __init__(self, setup: simlab.Setup) -> None:
        self.ekf = MyFilter(setup)
        self.lag_s = setup.tuning.options.get("lag_s", 0.2)
        self.interval_s = setup.tuning.options.get("interval_s", 0.1)
        self.window: deque[FilterStep] = deque()
        self.next_output_time = -np.inf

    def step(self, sample: simlab.Sample) -> simlab.Estimate | None:
        """Process one sample, and return a delayed estimate if one is due."""
        self.window.append(step_filter(self.ekf, sample))
        now = sample.time + TIME_TOLERANCE_S
        # The window starts with the newest step that is at least `lag_s` old, or with the first.
        while len(self.window) > 1 and self.window[1].updated.time <= now - self.lag_s:
            self.window.popleft()
        if now < self.next_output_time:
            return None
        self.next_output_time = sample.time + self.interval_s

        time, X, _, P = smooth(self.window)[0]
        rotation, position, velocity = X[:3, :3], X[:3, 3], X[:3, 4]
        # Without `time`, simlab would compare this estimate with the ground truth of the present.
        return simlab.Estimate(position, rotation, velocity, P[:9, :9], CONVENTION, time=time)
